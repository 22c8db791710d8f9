"""The quick way through a capture: records whose frames are like an earlier one, IPv4 with no options and UDP.

Whatever fails a check here is left to the capture's reader, which can say why.
"""

from collections.abc import Callable
from typing import Any

Line = tuple[str, int]
"""A destination address and port."""

Datagram = tuple[int, Line, bytes]
"""Nanoseconds since the epoch, the line, and the UDP payload."""

LATEST = 2**63 - 1  # of all times

_MAX_ROUTES = 4096
_Unpack = Callable[[bytes, int], tuple[Any, ...]]


class Clock:
    """A timestamp of `ticks` is `ticks * multiplier // divisor + offset` nanoseconds since the epoch."""

    __slots__ = ("divisor", "is_plain", "multiplier", "offset")

    def __init__(self, multiplier: int, divisor: int, offset: int) -> None:
        self.multiplier = multiplier
        self.divisor = divisor
        self.offset = offset
        self.is_plain = divisor == 1 and not offset

    def time(self, upper: int, lower: int) -> int:
        ticks = upper << 32 | lower
        if self.is_plain and ticks < 2**53 and self.multiplier <= 1000:
            return ticks * self.multiplier
        wide: Any = ticks  # The product can pass 64 bits.
        return int(wide * self.multiplier // self.divisor + self.offset)


class Shortcut:
    """For frames of one link layer, which names its protocol at `protocol_at` and has IP at `ip_at`."""

    __slots__ = ("_ip_at", "_protocol_at", "_routes")

    def __init__(self, protocol_at: int, ip_at: int) -> None:
        self._protocol_at = protocol_at
        self._ip_at = ip_at
        # By destination address and both ports: the line, and the bytes from the protocol to IP's first.
        self._routes: dict[bytes, tuple[Line, bytes]] = {}

    def learn(self, frame: bytes, line: Line) -> None:
        if len(self._routes) >= _MAX_ROUTES:
            self._routes.clear()
        ip = self._ip_at
        self._routes[frame[ip + 16 : ip + 24]] = line, frame[self._protocol_at : ip + 1]

    def _take(self, buffer: bytes, start: int, end: int, time: int, datagrams: list[Datagram]) -> bool:
        ip = start + self._ip_at
        if ip + 28 > end:
            return False
        route = self._routes.get(buffer[ip + 16 : ip + 24])
        if route is None or not buffer.startswith(route[1], start + self._protocol_at):
            return False
        size = buffer[ip + 2] << 8 | buffer[ip + 3]
        if buffer[ip + 9] != 17 or buffer[ip + 6] & 0x3F or buffer[ip + 7]:  # not UDP, or a fragment
            return False
        if size < 28 or ip + size > end or buffer[ip + 24] << 8 | buffer[ip + 25] != size - 20:
            return False
        datagrams.append((time, route[0], buffer[ip + 28 : ip + size]))
        return True

    def pcap_records(
        self,
        buffer: bytes,
        at: int,
        size: int,
        datagrams: list[Datagram],
        unpack: _Unpack,
        scale: int,
        most: int,
    ) -> int:
        """Read from `at` while the records fit, and return where they stop. A frame has `most` bytes at most."""
        while at + 16 <= size:
            seconds, fraction, captured, _ = unpack(buffer, at)
            end = at + 16 + captured
            if end > size or captured > most:
                break
            if not self._take(buffer, at + 16, end, seconds * 1_000_000_000 + fraction * scale, datagrams):
                break
            at = end
        return at

    def pcapng_blocks(
        self,
        buffer: bytes,
        at: int,
        size: int,
        datagrams: list[Datagram],
        unpack: _Unpack,
        clocks: dict[int, Clock],
    ) -> int:
        """The same for enhanced packet blocks, from the interfaces that `clocks` has."""
        while at + 32 <= size:
            kind, length, interface, upper, lower, captured = unpack(buffer, at)
            end, clock = at + length, clocks.get(interface)
            if (
                kind != 6
                or clock is None
                or end > size
                or length & 3
                or length >> 24
                or captured + 32 > length
            ):
                break
            time = clock.time(upper, lower)
            if not (0 <= time <= LATEST and buffer.startswith(buffer[at + 4 : at + 8], end - 4)):
                break
            if not self._take(buffer, at + 28, at + 28 + captured, time, datagrams):
                break
            at = end
        return at
