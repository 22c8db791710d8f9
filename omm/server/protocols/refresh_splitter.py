"""Splits the refresh of a map that is too large for one message."""

from collections.abc import Callable, Iterator

import attrs

from omm.model import Map, Message, Refresh

# This is half of what 16 bits can count, which leaves room for the header that an RTDS adds.
PART_BYTES = 32_768
# A longer map is split before its size is known.
_PART_ENTRIES = 4096


class RefreshSplitter:
    """Encodes one connection's messages. Once it has split a part of a refresh, it renumbers the later parts."""

    def __init__(self, encode: Callable[[Message], bytes]) -> None:
        self._encode = encode
        self._next_numbers: dict[int, int] = {}

    def encoded(self, message: Message) -> list[bytes]:
        if not isinstance(message, Refresh):
            return [self._encode(message)]
        own_number = message.part_number or 0
        next_number = self._next_numbers.pop(message.stream_id, own_number)
        first = own_number if message.clear_cache else next_number
        pieces = list(self._pieces(message))
        if len(pieces) == 1 and first == own_number:
            return [pieces[0][1]]
        if not message.complete:
            self._next_numbers[message.stream_id] = first + len(pieces)
        numbered = enumerate(pieces, first)
        return [self._encode(attrs.evolve(piece, part_number=number)) for number, (piece, _) in numbered]

    def forget(self, stream_id: int) -> None:
        """Forget the part numbers of a stream that has ended."""
        self._next_numbers.pop(stream_id, None)

    def _pieces(self, message: Refresh) -> Iterator[tuple[Refresh, bytes]]:
        whole = message.payload
        count = len(whole) if isinstance(whole, Map) else 0
        data = self._encode(message) if count <= _PART_ENTRIES else None
        if data is not None and (len(data) <= PART_BYTES or count < 2):
            yield message, data
            return
        # Entries differ in size, so aiming an eighth low spares most pieces a second split.
        size = _PART_ENTRIES if data is None else max(1, count * PART_BYTES * 7 // 8 // len(data))
        entries = list(whole)
        for start in range(0, count, size):
            part = attrs.evolve(whole, entries=entries[start : start + size])
            if start:
                part.summary = part.total_count_hint = None
            elif message.clear_cache and message.complete:
                part.total_count_hint = count
            clear, complete = message.clear_cache and not start, message.complete and start + size >= count
            yield from self._pieces(attrs.evolve(message, payload=part, clear_cache=clear, complete=complete))
