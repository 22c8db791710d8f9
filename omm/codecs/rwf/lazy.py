"""Containers over bytes that have passed the walk. Each makes its values on first use.

None of them locks: a result is stored whole, so threads that race only make equal values twice.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import Any

from omm.codecs.errors import WireError
from omm.codecs.rwf import frames, kinds, requests
from omm.codecs.rwf.arrays import read_array
from omm.codecs.rwf.frames import NO_SETS, TableFrame
from omm.codecs.rwf.headers import Header, read_header
from omm.codecs.rwf.in_place import InPlace, first_entry, new_list
from omm.codecs.rwf.irregular import Origin, sort_out
from omm.codecs.rwf.primitives import READERS
from omm.codecs.rwf.scopes import Scope
from omm.codecs.rwf.sets import Member, Sets
from omm.codecs.rwf.walk import Walk
from omm.errors import UsageError
from omm.model import containers, fields
from omm.model.containers import (
    ElementList,
    FilterEntry,
    FilterList,
    Map,
    Series,
    Vector,
    VectorEntry,
)
from omm.model.fields import FieldList
from omm.model.messages import Close, Message, Request
from omm.model.primitives import DataType
from omm.model.quick import new_entry

_MAP_ACTIONS = {int(action): action for action in containers.MapAction}
_VECTOR_ACTIONS = {int(action): action for action in containers.VectorAction}
_FILTER_ACTIONS = {int(action): action for action in containers.FilterAction}


class WireFields(InPlace, FieldList):
    """A list of the usual form."""

    __slots__ = ()
    stands_for = FieldList
    _origins: Mapping[int, Origin] = MappingProxyType({})

    @property
    def wire(self) -> bytes | None:
        """Its bytes, or None if they would not mean the same on their own."""
        return self._data[self._start :] if self._scope.portable else None

    @property
    def _raw(self) -> dict[int, bytes]:
        raw = self._cut
        if raw is None:
            raw = self._entries(False)
            if raw is None:
                frame = frames.split_list(self._data[self._start :], False, NO_SETS, NO_SETS)
                raw = sort_out(frame.members, self._scope)[0]
            self._cut, self._searches = raw, 0
        return raw

    @property
    def _values(self) -> dict[int, Any]:  # type: ignore[override]
        values = self._all
        if values is None:
            values = self._entries(True) if self._first else None
            if values is None:
                values = {fid: self._convert(fid, data) for fid, data in self._raw.items()}
            self._all, self._searches = values, 0
        return values

    def _look_up(self, key: str | int) -> Any:
        values = self._all
        try:
            fid = key if isinstance(key, int) else self._dictionary._by_key[key].fid
            if values is not None:
                return values[fid]
            data = self._raw[fid]
        except KeyError:
            raise KeyError(key) from None
        read = None if self._origins else self._scope.readers.get(fid)
        return read(data) if data and read is not None else self._convert(fid, data)

    def __contains__(self, key: Any) -> bool:
        if isinstance(key, int):
            return key in self._raw
        field = self._dictionary.get(key)
        return field is not None and field.fid in self._raw

    def __iter__(self) -> Iterator[str | int]:
        known = self._dictionary._by_key
        return iter([known[fid].acronym if fid in known else fid for fid in self._all or self._raw])

    def __len__(self) -> int:
        return len(self._all or self._raw)

    def __reduce__(self) -> tuple[Any, ...]:
        return fields.numbered_field_list, (self._values, self._dictionary, self.number)

    def _convert(self, fid: int, data: bytes) -> Any:
        if not data:
            return None
        scope, fid, kind = self._origins.get(fid) or (self._scope, fid, 0)
        field = scope.dictionary.get(fid)
        if field is None:
            return data
        if not kind or kind == field.type:
            read = scope.readers.get(fid) or scope.reader(fid)
            return _checked(field.type, data, scope, self._depth + 1) if read is None else read(data)
        # The set's type says what the bytes are, and the dictionary's what the user expects.
        value = _checked(kind, data, scope, self._depth + 1) if kind in kinds.FRAMED else READERS[kind](data)
        if value is not None and not isinstance(value, bytes):
            with suppress(UsageError):
                return fields.convert(value, field, scope.dictionary)
        return value


class IrregularFields(WireFields):
    """Any other list. `_origins` are of the fields that a set or another dictionary defines."""

    __slots__ = ("_origins", "wire")
    wire: bytes | None


class WireElements(ElementList):
    """`wire` is its bytes, or None if they would not mean the same on their own."""

    __slots__ = ("_all", "_depth", "_members", "_scope", "wire")
    stands_for = ElementList
    _all: dict[str, Any] | None
    _depth: int
    _members: list[Member]
    _scope: Scope
    wire: bytes | None

    @property
    def _values(self) -> dict[str, Any]:  # type: ignore[override]
        values = self._all
        if values is None:
            values = {}
            for name, kind, data in self._members:
                if kind in kinds.FRAMED:
                    values[name] = build(kind, data, self._scope, NO_SETS, self._depth + 1)
                else:
                    values[name] = READERS[kind](data) if data else None
            self._all = values
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        return ElementList, (self._values, self._types, self.number)


class WireEntries(Sequence[Any]):
    """The entries of a decoded map, series, vector or filter list, which is itself of the ordinary class."""

    __slots__ = ("_all", "_data", "_depth", "_frame", "_kind", "_scope", "summary")

    def __init__(self, kind: int, data: bytes, frame: TableFrame, scope: Scope, depth: int) -> None:
        self._kind = kind
        self._data = data
        self._frame = frame
        self._scope = scope
        self._depth = depth
        self._all: list[Any] | None = None
        self.summary = build(frame.content, frame.summary, scope, frame.sets, depth + 1)

    def wire(self, owner: Any) -> bytes | None:
        """The bytes of `owner`, if it is still the container that they gave and no entry has been out."""
        frame, kind = self._frame, self._kind
        same = (
            self._all is None
            and self._scope.portable
            and owner.data_type == kind
            and owner.total_count_hint == frame.hint
            and (kind == kinds.FILTER_LIST or owner.summary is self.summary)
            and (kind != kinds.VECTOR or owner.sortable == frame.sortable)
            and (
                kind != kinds.MAP
                or (owner.key_type, owner.key_field_id) == (frame.key_type, frame.key_field_id)
            )
        )
        return self._data if same else None

    def content(self) -> int:
        return self._frame.content

    def _list(self) -> list[Any]:
        entries = self._all
        if entries is None:
            entries = []
            kind, scope, sets, depth = self._kind, self._scope, self._frame.sets, self._depth + 1
            read_key = READERS[self._frame.key_type]
            for action, place, permission, content, data in self._frame.rows:
                value = build(content, data, scope, sets, depth)
                if kind == kinds.MAP:
                    value = new_entry(_MAP_ACTIONS[action], read_key(place) if place else None, value)
                    value.permission_data = permission
                elif kind == kinds.VECTOR:
                    value = VectorEntry(_VECTOR_ACTIONS[action], place, value, permission)
                elif kind == kinds.FILTER_LIST:
                    value = FilterEntry(_FILTER_ACTIONS[action], place, value, permission)
                entries.append(value)
            self._all = entries
        return entries

    def __len__(self) -> int:
        return len(self._frame.rows)

    def __getitem__(self, index: Any) -> Any:
        return self._list()[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._list())

    def __add__(self, other: list[Any]) -> list[Any]:
        return [*self, *other]

    def __radd__(self, other: list[Any]) -> list[Any]:
        return [*other, *self]

    def __eq__(self, other: object) -> bool:
        return self._list() == (other._list() if isinstance(other, WireEntries) else other)

    def __repr__(self) -> str:
        return repr(self._list())

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self._list(),)


def build(kind: int, data: bytes, scope: Scope, sets: Sets, depth: int) -> Any:
    """The container in `data`, or None if there are no bytes."""
    if not data or kind == kinds.NO_DATA:
        return None
    if kind == kinds.FIELD_LIST:
        if first := first_entry(data, 0, scope.id):
            return new_list(WireFields, data, 0, first, scope, depth)
        return _irregular_fields(data, scope, sets, depth)
    if kind == kinds.ELEMENT_LIST:
        return _elements(data, scope, sets, depth)
    if kind == kinds.ARRAY:
        return read_array(data)
    if kind == kinds.MSG:
        header = read_header(data)
        return filled(
            header, build(header.payload_type, header.payload, scope, NO_SETS, depth + 1), scope, depth
        )
    if kind in kinds.FRAMED:
        return table(kind, data, frames.split_table(kind, data), scope, depth)
    value = READERS[kind](data)
    if isinstance(value, str):
        return kinds.Json(value) if kind == kinds.JSON else value
    return data if kind == kinds.OPAQUE else kinds.tagged(data, kind)


def filled(header: Header, payload: Any, scope: Scope, depth: int) -> Message:
    """The header's message, with this payload and its own attributes."""
    message = header.message
    message.payload = payload
    if header.attributes:
        message.attributes = build(header.attributes_type, header.attributes, scope, NO_SETS, depth + 1)
    if isinstance(message, Request | Close):
        requests.lift(message, header.flags)
    return message


def table(kind: int, data: bytes, frame: TableFrame, scope: Scope, depth: int) -> Any:
    entries = WireEntries(kind, data, frame, scope, depth)
    if kind == kinds.MAP:
        return Map(entries, entries.summary, kinds.NAMED[frame.key_type], frame.hint, frame.key_field_id)
    if kind == kinds.SERIES:
        return Series(entries, entries.summary, frame.hint)
    if kind == kinds.VECTOR:
        return Vector(entries, entries.summary, frame.sortable, frame.hint)
    return FilterList(entries, frame.hint)


def _irregular_fields(data: bytes, scope: Scope, sets: Sets, depth: int) -> WireFields:
    frame = frames.split_list(data, False, sets, scope.tables.field_sets)
    portable = scope.portable and not frame.has_set
    if frame.dictionary_id is not None:
        scope = scope.tables.scope(frame.dictionary_id)
    raw, origins, dictionary = sort_out(frame.members, scope)
    made = new_list(IrregularFields, data, 0, 0, scope, depth)
    made._cut = raw
    made._origins = origins
    made._dictionary = dictionary
    made._number = frame.number
    made.wire = data if portable else None
    return made


def _elements(data: bytes, scope: Scope, sets: Sets, depth: int) -> WireElements:
    frame = frames.split_list(data, True, sets, scope.tables.element_sets)
    made = WireElements.__new__(WireElements)
    made._types = {}
    for name, kind, _ in frame.members:
        made._types[name] = kinds.NAMED.get(kind) or DataType.BUFFER
    made._members = frame.members
    made._scope = scope
    made._depth = depth
    made._all = None
    made.number = frame.number
    made.wire = data if scope.portable and not frame.has_set else None
    return made


def _checked(kind: int, data: bytes, scope: Scope, depth: int) -> Any:
    """The container in a field, or the field's bytes if they are none."""
    try:
        Walk(scope.tables).check(kind, data, NO_SETS, depth)
    except WireError:
        return data
    return build(int(kind), data, scope, NO_SETS, depth)
