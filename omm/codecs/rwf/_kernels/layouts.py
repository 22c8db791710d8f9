"""Spares the reference in `fields.py` its loop over a list whose ids and lengths it has met before.

Values move, but a provider sends few sets of fields, and a value seldom changes its length.
"""

from collections.abc import Callable
from struct import Struct
from typing import NamedTuple

_LARGEST = 500  # bytes, of a list whose layout is kept
_MOST_A_SIZE = 4
_NOTE_EVERY = (
    8  # Making a layout costs more than the loop, so traffic with no pattern must seldom pay for one.
)


class _Layout(NamedTuple):
    read_heads: Callable[[bytes, int], tuple[bytes, ...]]
    heads: tuple[bytes, ...]  # the count, and each entry's id and length
    read_values: Callable[[bytes, int], tuple[bytes, ...]]
    ids: tuple[int, ...]


class Layouts:
    """The layouts of some recent regular lists. In each method, a list is the rest of `data` from its count."""

    def __init__(self) -> None:
        self._by_size: dict[int, tuple[_Layout, ...]] = {}
        self._misses = 0

    def cut(self, data: bytes, start: int) -> dict[int, bytes] | None:
        """Return the bytes of each field, or None if the list has no known layout."""
        for read_heads, heads, read_values, ids in self._by_size.get(len(data) - start, ()):
            if start >= 0 and read_heads(data, start) == heads:
                return dict(zip(ids, read_values(data, start)))  # noqa: B905 (The keyword is slow.)
        return None

    def note(self, data: bytes, start: int, fields: dict[int, bytes]) -> None:
        """Take a regular list that `cut` did not know, with its fields."""
        self._misses += 1
        if self._misses % _NOTE_EVERY or (size := len(data) - start) > _LARGEST:
            return
        lengths = list(map(len, fields.values()))
        if 2 + 3 * len(lengths) + sum(lengths) != size:  # One of the lengths has the long form.
            return
        read_heads = Struct("2s" + "".join([f"3s{length}x" for length in lengths])).unpack_from
        read_values = Struct("2x" + "".join([f"3x{length}s" for length in lengths])).unpack_from
        layout = _Layout(read_heads, read_heads(data, start), read_values, tuple(fields))
        self._by_size[size] = (layout, *self._by_size.get(size, ()))[:_MOST_A_SIZE]
