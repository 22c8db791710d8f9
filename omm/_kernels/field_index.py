"""The index of an RWF field list: the one place where a list's entries are walked."""

from collections.abc import Callable, Mapping
from typing import TypeVar

T = TypeVar("T")
_LONG, _RESERVED = 0xFE, 0xFF  # A length of 0xFE is followed by the true length, in two bytes.


class FieldIndex:
    """Finds the bytes of each field among the entries of a list.

    `data` has the count of the entries at `start`, and the entries must fill the rest of it. If they do not, the
    constructor raises `ValueError` with two arguments: the cause, and the position of the entry at fault.

    Of a field that comes more than once, only `entries` shows each value. Elsewhere the field has the place of its
    first entry and the value of its last.
    """

    __slots__ = ("_entries", "_values")

    def __init__(self, data: bytes, start: int) -> None:
        at, size = start + 2, len(data)
        if not 0 <= start <= size - 2:
            raise ValueError("is cut short", start)
        entries: list[tuple[int, bytes]] = []
        for _ in range(data[start] << 8 | data[start + 1]):
            first = at + 3
            if first > size:
                raise ValueError("is cut short", at)
            length = data[at + 2]
            if length == _RESERVED:
                raise ValueError("has the reserved length 0xFF", at)
            if length == _LONG:
                length = int.from_bytes(data[first : first + 2])
                first += 2
            if first + length > size:
                raise ValueError("is cut short", at)
            fid = data[at] << 8 | data[at + 1]
            at = first + length
            entries.append((fid if fid < 0x8000 else fid - 0x10000, data[first:at]))
        if at != size:
            raise ValueError("has bytes left over", at)
        self._entries, self._values = entries, dict(entries)

    def __len__(self) -> int:
        return len(self._values)

    def is_regular(self) -> bool:
        """Tell whether each entry stands alone: no field comes twice, and no field 0 switches the dictionary."""
        return len(self._values) == len(self._entries) and 0 not in self._values

    def ids(self) -> list[int]:
        return list(self._values)

    def entries(self) -> list[tuple[int, bytes]]:
        """Return the id and the bytes of every entry, in order."""
        return list(self._entries)

    def get(self, fid: int) -> bytes | None:
        """Return the bytes of a field, which are empty if it is blank. Return None if the list lacks the field."""
        return self._values.get(fid)

    def to_dict(self, readers: Mapping[int, Callable[[bytes], T]]) -> dict[int, T | None]:
        """Read every field by the reader for its id. A blank field is None, and needs no reader."""
        return {fid: readers[fid](data) if data else None for fid, data in self._values.items()}
