"""Finds the fields of a list among its bytes, and converts each only when it is read."""

import struct
from collections.abc import Callable, ItemsView, Iterator, Mapping, ValuesView
from functools import cached_property
from typing import Any

from omm.codecs.rwf._kernels.layouts import Layouts
from omm.codecs.rwf._kernels.plans import Plan
from omm.dictionary import Dictionary
from omm.model import UNCHANGED, FieldKey, FieldList, Style, Value
from omm.primitives import DataType

_LONG, _RESERVED = 0xFE, 0xFF  # A length of 0xFE is followed by the true length, in two bytes.
_ID_AND_LENGTH = struct.Struct(">hB").unpack_from


def entries_of(data: bytes, start: int) -> list[tuple[int, bytes]]:
    """Return the id and the bytes of every entry of a list, whose count is at `start`.

    The entries must fill the rest of `data`. If they do not, this raises `ValueError` with two arguments: the cause,
    and the position of the entry at fault.
    """
    at, size = start + 2, len(data)
    if not 0 <= start <= size - 2:
        raise ValueError("is cut short", start)
    entries = []
    for _ in range(data[start] << 8 | data[start + 1]):
        if (first := at + 3) > size:
            raise ValueError("is cut short", at)
        fid, length = _ID_AND_LENGTH(data, at)
        if length >= _LONG:
            if length == _RESERVED:
                raise ValueError("has the reserved length 0xFF", at)
            length = int.from_bytes(data[first : first + 2])
            first += 2
        if (end := first + length) > size:
            raise ValueError("is cut short", at)
        entries.append((fid, data[first:end]))
        at = end
    if at != size:
        raise ValueError("has bytes left over", at)
    return entries


class FieldReader:
    """Reads the field lists of one dictionary. `readers` gives the function that reads each field's bytes."""

    def __init__(self, dictionary: Dictionary, readers: Mapping[int, Callable[[bytes], Value]]) -> None:
        self.dictionary, self._readers, self._layouts = dictionary, readers, Layouts()
        self.plan, self._plans = Plan(dictionary, readers, UNCHANGED), dict[Style, Plan]()

    def plan_for(self, style: Style) -> Plan:
        if (plan := self._plans.get(style)) is None:
            plan = self._plans[style] = Plan(self.dictionary, self._readers, style)
        return plan

    @cached_property
    def rmtes_ids(self) -> frozenset[int]:
        return frozenset(each.fid for each in self.dictionary if each.type is DataType.RMTES_STRING)

    def read(self, data: bytes, start: int, number: int | None, is_portable: bool) -> FieldList | None:
        """Make a list of the entries whose count is at `start`. If `is_portable`, the encoder may reuse `data`.

        Return None if they are malformed or irregular: if a field comes twice, or field 0 switches the dictionary.
        """
        if (by_id := self._layouts.cut(data, start)) is None:
            try:
                entries = entries_of(data, start)
            except ValueError:
                return None
            if len(by_id := dict(entries)) != len(entries) or 0 in by_id:
                return None
            self._layouts.note(data, start, by_id)
        values = DecodedFields(by_id, self, data if is_portable else None, number)
        return FieldList.from_ids(values, self.dictionary, number)


class DecodedFields(Mapping[FieldKey, Value]):
    """The values of a regular field list. It keeps the dictionary and the number that the list was given."""

    __slots__ = ("_all", "_by_id", "_reader", "data", "dictionary", "number")

    def __init__(
        self, by_id: dict[Any, bytes], reader: FieldReader, data: bytes | None, number: int | None
    ) -> None:
        self._by_id, self.data, self.number = by_id, data, number
        self._reader, self.dictionary = reader, reader.dictionary
        self._all: dict[FieldKey, Value] | None = None

    def get(self, fid: FieldKey, default: Any = None) -> Any:
        if (data := self._by_id.get(fid)) is None:
            return default
        if self._all is not None:
            return self._all[fid]
        return self._reader.plan[fid][1](data) if data else None

    def __getitem__(self, fid: FieldKey) -> Value:
        if self._all is not None:
            return self._all[fid]
        value: Value = self._reader.plan[fid][1](data) if (data := self._by_id[fid]) else None
        return value

    def __contains__(self, fid: object) -> bool:
        return fid in self._by_id

    def __iter__(self) -> Iterator[FieldKey]:
        return iter(self._by_id)

    def __len__(self) -> int:
        return len(self._by_id)

    def items(self) -> ItemsView[FieldKey, Value]:
        return self._read_all().items()

    def values(self) -> ValuesView[Value]:
        return self._read_all().values()

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (self._read_all(),)

    def copy(self) -> dict[FieldKey, Value]:
        return self._read_all().copy()

    def in_style(self, style: Style, dictionary: Dictionary) -> dict[FieldKey, Any] | None:
        """Do as `FieldList.in_style` does, or return None if the list has been given another dictionary."""
        if dictionary is not self.dictionary:
            return None
        plan, styled = self._reader.plan_for(style), {}
        for fid, data in self._by_id.items():
            name, read, blank = plan[fid]
            styled[name] = read(data) if data else blank
        return styled

    def keep_texts(self, texts: dict[FieldKey, Any]) -> bool:
        """Put the bytes of each RMTES field in `texts`. If one may be a partial update, only return False."""
        found: dict[FieldKey, bytes] = {}
        for fid in self._reader.rmtes_ids.intersection(self._by_id):
            found[fid] = data = self._by_id[fid]
            if 0x1B in data or 0x9B in data:
                return False
        texts.update(found)
        return True

    def _read_all(self) -> dict[FieldKey, Value]:
        if self._all is None:
            plan = self._reader.plan
            self._all = {fid: plan[fid][1](data) if data else None for fid, data in self._by_id.items()}
        return self._all
