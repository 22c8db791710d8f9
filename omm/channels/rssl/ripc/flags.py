"""The flags of a frame after the handshake."""

EXTENDED = 0x01  # A byte of further flags follows.
DATA = 0x02
COMPRESSED = 0x04
SPILLS = 0x08  # The compressed data goes on in the next compressed frame.
PACKED = 0x10

# These two are in the byte of further flags.
LATER_FRAGMENT = 0x04
FIRST_FRAGMENT = 0x08

PING = b"\x00\x03\x02"


def fragment_id_size(version: int) -> int:
    return 2 if version >= 13 else 1
