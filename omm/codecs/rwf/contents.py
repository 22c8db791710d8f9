"""What a decoded container holds in place of a dict or a list. The container itself is of the ordinary class.

These contents keep the bytes that they came from, for the encoder. A list's contents also keep the dictionary and the
number that the list was given. They need no lock: a result is stored whole, so threads that race only make equal
values twice. They pickle as a dict or a list.
"""

from collections.abc import Callable, ItemsView, Iterator, Mapping, Sequence, ValuesView
from typing import Any

import attrs

from omm import model
from omm._kernels import FieldIndex
from omm.dictionary import Dictionary
from omm.model import FieldList, Table, Value

_TABLE_HEAD = "data_type", "total_count_hint", "key_type", "key_field_id", "sortable"


@attrs.define(eq=False, getstate_setstate=False)
class DecodedFields(Mapping[model.FieldKey, Value]):
    """The values of a regular field list. A field is converted only when it is read."""

    _index: FieldIndex
    _readers: Mapping[int, Callable[[bytes], Value]]
    data: bytes | None
    dictionary: Dictionary
    number: int | None
    _all: dict[Any, Value] | None = None

    def __getitem__(self, fid: model.FieldKey) -> Value:
        if self._all is not None:
            return self._all[fid]
        if not isinstance(fid, int) or (data := self._index.get(fid)) is None:
            raise KeyError(fid)
        return self._readers[fid](data) if data else None

    def __contains__(self, fid: object) -> bool:
        return isinstance(fid, int) and self._index.get(fid) is not None

    def __iter__(self) -> Iterator[int]:
        return iter(self._index.ids())

    def __len__(self) -> int:
        return len(self._index)

    def items(self) -> ItemsView[model.FieldKey, Value]:
        return self._read_all().items()

    def values(self) -> ValuesView[Value]:
        return self._read_all().values()

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (self._read_all(),)

    def _read_all(self) -> dict[Any, Value]:
        if self._all is None:
            self._all = self._index.to_dict(self._readers)
        return self._all


@attrs.define(eq=False, repr=False, getstate_setstate=False)
class DecodedValues(dict[Any, Value]):
    """The values of an element list or of an irregular field list, which are all read at once."""

    data: bytes | None
    dictionary: Dictionary | None
    number: int | None

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)


class DecodedEntries(model.EncodedEntries):
    """The entries of a table. `content` is the type of their values."""

    def __init__(self, parsed: Sequence[object], content: int) -> None:
        self._parsed, self.content = parsed, content
        self.data, self.start = None, 0
        self._summary: object = None
        self._head: list[object] | None = None

    def are_plain_lists(self) -> bool:
        lists = [
            each.value for each in self._parsed if isinstance(each, model.MapEntry) and each.value is not None
        ]
        values = [each.values_by_id for each in lists]
        return all(type(each) is DecodedFields and (each.data or b"").startswith(b"\x08") for each in values)

    def keep_bytes(self, data: bytes, table: Table) -> None:
        self.data, self._summary, self._head = data, model.summary_of(table), _head_of(table)

    def bytes_of(self, table: Table) -> bytes | None:
        """Return the bytes that these entries came in, if `table` is still just what those bytes say."""
        return (
            self.data if model.summary_of(table) is self._summary and _head_of(table) == self._head else None
        )

    def expand(self) -> list[object]:
        # An entry that has been read may be changed.
        self.data = None
        return list(self._parsed)

    def __len__(self) -> int:
        return len(self._parsed)

    def __add__(self, other: list[object]) -> list[object]:
        return [*self, *other]

    def __radd__(self, other: list[object]) -> list[object]:
        return [*other, *self]


def _head_of(table: Table) -> list[object]:
    return [getattr(table, name, None) for name in _TABLE_HEAD]


def original_bytes(container: model.Container) -> bytes | None:
    """Return the bytes that a container was decoded from, if they would mean the same to any peer."""
    values: object
    if isinstance(container, FieldList):
        values, dictionary = container.values_by_id, container.dictionary
    elif isinstance(container, model.ElementList):
        values, dictionary = container.values_by_name, None
    elif isinstance(container, Table) and isinstance(container.entries, DecodedEntries):
        return container.entries.bytes_of(container)
    else:
        return None
    if type(values) is not DecodedFields and type(values) is not DecodedValues:
        return None
    return values.data if values.dictionary is dictionary and values.number == container.number else None
