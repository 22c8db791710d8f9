"""What carries OMM messages between a provider and a consumer. See docs/internals/channels.md.

Each network transport is a package of its own, which is imported only when a source needs it.
"""

from omm.channels.adapters import find_adapter
from omm.channels.address import Address, format_address, is_loopback, parse_address, split_address
from omm.channels.channel import Channel, Connection, Remote, Unreadable
from omm.channels.direct import DirectChannel
from omm.channels.feeds_file import is_feeds_file, read_feeds, read_serve_table
from omm.channels.local import LocalChannel
from omm.channels.reconnector import BackOff, ConnectionState, Reconnector, Server
from omm.channels.sources import Source, file_version, open_channel, open_decoding
from omm.channels.traffic import Piece
from omm.channels.urls import switch
from omm.channels.waiting import Ready, Wakeup, watch
