"""Turns messages into bytes and back. Channels and servers share these codecs."""

from omm.codecs.errors import WireError
