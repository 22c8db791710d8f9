"""What a decoded container holds in place of a dict or a list. The container itself is of the ordinary class.

These contents make their values on first use, and keep the bytes that they came from for the encoder. They need no
lock: a result is stored whole, so threads that race only make equal values twice. They pickle as a dict or a list.
"""

from collections.abc import Callable, ItemsView, Iterator, Mapping, ValuesView
from typing import Any, NamedTuple

import attrs

from omm import model
from omm._kernels import FieldIndex
from omm.codecs.rwf.framing import Row, TableFrame
from omm.dictionary import Dictionary
from omm.model import FieldList, Table, Value


class Original(NamedTuple):
    """The bytes of a list, and the dictionary and the number that the list was given."""

    data: bytes
    dictionary: Dictionary | None
    number: int | None


@attrs.define(eq=False, getstate_setstate=False)
class DecodedFields(Mapping[model.FieldKey, Value]):
    """The values of a regular field list. A field is converted only when it is read."""

    _index: FieldIndex
    _readers: Mapping[int, Callable[[bytes], Value]]
    original: Original | None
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


class DecodedValues(dict[Any, Value]):
    """The values of an element list or of an irregular field list, which are all read at once."""

    original: Original | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)


@attrs.define(eq=False, repr=False, slots=False)
class DecodedEntries(model.LazyEntries[Any]):
    """The entries of a table, which are all made when the first is read."""

    frame: TableFrame
    _summary: Value
    _make_entry: Callable[[TableFrame, Row], object]
    _is_portable: bool
    _was_read: bool = False

    def bytes_of(self, table: Table) -> bytes | None:
        """Return the bytes that these entries came in, if `table` is still just what those bytes say."""
        frame = self.frame
        # An entry that has been read may have been changed.
        if self._was_read or not self._is_portable or model.summary_of(table) is not self._summary:
            return None
        same = table.data_type == frame.data_type and table.total_count_hint == frame.hint
        if isinstance(table, model.Map):
            same = same and table.key_type == frame.key_type and table.key_field_id == frame.key_field_id
        elif isinstance(table, model.Vector):
            same = same and table.sortable == frame.sortable
        return frame.data if same else None

    def expand(self) -> list[object]:
        self._was_read = True
        return [self._make_entry(self.frame, row) for row in self.frame.rows]

    def __len__(self) -> int:
        return len(self.frame.rows)

    def __add__(self, other: list[object]) -> list[object]:
        return [*self, *other]

    def __radd__(self, other: list[object]) -> list[object]:
        return [*other, *self]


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
    original = values.original if isinstance(values, (DecodedFields, DecodedValues)) else None
    if original is None or original.dictionary is not dictionary or original.number != container.number:
        return None
    return original.data
