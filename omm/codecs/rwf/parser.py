"""Turns the bytes of a payload into containers.

The parser checks every length, and raises `WireError` if they do not add up, so that using its result cannot fail.
Only a dictionary says that a field holds a container, so that container is parsed when the field is read.
"""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from omm import model
from omm.codecs.errors import MAX_DEPTH, TOO_DEEP, WireError
from omm.codecs.rwf import sets, views_and_batches
from omm.codecs.rwf._kernels import entries_of, read_map
from omm.codecs.rwf.arrays import read_array
from omm.codecs.rwf.contents import DecodedEntries, DecodedValues
from omm.codecs.rwf.headers import Header, read_header
from omm.codecs.rwf.lengths import Cursor
from omm.codecs.rwf.primitives import CONTAINERS, PRIMITIVES, read_payload, read_primitive
from omm.codecs.rwf.scopes import PAYLOAD_DEPTH, Scope
from omm.codecs.rwf.sets import NO_SETS, Key, Layout, Member, Sets, ordinary_type
from omm.model import FilterAction, MapAction, Value, VectorAction
from omm.primitives import DataType

MAX_EMPTY_ROWS = 255  # of a series with no data, whose rows take no bytes

# These are the flags of a field list or an element list.
INFO, SET_DATA, SET_ID, STANDARD_DATA = 1, 2, 4, 8
# An entry of a table has these in its first byte, above its action.
ENTRY_PERMISSION, ENTRY_TYPE = 0x10, 0x20
_ACTION_BITS = 0xF
_DATA_TYPES = {int(each): each for each in DataType}


class TableKind(NamedTuple):
    """The actions of one kind of table, and the flag for each of its parts. A part that it cannot have is 0."""

    name: str
    actions: tuple[int, ...]  # in the order of their numbers, from 1
    without_value: tuple[int, ...]  # the actions whose entries have no value
    sets: int = 1
    summary: int = 2
    permissions: int = 4
    hint: int = 8
    key_field: int = 0
    sortable: int = 0


TABLES: dict[int, TableKind] = {
    DataType.MAP: TableKind("a map", tuple(MapAction), (MapAction.DELETE,), key_field=16),
    DataType.SERIES: TableKind("a series", (), (), permissions=0, hint=4),
    DataType.VECTOR: TableKind(
        "a vector", tuple(VectorAction), (VectorAction.CLEAR, VectorAction.DELETE), sortable=16
    ),
    DataType.FILTER_LIST: TableKind(
        "a filter list", tuple(FilterAction), (FilterAction.CLEAR,), sets=0, summary=0, permissions=1, hint=2
    ),
}


class _Head(NamedTuple):
    """What the head of a table says about its entries."""

    kind: TableKind
    flags: int
    key_type: int
    content: int
    local: Sets


class Parser:
    """Parses one payload, whose field lists use the dictionary of `scope` unless they name another.

    Each method is given the depth at which its container lies, and `local` has the sets of the table around it.
    """

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self.named_dictionary: int | None = None  # the first id that a field list of the payload names

    def message(self, header: Header, depth: int) -> model.Message:
        """Give the message of a header its payload and its attributes."""
        message, scope, payload = header.message, self._scope, None
        if header.payload_type == DataType.MAP and depth + 1 == PAYLOAD_DEPTH:
            payload = read_map(header.payload, scope.readers[1], scope.is_portable)
        message.payload = (
            self.value(header.payload_type, header.payload, depth + 1) if payload is None else payload
        )
        if header.attributes:
            own = Parser(self._scope)  # The attributes do not name the stream's dictionary.
            message.attributes = own.value(header.attributes_type, header.attributes, depth + 1)
        if isinstance(message, (model.Request, model.Close)):
            views_and_batches.from_payload(message, header.flags)
        return message

    def value(self, data_type: int, data: bytes, depth: int, local: Sets = NO_SETS) -> Value:
        if not data or data_type == DataType.NO_DATA:
            return None
        if data_type not in CONTAINERS:
            return read_payload(data_type, data)
        if depth > MAX_DEPTH and data_type != DataType.ARRAY:
            raise WireError(TOO_DEEP)
        match data_type:
            case DataType.FIELD_LIST:
                return self._field_list(data, depth, local)
            case DataType.ELEMENT_LIST:
                return self._element_list(data, depth, local)
            case DataType.ARRAY:
                return read_array(data)
            case DataType.MSG:
                return Parser(self._scope).message(read_header(data), depth)
        return self._table(data_type, data, depth)

    def _field_list(self, data: bytes, depth: int, local: Sets) -> model.FieldList:
        cursor, scope = Cursor(data, "a field list"), self._scope
        flags, number = cursor.u8(), None
        if flags & INFO:
            info = Cursor(cursor.bytes8(), "a list's info")
            dictionary_id, number = info.i15(), info.i16()
            scope = scope.scopes[dictionary_id]
            if self.named_dictionary is None:
                self.named_dictionary = dictionary_id
        members = _set_data(cursor, flags, local.fields, scope.scopes.sets.fields) if flags & SET_DATA else []
        is_portable = self._scope.is_portable and not flags & SET_DATA
        if not flags & STANDARD_DATA:
            cursor.finish()
        elif (
            not members
            and (fields := scope.reader_at(depth).read(data, cursor.at, number, is_portable)) is not None
        ):
            return fields
        else:
            try:
                members += [(fid, 0, value) for fid, value in entries_of(data, cursor.at)]
            except ValueError as error:
                raise cursor.fault(*error.args) from None
        return scope.irregular_list(members, number, depth, data if is_portable else None)

    def _element_list(self, data: bytes, depth: int, local: Sets) -> model.ElementList:
        cursor, shared = Cursor(data, "an element list"), self._scope.scopes.sets
        flags = cursor.u8()
        number = Cursor(cursor.bytes8(), "a list's info").i16() if flags & INFO else None
        members = _set_data(cursor, flags, local.elements, shared.elements) if flags & SET_DATA else []
        for _ in range(cursor.u16() if flags & STANDARD_DATA else 0):
            name, data_type = cursor.name15(), ordinary_type(cursor.u8())
            members.append((name, data_type, b"" if data_type == DataType.NO_DATA else cursor.bytes16()))
        cursor.finish()
        is_portable = self._scope.is_portable and not flags & SET_DATA
        values, types = DecodedValues(data if is_portable else None, None, number), {}
        for name, data_type, value in members:
            types[name] = _DATA_TYPES.get(data_type) or DataType.BUFFER
            if data_type in CONTAINERS:
                values[name] = self.value(data_type, value, depth + 1)
            else:
                values[name] = read_primitive(data_type, value)
        return model.ElementList.from_typed(values, types, number)

    def _table(self, data_type: int, data: bytes, depth: int) -> model.Table:
        kind = TABLES[data_type]
        cursor = Cursor(data, kind.name)
        flags = cursor.u8()
        key_type = ordinary_type(cursor.u8()) if data_type == DataType.MAP else DataType.UINT
        if key_type not in PRIMITIVES:
            raise cursor.fault(f"has keys of the type {key_type}")
        content = cursor.container_type()
        key_field_id = cursor.i16() if flags & kind.key_field else None
        local = sets.read_local(cursor.bytes15(), content) if flags & kind.sets else NO_SETS
        summary = self.value(content, cursor.bytes15(), depth + 1, local) if flags & kind.summary else None
        is_small, hint = data_type == DataType.FILTER_LIST, None
        if flags & kind.hint:
            hint = cursor.u8() if is_small else cursor.u30()
        count = cursor.u8() if is_small else cursor.u16()
        if data_type != DataType.SERIES:
            head = _Head(kind, flags, key_type, content, local)
            entries = DecodedEntries([self._entry(cursor, head, depth + 1) for _ in range(count)], content)
        elif content != DataType.NO_DATA:
            rows = [self.value(content, cursor.bytes16(), depth + 1, local) for _ in range(count)]
            entries = DecodedEntries(rows, content)
        elif count <= MAX_EMPTY_ROWS:
            entries = DecodedEntries(_empty_rows(count), content)
        else:
            raise cursor.fault(f"has more than {MAX_EMPTY_ROWS} rows of no data")
        cursor.finish()
        table: model.Table
        match data_type:
            case DataType.MAP:
                table = model.Map(entries, summary, _DATA_TYPES[key_type], hint, key_field_id)
            case DataType.SERIES:
                table = model.Series(entries, summary, hint)
            case DataType.VECTOR:
                table = model.Vector(entries, summary, bool(flags & kind.sortable), hint)
            case _:
                table = model.FilterList(entries, hint)
        if self._scope.is_portable:
            entries.keep_bytes(data, table)
        return table

    def _entry(self, cursor: Cursor, head: _Head, depth: int) -> model.Entry:
        kind, flags, key_type, content, local = head
        first = cursor.u8()
        number = first & _ACTION_BITS
        if not 0 < number <= len(kind.actions):
            raise cursor.fault(f"has an entry with the unknown action {number}")
        action = kind.actions[number - 1]
        # An index or an id comes before the permission data, and a key comes after.
        entry: model.Entry
        if isinstance(action, MapAction):
            entry = model.MapEntry(action, None)
        elif isinstance(action, VectorAction):
            entry = model.VectorEntry(action, cursor.u30())
        else:
            entry = model.FilterEntry(FilterAction(action), cursor.u8())
            content = cursor.container_type() if first & ENTRY_TYPE else content
        if flags & kind.permissions and first & ENTRY_PERMISSION:
            entry.permission_data = cursor.bytes15()
        if isinstance(entry, model.MapEntry):
            entry.key = read_primitive(key_type, cursor.bytes15())
        if action not in kind.without_value and content != DataType.NO_DATA:
            entry.value = self.value(content, cursor.bytes16(), depth, local)
        return entry


def read_nested(scope: Scope, data_type: int, depth: int, data: bytes) -> Value:
    """Read the container in a field of a list at this depth. If it is malformed, the field stays bytes."""
    try:
        return Parser(scope).value(data_type, data, depth + 1)
    except WireError:
        return data


# These rows take no bytes, so they are shared: a small message must not be able to fill the memory.
@cache
def _empty_rows(count: int) -> tuple[None, ...]:
    return (None,) * count


def _set_data(
    cursor: Cursor, flags: int, local: Mapping[int, Layout[Key]], shared: Mapping[int, Layout[Key]]
) -> list[Member[Key]]:
    set_id = cursor.u15() if flags & SET_ID else 0
    layout = (local if set_id <= sets.LAST_LOCAL_ID else shared).get(set_id)
    if layout is None:
        raise cursor.fault(f"uses the set {set_id}, which is not defined")
    return sets.split(cursor.bytes15() if flags & STANDARD_DATA else cursor.rest(), layout)
