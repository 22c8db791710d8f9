"""The datagram, which is what every source gives to a venue's handler, and the units of its time."""

import ipaddress
from functools import lru_cache

Line = tuple[str, int]
"""The address and the port to which a datagram was sent."""

Datagram = tuple[int, Line, bytes]
"""A datagram's time in nanoseconds, its line and its UDP payload."""

MILLISECOND = 1_000_000
SECOND = 1_000_000_000


@lru_cache(maxsize=4096)
def line_at(address: bytes, port: int) -> Line:
    """Return the line of a packed IPv4 or IPv6 address. The datagrams of one line share the tuple."""
    return str(ipaddress.ip_address(address)), port


def line_name(line: Line) -> str:
    """Spell a line as `ADDRESS:PORT`."""
    return f"{line[0]}:{line[1]}"
