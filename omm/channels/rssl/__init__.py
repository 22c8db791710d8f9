"""RSSL: RWF messages in RIPC frames, as a consumer's channel, as a server's link, and in a capture."""

from omm.channels.rssl.capture import RsslDecoding
from omm.channels.rssl.channel import DEFAULT_PORT, RsslChannel
from omm.channels.rssl.link import Link, LinkOptions
from omm.channels.rssl.ripc import RWF_MINOR
