"""Splits the refresh of a map that is too large for one message."""

from collections.abc import Callable, Iterator

import attrs

from omm.model.containers import Map
from omm.model.messages import Message, Refresh

PART_BYTES = 32_768  # half of what 16 bits can count, which leaves room for a hub's own header
_PART_ENTRIES = 4096  # A longer map is split before its size is known.
Encode = Callable[[Message], bytes]


class Parts:
    """Encodes one connection's messages, and splits a refresh of a map that is too large for one."""

    def __init__(self) -> None:
        self._next: dict[int, int] = {}  # the next part's number, for each stream whose refresh is renumbered

    def encoded(self, message: Message, encode: Encode) -> list[bytes]:
        if not isinstance(message, Refresh):
            return [encode(message)]
        first = self._next.pop(message.stream_id, 0) * (not message.clear_cache) or message.part_number or 0
        pieces = list(_pieces(message, encode))
        if len(pieces) == 1 and first == (message.part_number or 0):
            return [pieces[0][1]]
        if not message.complete:
            self._next[message.stream_id] = first + len(pieces)
        return [
            encode(attrs.evolve(piece, part_number=number)) for number, (piece, _) in enumerate(pieces, first)
        ]

    def forget(self, stream_id: int) -> None:
        self._next.pop(stream_id, None)


def _pieces(message: Refresh, encode: Encode) -> Iterator[tuple[Refresh, bytes]]:
    whole = message.payload
    count = len(whole) if isinstance(whole, Map) else 0
    data = encode(message) if count <= _PART_ENTRIES else None
    if data is not None and (len(data) <= PART_BYTES or count < 2):
        yield message, data
        return
    size = _PART_ENTRIES if data is None else max(1, count * PART_BYTES * 7 // 8 // len(data))
    entries = list(whole)
    for start in range(0, count, size):
        part = attrs.evolve(whole, entries=entries[start : start + size])
        if start:
            part.summary = part.total_count_hint = None
        elif message.clear_cache and message.complete:
            part.total_count_hint = count
        clear, complete = message.clear_cache and not start, message.complete and start + size >= count
        yield from _pieces(attrs.evolve(message, payload=part, clear_cache=clear, complete=complete), encode)
