"""Reassembles TCP: from segments in a capture's order to each end's bytes in the order sent."""

import heapq
from collections.abc import Iterator

import attrs

from omm.channels import Piece
from omm_sbe.capture.tcp.segments import ACK, RST, SYN, Segment

MAX_CONNECTIONS = 16_384
MAX_WAITING = 64 << 20  # the bytes that may wait behind gaps, in all connections together
_COST = 128  # what keeping a segment costs beyond its bytes
_WRAP = 1 << 32


@attrs.define
class _Stream:
    """The bytes of one end. Offsets count from its first byte, and do not wrap."""

    first: int | None = None  # the sequence number of offset 0
    given: int = 0  # the offset up to which the bytes have been passed on
    sent: int = 0  # the offset that the end is known to have reached
    waiting: list[tuple[int, bytes]] = attrs.Factory(list)  # a heap of the segments behind a gap
    held: int = 0  # the cost of the waiting segments
    ended: bool = False

    def offset(self, sequence: int) -> int:
        assert self.first is not None
        return self.given + (sequence - self.first - self.given + _WRAP // 2) % _WRAP - _WRAP // 2

    def add(self, offset: int, data: bytes) -> bytes:
        """Return the bytes that are now in order. Where segments overlap, the bytes already given stand."""
        heapq.heappush(self.waiting, (offset, data))
        self.held += len(data) + _COST
        parts = []
        while self.waiting and self.waiting[0][0] <= self.given:
            offset, data = heapq.heappop(self.waiting)
            self.held -= len(data) + _COST
            parts.append(data[self.given - offset :])
            self.given += len(parts[-1])
        return b"".join(parts)


@attrs.define
class _Connection:
    number: int
    ends: tuple[str, str]
    opened: bool = False  # The capture has its SYN.
    streams: tuple[_Stream, _Stream] = attrs.Factory(lambda: (_Stream(), _Stream()))


class Reassembler:
    """Follows every connection of a capture, in bounded memory."""

    def __init__(self) -> None:
        self._connections: dict[tuple[str, str], _Connection] = {}  # The one idle for longest comes first.
        self._count = 0
        self._held = 0
        self._time = 0

    def add(self, time: int, segment: Segment) -> Iterator[Piece]:
        """Take a segment, and yield the bytes that it puts in order and the streams that it ends."""
        self._time = time
        if segment.flags & RST:
            return  # The numbers and the text of a reset are no part of either stream.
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
        if stream.first is None or stream.ended:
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
                yield from self._end_stream(*max(every, key=lambda pair: pair[0].streams[pair[1]].held))

    def finish(self) -> Iterator[Piece]:
        """End every stream that is still open."""
        for connection in self._connections.values():
            yield from self._finish(connection)
        self._connections.clear()

    def _finish(self, connection: _Connection) -> Iterator[Piece]:
        yield from self._end_stream(connection, 0)
        yield from self._end_stream(connection, 1)

    def _end_stream(self, connection: _Connection, end: int) -> Iterator[Piece]:
        stream = connection.streams[end]
        if not stream.ended:
            hole = stream.given if stream.sent > stream.given else None
            self._held -= stream.held
            stream.ended, stream.held, stream.waiting = True, 0, []
            yield Piece(self._time, connection.number, connection.ends, end, connection.opened, b"", hole)
