"""Takes the packets of a steady feed, and counts their copies. `lane_native.pyx` does the same."""

import struct
from collections.abc import Callable
from typing import Any

from omm_sbe.codec import Record
from omm_sbe.datagram import Line
from omm_sbe.feed import LineStats, Sequencer
from omm_sbe.schema import DecodeError
from omm_trfx.protocol import (
    BREAK,
    DEFINITIONS,
    GROUP_HEADER_SIZE,
    INCREMENTAL,
    MAX_NUMBER,
    MESSAGE,
    PACKET,
    SNAPSHOT,
    BookMessage,
    Packet,
)

_HEADER_SIZE, _read_header = PACKET.size, PACKET.unpack_from
_MESSAGE_SIZE = MESSAGE.size
_new_record = tuple.__new__

# A feed's sequencer, and the function to which that delivers.
Route = tuple[Sequencer[Packet], Callable[[Packet, int, int, int], None]]
# The usual messages, by their SBE headers as little-endian numbers. Each has a feed, the `read` of its
# `VersionReader`, the length of its root block and the greatest length of an entry.
Shapes = dict[int, tuple[str, Callable[[bytes, int, int, int], tuple[Any, list[Any], int]], int, int]]
_read_shape = struct.Struct("<Q").unpack_from


class Lanes:
    """Takes a packet that is next on a known line of a steady feed, if it is next in the feed too or is a copy.

    Any other datagram changes nothing here, and goes to `receive_other`. So does one that does not decode, and one
    that may show a restart. `last_heard` is when the latest new packet of any feed came.
    """

    def __init__(
        self,
        lines: dict[Line, LineStats],
        routes: dict[str, Route],
        silence: int,
        shapes: Shapes,
        decode_other: Callable[[bytes, int, int], Packet],
        receive_other: Callable[[bytes, Line, int], None],
    ) -> None:
        self.last_heard: int | None = None
        # These were found steady. Only `receive_other` can end that.
        self._steady: set[Sequencer[Packet]] = set()
        self._lines, self._routes, self._silence, self._shapes = lines, routes, silence, shapes
        self._decode_other, self._receive_other = decode_other, receive_other

    def receive(self, payload: bytes, line: Line, now: int) -> None:
        stats = self._lines.get(line)
        if stats is None or len(payload) <= _HEADER_SIZE or not self._take(payload, stats, now):
            self._steady.clear()
            self._receive_other(payload, line, now)

    def _take(self, payload: bytes, stats: LineStats, now: int) -> bool:
        number, sent, offset, _, total = _read_header(payload)
        if not _HEADER_SIZE <= offset < total == len(payload) or number != stats.end or number >= MAX_NUMBER:
            return False
        sequencer, deliver = self._routes[stats.feed]
        if self.last_heard is None or now - self.last_heard > BREAK or number > sequencer.expected:
            return False
        if sequencer not in self._steady:
            # The oldest sending time asks whether any packet could still be a straggler.
            if not sequencer.is_steady or sequencer.is_straggler(0, None, now):
                return False
            self._steady.add(sequencer)
        if number < sequencer.expected:
            if sent > sequencer.last_sent or now - sequencer.delivered_at > self._silence:
                return False
            stats.packets, stats.duplicates, stats.end = stats.packets + 1, stats.duplicates + 1, number + 1
            return True
        try:
            packet = self._read_usual(payload, number, offset) or self._decode_other(payload, number, offset)
        except DecodeError:
            return False
        if packet.feed is not None and packet.feed != stats.feed:
            return False
        stats.packets += 1
        stats.end = sequencer.expected = number + 1
        self.last_heard = sequencer.delivered_at = now
        sequencer.last_sent = sent
        deliver(packet, number, 0, now)
        return True

    def _read_usual(self, payload: bytes, number: int, offset: int) -> Packet | None:
        """Decode a packet that has only usual messages of one feed. Return None for any other."""
        size, feed, entry_length = len(payload), None, 0
        books: list[BookMessage] = []
        records: list[list[Record]] = []
        while offset < size:
            start = offset + _MESSAGE_SIZE
            usual = self._shapes.get(_read_shape(payload, offset)[0]) if start <= size else None
            if usual is None or (feed is not None and feed != usual[0]):
                return None
            feed, read, block, longest = usual
            root, entries, offset = read(payload, start, size, block)
            entry_length = (offset - start - block - GROUP_HEADER_SIZE) // (len(entries) or 1)
            if entry_length > longest:
                return None
            if feed in (INCREMENTAL, SNAPSHOT):
                books.append(_new_record(BookMessage, (root, entries, number, False)))
            else:
                records.append([root] if feed == DEFINITIONS else [root | each for each in entries])
        return _new_record(Packet, (feed, books, records, size, entry_length if books else None))
