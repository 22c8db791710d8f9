"""The quick way through a capture: records whose frames are like an earlier one, IPv4 with no options and UDP.

Whatever fails a check here is left to the capture's reader, which can say why.
"""

from collections.abc import Callable
from typing import Any

from omm_sbe.capture.words import word_sum
from omm_sbe.datagram import Datagram, Line

_LATEST = 2**63 - 1
_MAX_ROUTES = 4096
_ODD_LENGTH = 0xFF000003  # the bits of a block's length that make it too long, or no multiple of four
_Unpack = Callable[[bytes, int], tuple[Any, ...]]


class Clock:
    """A timestamp of `ticks` is `ticks * multiplier // divisor + offset` nanoseconds since the epoch."""

    __slots__ = ("_divisor", "_most", "_multiplier", "_offset")

    def __init__(self, multiplier: int, divisor: int, offset: int) -> None:
        self._multiplier = multiplier
        self._divisor = divisor
        self._offset = offset
        self._most = _LATEST // multiplier if divisor == 1 and not offset else 0  # ticks for the short way

    def time(self, upper: int, lower: int) -> int:
        """-1 if it is before the epoch, or too late for 64 bits."""
        ticks = upper << 32 | lower
        if 0 < ticks <= self._most:
            return ticks * self._multiplier
        wide: Any = ticks  # The product can pass 64 bits.
        wide = wide * self._multiplier // self._divisor + self._offset
        return int(wide) if 0 <= wide <= _LATEST else -1


class Sender:
    """How many of one host's datagrams had a wrong UDP checksum, and how many did not."""

    __slots__ = ("right", "wrong")

    def __init__(self) -> None:
        self.right = self.wrong = 0


class _Route:
    """The frames for one line from one port. `successor` is the route that came after it last time."""

    __slots__ = ("address", "hosts", "line", "mark", "sender", "successor")

    def __init__(self, address: bytes, mark: bytes, line: Line, sender: Sender) -> None:
        self.address = address  # both hosts and both ports
        self.hosts = int.from_bytes(address[:8], "big") % 0xFFFF  # as their part of a checksum
        self.sender = sender
        self.mark = mark  # from the link's protocol field to IP's first byte
        self.line = line
        self.successor: _Route | None = None


class Shortcut:
    """For frames of one link layer, which names its protocol at `protocol_at` and has IP at `ip_at`."""

    __slots__ = ("_ip_at", "_last", "_protocol_at", "_routes")

    def __init__(self, protocol_at: int, ip_at: int) -> None:
        self._protocol_at = protocol_at
        self._ip_at = ip_at
        self._routes: dict[bytes, _Route] = {}
        self._last = _Route(b"", b"", ("", 0), Sender())

    def learn(self, frame: bytes, line: Line, sender: Sender) -> None:
        ip = self._ip_at
        address, mark = frame[ip + 12 : ip + 24], frame[self._protocol_at : ip + 1]
        route = self._routes.get(address)  # Never replaced: as a successor, the old one would live on.
        if route is None:
            if len(self._routes) >= _MAX_ROUTES:
                self._routes.clear()
            route = self._routes[address] = _Route(address, mark, line, sender)
        route.mark, self._last = mark, route

    def _take(self, buffer: bytes, start: int, end: int, time: int, datagrams: list[Datagram]) -> bool:
        """The frame must lie within the buffer."""
        raw, ip = buffer, start + self._ip_at  # Compiled, `raw` is a pointer.
        if ip + 28 > end:
            return False
        route = self._last.successor
        if route is None or not buffer.startswith(route.address, ip + 12):
            route = self._last.successor = self._routes.get(raw[ip + 12 : ip + 24])
        if route is None or not buffer.startswith(route.mark, start + self._protocol_at):
            return False
        size = raw[ip + 2] * 256 + raw[ip + 3]
        if raw[ip + 9] != 17 or raw[ip + 6] & 0x3F or raw[ip + 7]:  # not UDP, or a fragment
            return False
        if size < 28 or ip + size > end or raw[ip + 24] * 256 + raw[ip + 25] != size - 20:
            return False
        if raw[ip + 26] or raw[ip + 27]:
            # This is `checksums.is_wrong`. The pseudo-header's protocol and length add up to `size - 3`, and a
            # factor of 256 swaps the bytes of a sum.
            field = raw[ip + 26] * 256 + raw[ip + 27]
            if (word_sum(buffer, ip + 12, ip + size) * 256 + size - 3) % 0xFFFF and (
                route.hosts + size - 3 - field
            ) % 0xFFFF:
                return False
        route.sender.right += 1
        self._last = route
        datagrams.append((time, route.line, raw[ip + 28 : ip + size]))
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
        size = min(size, len(buffer))
        while 0 <= at <= size - 16:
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
        sources: list[int],
        unpack: _Unpack,
        clocks: dict[int, Clock],
    ) -> int:
        """The same for enhanced packet blocks, from the interfaces that `clocks` has. `sources` gains each one's.

        `unpack` reads the length that ends one block, and the next one's head. So the last block is left.
        """
        size = min(size, len(buffer))
        if not 0 <= at <= size - 24:
            return at
        _, kind, length, interface, upper, lower, captured = unpack(bytes(4) + buffer[at : at + 24], 0)
        source = interface
        clock, timed = clocks.get(source), interface
        while kind == 6:
            if interface != timed:
                source = interface
                clock, timed = clocks.get(source), interface
            end, stop = at + length, at + 28 + captured
            if clock is None or end + 24 > size or length & _ODD_LENGTH or stop + 4 > end:
                break
            time = clock.time(upper, lower)
            again, kind, length, interface, upper, lower, captured = unpack(buffer, end - 4)
            if time < 0 or again != end - at or not self._take(buffer, at + 28, stop, time, datagrams):
                break
            sources.append(source)
            at = end
        return at
