"""What a decoded container holds in place of a dict or a list. The container itself is of the ordinary class.

These contents keep the bytes that they came from, for the encoder. A list's contents also keep the dictionary and the
number that the list was given. They need no lock: a result is stored whole, so threads that race only make equal
values twice. They pickle as a dict or a list.
"""

from collections.abc import Collection
from typing import Any

import attrs

from omm import model
from omm.dictionary import Dictionary
from omm.model import Table, Value

_TABLE_HEAD = "summary", "total_count_hint", "key_type", "key_field_id", "data_type", "sortable"


@attrs.define(eq=False, repr=False, getstate_setstate=False)
class DecodedValues(dict[Any, Value]):
    """The values of an element list or of an irregular field list, which are all read at once."""

    data: bytes | None
    dictionary: Dictionary | None
    number: int | None

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)


class DecodedEntries(model.EncodedEntries):
    """The entries of a table.

    Attributes:
        parsed: The entries, or something that makes them when it is iterated.
        content: The type of their values.
        head: The other members that the table had when it was decoded.
    """

    __slots__ = ("content", "head", "parsed")

    def __init__(self, parsed: Collection[object], content: int) -> None:
        self.parsed, self.content = parsed, content
        self.data, self.start = None, 0
        self.head: tuple[object, ...] = (None,)

    def keep_bytes(self, data: bytes, table: Table) -> None:
        self.data, self.head = data, _head_of(table)

    def bytes_of(self, table: Table) -> bytes | None:
        """Return the bytes that these entries came in, if `table` is still just what those bytes say."""
        head = _head_of(table)
        return self.data if head[0] is self.head[0] and head == self.head else None

    def expand(self) -> list[object]:
        # An entry that has been read may be changed.
        self.data = None
        return list(self.parsed)

    def __len__(self) -> int:
        return len(self.parsed)

    def __add__(self, other: list[object]) -> list[object]:
        return [*self, *other]

    def __radd__(self, other: list[object]) -> list[object]:
        return [*other, *self]


def _head_of(table: Table) -> tuple[object, ...]:
    return tuple([getattr(table, name, None) for name in _TABLE_HEAD])
