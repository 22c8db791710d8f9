"""The capture kernel's reference: turns ordinary records into datagrams, times them, and plays them to a handler.

An ordinary record holds a whole IPv4 and UDP frame with no IP options, whose checksum is not wrong. The scan stops at
any other record, and `omm_sbe.capture` reads that one, or says what is wrong with it.
"""

import struct
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sized
from itertools import islice
from typing import NamedTuple

import attrs

from omm_sbe.datagram import SECOND, Datagram, Line, line_at
from omm_sbe.feed import Handler

MAX_FRAME = 256 * 1024  # the largest snap length that tcpdump uses
JITTER = SECOND  # One line of an interface may trail another by this much. Beyond it, the clock was set back.
WINDOW = 10 * SECOND  # One interface may trail another by this much.
BATCH = 2000  # A poll takes at most this many datagrams, so that a dispatch with no events returns on time.
# This step of the clock is longer than any timeout, yet garbled timestamps cannot use up the clock's range.
LONGEST_STEP = 14 * 86_400 * SECOND

_UDP = 17
_IPV4 = b"\x08\x00"
_VLAN_TAGS = b"\x81\x00", b"\x88\xa8", b"\x91\x00"
_ENHANCED_PACKET = 6
_read_headers = struct.Struct(">BxH2xHxB2x4s4s2xHHH").unpack_from  # those of IPv4 and of UDP


class InterfacePlan(NamedTuple):
    """How to read the records of one interface."""

    ether_type_at: int  # the offset of the EtherType in the link header
    link_size: int  # the size of the link header
    tick: int  # the nanoseconds in one unit of a timestamp, up to a second's


class ScanPlan(NamedTuple):
    """How to read the records of one file. An interface whose plan is None has no ordinary records."""

    pcapng: bool
    order: str  # "<" or ">", as in `struct`
    interfaces: list[InterfacePlan | None]


class Run(NamedTuple):
    """The datagrams of consecutive ordinary records."""

    datagrams: list[Datagram]
    interfaces: list[int]  # the index of each datagram's interface
    senders: dict[bytes, int]  # how many of the datagrams came from each IPv4 address


@attrs.define
class InterfaceClock:
    shift: int = 0  # what is added to its timestamps
    newest: int = 0
    latest: dict[Line, int] = attrs.Factory(dict)  # the time of each line's last datagram


@attrs.define
class Timeline:
    """The datagrams that wait to be put in the order of time, and the clocks that time them."""

    held: list[Datagram] = attrs.Factory(list)
    is_sorted: bool = True  # If this is false, they may be in order all the same.
    clocks: dict[int, InterfaceClock] = attrs.Factory(lambda: defaultdict(InterfaceClock))
    newest: int = 0
    released: int = 0  # the time of the last datagram that has left


def hold(datagrams: list[Datagram], interfaces: list[int], at: int, timeline: Timeline) -> int:
    """Add the datagrams from the index `at` on to those held. Stop at one whose clock needs a new shift.

    Return the index of the first that was not added.
    """
    clocks, held, released = timeline.clocks, timeline.held, timeline.released
    for datagram in islice(datagrams, at, None):
        stamp, line, payload = datagram
        clock = clocks[interfaces[at]]
        time = stamp + clock.shift
        if time >= timeline.newest:
            timeline.newest = clock.newest = time
        elif time < clock.newest - JITTER or time < timeline.newest - WINDOW:
            break
        else:
            timeline.is_sorted = False
            if time >= clock.newest:
                clock.newest = time
            else:
                time = max(time, clock.latest.get(line, 0))
        clock.latest[line] = time
        held.append(datagram if released <= time == stamp else (max(time, released), line, payload))
        at += 1
    return at


def while_on(lines: set[Line], datagrams: Iterator[Datagram], rest: deque[Datagram]) -> Iterator[Datagram]:
    """Pass on datagrams while they are of these lines, which may only grow. Add the first that is not to `rest`."""
    for datagram in datagrams:
        if datagram[1] not in lines:
            rest.append(datagram)
            return
        yield datagram


class Player:
    """Gives a handler datagrams, and the ticks that it asks for, on a clock that follows their timestamps."""

    def __init__(self, handler: Handler, datagrams: Iterator[Datagram]) -> None:
        self.ended = False
        self._played = handler, datagrams
        self._now = 0  # the handler's clock
        self._time = 0  # the time of the latest datagram

    def poll(self, outbox: Sized) -> None:
        """Play until `outbox` has something in it. The first poll that finds no datagram calls `on_end`."""
        if self.ended:
            return
        (handler, datagrams), exhausted = self._played, True
        for time, line, payload in islice(datagrams, BATCH):
            step = time - self._time
            now = self._now = self._now + (step if step < LONGEST_STEP else LONGEST_STEP)
            self._time, exhausted = time, False
            if now >= handler.timer.due:
                handler.tick(now)
            handler.receive(payload, line, now)
            if outbox:
                return
        if exhausted:
            self.ended = True
            self.on_end()

    def on_end(self) -> None:
        raise NotImplementedError


def scan(buffer: bytes, at: int, plan: ScanPlan) -> tuple[Run, int]:
    """Read the ordinary records from the offset `at` on. Return them, and the offset of the next record."""
    datagrams: list[Datagram] = []
    indexes, senders = [], []
    records = _pcapng_blocks if plan.pcapng else _pcap_records
    for index, (ether_type_at, link_size, _), time, start, stop, end in records(buffer, at, plan):
        ether_type, ip = start + ether_type_at, start + link_size
        while (
            (kind := buffer[ether_type : ether_type + 2]) != _IPV4 and kind in _VLAN_TAGS and ip + 4 <= stop
        ):
            ether_type, ip = ip + 2, ip + 4
        if kind != _IPV4 or ether_type + 2 > stop or ip + 28 > stop:
            break
        first, size, fragment, protocol, sender, address, port, udp_size, checksum = _read_headers(buffer, ip)
        if first != 0x45 or fragment & 0x3FFF or protocol != _UDP:
            break
        if not 8 <= udp_size == size - 20 or ip + size > stop:
            break
        if checksum and is_checksum_wrong(sender + address, buffer[ip + 20 : ip + size]):
            break
        datagrams.append((time, line_at(address, port), buffer[ip + 28 : ip + size]))
        indexes.append(index)
        senders.append(sender)
        at = end
    return Run(datagrams, indexes, Counter(senders)), at


def is_checksum_wrong(addresses: bytes, segment: bytes) -> bool:
    """Check a UDP header and payload (RFC 768). `addresses` are the packed source and destination.

    A checksum of zero means that there is none. The sum of the pseudo-header alone is not wrong either: a sending
    host leaves that for its network card to finish.
    """
    # 0x10000 is 1 modulo 0xFFFF, so the remainder of a whole number is the sum of its 16-bit words.
    size = len(segment)
    if not (int.from_bytes(addresses + segment + b"\0" * (size % 2)) + _UDP + size) % 0xFFFF:
        return False
    checksum = int.from_bytes(segment[6:8])
    return bool(checksum and (int.from_bytes(addresses) + _UDP + size - checksum) % 0xFFFF)


# An interface's index and its plan, then the record's time, the offsets at which its frame starts and stops,
# and that of its own end.
_Record = tuple[int, InterfacePlan, int, int, int, int]


def _pcap_records(buffer: bytes, at: int, plan: ScanPlan) -> Iterator[_Record]:
    interface, size = plan.interfaces[0] if plan.interfaces else None, len(buffer)
    read_header = struct.Struct(plan.order + "3I").unpack_from
    while interface and 0 <= at <= size - 16:
        seconds, fraction, captured = read_header(buffer, at)
        end = at + 16 + captured
        if captured > MAX_FRAME or end > size:
            return
        yield 0, interface, seconds * SECOND + fraction * interface.tick, at + 16, end, end
        at = end


def _pcapng_blocks(buffer: bytes, at: int, plan: ScanPlan) -> Iterator[_Record]:
    header = plan.order + "6I"
    while 0 <= at <= len(buffer) - 32:
        kind, size, index, upper, lower, captured = struct.unpack_from(header, buffer, at)
        end = at + size
        if kind != _ENHANCED_PACKET or size % 4 or not 32 + captured <= size <= MAX_FRAME:
            return
        interface = plan.interfaces[index] if index < len(plan.interfaces) else None
        if interface is None or buffer[end - 4 : end] != buffer[at + 4 : at + 8]:
            return
        time = (upper << 32 | lower) * interface.tick
        if time >= 2**63:
            return
        yield index, interface, time, at + 28, at + 28 + captured, end
        at = end
