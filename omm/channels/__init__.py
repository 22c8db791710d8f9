"""What carries OMM messages between a provider and a consumer."""

from omm.channels.adapters import find_adapter
from omm.channels.channel import Channel, Connection, Remote, Unreadable
from omm.channels.direct import DirectChannel
from omm.channels.feeds_file import read_feeds, read_serve
from omm.channels.local import LocalChannel
from omm.channels.readiness import Ready, watch
from omm.channels.sources import Source, file_version, is_feeds_file, open_channel, open_decoding
from omm.channels.traffic import Piece

__all__ = [
    "Channel",
    "Connection",
    "DirectChannel",
    "LocalChannel",
    "Piece",
    "Ready",
    "Remote",
    "Source",
    "Unreadable",
    "file_version",
    "find_adapter",
    "is_feeds_file",
    "open_channel",
    "open_decoding",
    "read_feeds",
    "read_serve",
    "watch",
]
