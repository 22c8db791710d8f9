"""Reads a capture as the bytes of its TCP connections, each end's in the order sent, for `omm decode`."""

import heapq
import struct
from collections.abc import Iterator
from typing import NamedTuple

import attrs

from omm.channels import Piece
from omm_sbe._kernels import Run
from omm_sbe.capture.file import CaptureFile
from omm_sbe.capture.frames import TCP, Frame, SkipError, read_ip
from omm_sbe.datagram import line_at

MAX_CONNECTIONS = 16_384
MAX_WAITING = 64 << 20  # the bytes that may wait behind gaps, in all connections together
_COST = 128  # what keeping a segment costs beyond its bytes
_WRAP = 1 << 32
_SYN, _RST, _ACK = 0x02, 0x04, 0x10
_HEADER = struct.Struct(">HHIIBB6x")


class Segment(NamedTuple):
    """A TCP segment. Each end is spelt as `HOST:PORT`."""

    source: str
    destination: str
    sequence: int
    acknowledged: int
    flags: int
    data: bytes
    size: int  # the size of the data on the wire, which is greater if the snap length cut it


def read_segment(frame: Frame) -> Segment:
    """Raises SkipError if the frame holds no TCP segment."""
    addresses, protocol, start, end, fragment = read_ip(frame)
    if protocol != TCP:
        raise SkipError("not TCP")
    if fragment:
        raise SkipError("IP fragment")
    if end > max(frame.wire_size, len(frame.data)):
        raise SkipError("malformed")
    source_port, port, sequence, acknowledged, offset, flags = _HEADER.unpack(frame.take(start, _HEADER.size))
    data_at = start + (offset >> 4) * 4
    if not start + _HEADER.size <= data_at <= end:
        raise SkipError("malformed")
    half = len(addresses) // 2
    ends = _end_name(addresses[:half], source_port), _end_name(addresses[half:], port)
    return Segment(*ends, sequence, acknowledged, flags, frame.data[data_at:end], end - data_at)


def _end_name(address: bytes, port: int) -> str:
    host, _ = line_at(address, port)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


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


@attrs.define
class Reassembler:
    """Follows every connection of a capture, in bounded memory."""

    _connections: dict[tuple[str, str], _Connection] = attrs.Factory(dict)  # The longest idle comes first.
    _count: int = 0
    _held: int = 0
    _time: int = 0

    def add(self, time: int, segment: Segment) -> Iterator[Piece]:
        """Take a segment, and yield the bytes that it puts in order and the streams that it ends."""
        self._time = time
        if segment.flags & _RST:
            return  # The numbers and the text of a reset are no part of either stream.
        ends = min(segment.source, segment.destination), max(segment.source, segment.destination)
        end, syn = ends.index(segment.source), bool(segment.flags & _SYN)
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
        if segment.flags & _ACK:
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


class TcpCapture:
    """The `Traffic` of a capture, which the framework finds in the entry point group `omm.captures`."""

    def __init__(self, path: str) -> None:
        self._file = CaptureFile(path)
        self.skipped = self._file.skipped

    def __iter__(self) -> Iterator[Piece]:
        reassembler = Reassembler()
        while not self._file.ended:
            for frame in self._file.read():
                if isinstance(frame, Run):
                    self.skipped["not TCP"] += len(frame.datagrams)
                    continue
                try:
                    segment = read_segment(frame)
                except SkipError as skip:
                    self.skipped[str(skip)] += 1
                    continue
                if len(segment.data) < segment.size:
                    self.skipped["cut by snap length"] += 1
                yield from reassembler.add(frame.time, segment)
        self._file.finish()
        yield from reassembler.finish()
        self._file.raise_if_damaged()

    def progress(self) -> tuple[int, int | None]:
        return self._file.progress()

    def close(self) -> None:
        self._file.close()
