"""Turns messages into bytes and back. Channels and servers share these codecs."""
