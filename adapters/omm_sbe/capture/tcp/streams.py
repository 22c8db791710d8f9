"""TCP reassembly: from segments in a capture's order to each end's bytes in their own. No I/O."""

import heapq
from collections.abc import Iterator

from omm.channels import Piece
from omm_sbe.capture.tcp.segments import ACK, RST, SYN, Segment

MAX_CONNECTIONS = 16_384
MAX_WAITING = 64 << 20  # bytes ahead of a gap, in all connections together
_COST = 128  # what keeping a segment costs beyond its bytes
_WRAP = 1 << 32


class _Stream:
    """One end's bytes. Offsets count from its first, and do not wrap."""

    def __init__(self) -> None:
        self.first: int | None = None  # the sequence number of offset 0
        self.given = 0
        self.sent = 0  # how far the end is known to have got
        self.waiting: list[tuple[int, bytes]] = []  # a heap
        self.held = 0
        self.over = False

    def offset(self, sequence: int) -> int:
        assert self.first is not None
        return self.given + (sequence - self.first - self.given + _WRAP // 2) % _WRAP - _WRAP // 2

    def add(self, offset: int, data: bytes) -> bytes:
        """The bytes that are now in order. Where segments overlap, bytes already given stand."""
        heapq.heappush(self.waiting, (offset, data))
        self.held += len(data) + _COST
        parts = []
        while self.waiting and self.waiting[0][0] <= self.given:
            offset, data = heapq.heappop(self.waiting)
            self.held -= len(data) + _COST
            parts.append(data[self.given - offset :])
            self.given += len(parts[-1])
        return b"".join(parts)


class _Connection:
    def __init__(self, number: int, ends: tuple[str, str]) -> None:
        self.number = number
        self.ends = ends
        self.opened = False
        self.streams = _Stream(), _Stream()


class Streams:
    def __init__(self) -> None:
        self._connections: dict[tuple[str, str], _Connection] = {}  # the one idle for longest comes first
        self._count = 0
        self._held = 0
        self._time = 0

    def add(self, time: int, segment: Segment) -> Iterator[Piece]:
        self._time = time
        if segment.flags & RST:  # Its numbers and its text are no part of either stream.
            return
        ends = min(segment.source, segment.destination), max(segment.source, segment.destination)
        end, syn = ends.index(segment.source), bool(segment.flags & SYN)
        start = (segment.sequence + syn) % _WRAP
        connection = self._connections.pop(ends, None)
        if connection is not None and syn and connection.streams[end].first not in (None, start):
            yield from self._finish(connection)  # The ports are in use again.
            connection = None
        if connection is None:
            if len(self._connections) >= MAX_CONNECTIONS:
                yield from self._finish(self._connections.pop(next(iter(self._connections))))
            self._count += 1
            connection = _Connection(self._count, ends)
        self._connections[ends] = connection
        connection.opened |= syn
        stream, other = connection.streams[end], connection.streams[1 - end]
        if stream.first is None and (syn or segment.size):
            stream.first = start
        if segment.flags & ACK:
            if other.first is None and connection.opened:
                other.first = segment.acknowledged
            if other.first is not None:
                other.sent = max(other.sent, other.offset(segment.acknowledged) - 1)  # A FIN counts as one.
        if stream.first is None or stream.over:
            return
        offset = stream.offset(start)
        stream.sent = max(stream.sent, offset + segment.size if segment.size else offset - 1)
        if segment.data:
            self._held -= stream.held
            data = stream.add(offset, segment.data)
            self._held += stream.held
            if data:
                yield Piece(time, connection.number, ends, end, connection.opened, data)
            if self._held > MAX_WAITING:
                every = ((each, side) for each in self._connections.values() for side in (0, 1))
                yield from self._last(*max(every, key=lambda pair: pair[0].streams[pair[1]].held))

    def finish(self) -> Iterator[Piece]:
        for connection in self._connections.values():
            yield from self._finish(connection)
        self._connections.clear()

    def _finish(self, connection: _Connection) -> Iterator[Piece]:
        yield from self._last(connection, 0)
        yield from self._last(connection, 1)

    def _last(self, connection: _Connection, end: int) -> Iterator[Piece]:
        stream = connection.streams[end]
        if not stream.over:
            hole = stream.given if stream.sent > stream.given else None
            self._held -= stream.held
            stream.over, stream.held, stream.waiting = True, 0, []
            yield Piece(self._time, connection.number, connection.ends, end, connection.opened, b"", hole)
