"""The datagram, which is what every source gives to a venue's handler, and the units of its time."""

Line = tuple[str, int]
"""The address and the port to which a datagram was sent."""

Datagram = tuple[int, Line, bytes]
"""A datagram's time in nanoseconds, its line and its UDP payload."""

MILLISECOND = 1_000_000
SECOND = 1_000_000_000


def line_name(line: Line) -> str:
    """Spell a line as `ADDRESS:PORT`."""
    return f"{line[0]}:{line[1]}"
