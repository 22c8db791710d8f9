"""The flags of a frame after the handshake."""

from typing import Final

EXTENDED: Final = 0x01  # A byte of further flags follows.
DATA: Final = 0x02
COMPRESSED: Final = 0x04
SPILLS: Final = 0x08  # The compressed data goes on in the next compressed frame.
PACKED: Final = 0x10

# In the byte of further flags.
LATER_FRAGMENT: Final = 0x04
FIRST_FRAGMENT: Final = 0x08

PING: Final = b"\x00\x03\x02"


def fragment_id_size(version: int) -> int:
    return 2 if version >= 13 else 1
