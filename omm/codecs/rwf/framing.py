"""Cuts a message into frames, each of which knows where the parts of one container are.

This checks all of a message's framing, and raises `WireError` if it does not add up, so that reading the frames later
cannot fail. It needs no dictionary: only a dictionary says that a field holds a container, so that one is cut when
the field is read.
"""

from collections.abc import Mapping
from typing import NamedTuple

import attrs

from omm._kernels import FieldIndex
from omm.codecs.errors import WireError
from omm.codecs.limits import MAX_DEPTH, TOO_DEEP
from omm.codecs.rwf.arrays import read_array
from omm.codecs.rwf.headers import Header, read_header
from omm.codecs.rwf.lengths import Cursor
from omm.codecs.rwf.primitives import PRIMITIVES, read_payload, read_primitive
from omm.codecs.rwf.sets import (
    LAST_LOCAL_ID,
    NO_SETS,
    Key,
    Layout,
    Member,
    Sets,
    ordinary_type,
    read_local_sets,
    split_set,
)
from omm.model import Array, DataType, FilterAction, MapAction, Primitive, VectorAction

MAX_BYTES = 1 << 26  # of one message
MAX_EMPTY_ROWS = 255  # of a series with no data, whose rows take no bytes

# The flags of a field list or an element list.
INFO, SET_DATA, SET_ID, STANDARD_DATA = 1, 2, 4, 8
# The flags of a map or a vector. A series has the first two, and its own flag for the hint.
SET_DEFINITIONS, SUMMARY, PERMISSIONS, HINT = 1, 2, 4, 8
MAP_KEY_FIELD, VECTOR_SORTABLE, SERIES_HINT = 16, 16, 4
# The flags of a filter list.
FILTER_PERMISSIONS, FILTER_HINT = 1, 2
# The flags that share a byte with an entry's action.
ENTRY_PERMISSION, ENTRY_TYPE = 0x10, 0x20

# The actions of each table by their numbers, and those whose entries have no value.
ACTIONS: dict[int, dict[int, int]] = {
    table: {action: action for action in actions}
    for table, actions in (
        (DataType.MAP, MapAction),
        (DataType.VECTOR, VectorAction),
        (DataType.FILTER_LIST, FilterAction),
    )
}
NO_VALUE: dict[int, set[int]] = {
    DataType.MAP: {MapAction.DELETE},
    DataType.VECTOR: {VectorAction.CLEAR, VectorAction.DELETE},
    DataType.FILTER_LIST: {FilterAction.CLEAR},
}
_TABLES: dict[int, str] = {
    DataType.MAP: "a map",
    DataType.SERIES: "a series",
    DataType.VECTOR: "a vector",
    DataType.FILTER_LIST: "a filter list",
}
FRAMED = frozenset((DataType.ARRAY, DataType.FIELD_LIST, DataType.ELEMENT_LIST, DataType.MSG, *_TABLES))
_NO_ENTRIES = FieldIndex(bytes(2), 0)


@attrs.define
class FieldFrame:
    data: bytes
    depth: int
    dictionary_id: int | None
    number: int | None
    set_members: list[Member[int]] | None
    index: FieldIndex  # of the entries that are not set data


@attrs.define
class ElementFrame:
    data: bytes
    number: int | None
    has_set: bool
    elements: list[tuple[str, int, "Frame"]]


class Row(NamedTuple):
    action: int
    place: bytes | int  # a map's key, a vector's index or a filter's id
    permission_data: bytes | None
    value: "Frame"


@attrs.define
class TableFrame:
    """A map, a series, a vector or a filter list. `content` is the type of its summary and its entries."""

    data_type: int
    data: bytes
    content: int = DataType.NO_DATA
    key_type: int = DataType.UNKNOWN
    key_field_id: int | None = None
    hint: int | None = None
    sortable: bool = False
    summary: "Frame" = None
    rows: list[Row] = attrs.Factory(list)


@attrs.define
class MessageFrame:
    header: Header
    attributes: "Frame"
    payload: "Frame"


# A value that cannot hold a field needs no dictionary, so it is read at once and stands for its own frame.
Frame = FieldFrame | ElementFrame | TableFrame | MessageFrame | Array | Primitive | None


class Framer:
    """Cuts the messages of a connection that has these global sets."""

    def __init__(self, global_sets: Sets) -> None:
        self._global_sets = global_sets

    def message(self, data: bytes, depth: int = 1) -> MessageFrame:
        header = read_header(data)
        attributes = self.payload(header.attributes_type, header.attributes, depth + 1)
        return MessageFrame(header, attributes, self.payload(header.payload_type, header.payload, depth + 1))

    def payload(self, data_type: int, data: bytes, depth: int, local_sets: Sets = NO_SETS) -> Frame:
        """Cut a container that lies at this depth. `local_sets` are those of the table that it lies in."""
        if not data or data_type == DataType.NO_DATA:
            return None
        if data_type not in FRAMED:
            return read_payload(data_type, data)
        if depth > MAX_DEPTH and data_type != DataType.ARRAY:
            raise WireError(TOO_DEEP)
        match data_type:
            case DataType.FIELD_LIST:
                return self._field_list(data, depth, local_sets)
            case DataType.ELEMENT_LIST:
                return self._element_list(data, depth, local_sets)
            case DataType.ARRAY:
                return read_array(data)
            case DataType.MSG:
                return self.message(data, depth)
        return self._table(data_type, data, depth)

    def _field_list(self, data: bytes, depth: int, local_sets: Sets) -> FieldFrame:
        cursor = Cursor(data, "a field list")
        flags, dictionary_id, number = cursor.u8(), None, None
        if flags & INFO:
            info = Cursor(cursor.bytes8(), "a list's info")
            dictionary_id, number = info.i15(), info.i16()
        members = _set_data(cursor, flags, local_sets.fields, self._global_sets.fields)
        if not flags & STANDARD_DATA:
            cursor.finish()
            return FieldFrame(data, depth, dictionary_id, number, members, _NO_ENTRIES)
        try:
            index = FieldIndex(data, cursor.at)
        except ValueError as error:
            raise cursor.fault(*error.args) from None
        return FieldFrame(data, depth, dictionary_id, number, members, index)

    def _element_list(self, data: bytes, depth: int, local_sets: Sets) -> ElementFrame:
        cursor = Cursor(data, "an element list")
        flags = cursor.u8()
        number = Cursor(cursor.bytes8(), "a list's info").i16() if flags & INFO else None
        members = _set_data(cursor, flags, local_sets.elements, self._global_sets.elements) or []
        for _ in range(cursor.u16() if flags & STANDARD_DATA else 0):
            name, data_type = cursor.name15(), ordinary_type(cursor.u8())
            members.append((name, data_type, b"" if data_type == DataType.NO_DATA else cursor.bytes16()))
        cursor.finish()
        elements = [(name, kind, self._element(kind, value, depth + 1)) for name, kind, value in members]
        return ElementFrame(data, number, bool(flags & SET_DATA), elements)

    def _element(self, data_type: int, data: bytes, depth: int) -> Frame:
        return (
            self.payload(data_type, data, depth) if data_type in FRAMED else read_primitive(data_type, data)
        )

    def _table(self, data_type: int, data: bytes, depth: int) -> TableFrame:
        cursor, frame = Cursor(data, _TABLES[data_type]), TableFrame(data_type, data)
        flags = cursor.u8()
        match data_type:
            case DataType.MAP:
                self._map(cursor, flags, frame, depth + 1)
            case DataType.SERIES:
                self._series(cursor, flags, frame, depth + 1)
            case DataType.VECTOR:
                self._vector(cursor, flags, frame, depth + 1)
            case _:
                self._filter_list(cursor, flags, frame, depth + 1)
        cursor.finish()
        return frame

    # From here on, `depth` is that of the table's entries.

    def _map(self, cursor: Cursor, flags: int, frame: TableFrame, depth: int) -> None:
        frame.key_type = ordinary_type(cursor.u8())
        if frame.key_type not in PRIMITIVES:
            raise cursor.fault(f"has keys of the type {frame.key_type}")
        frame.content = cursor.container_type()
        frame.key_field_id = cursor.i16() if flags & MAP_KEY_FIELD else None
        sets = self._head(cursor, flags, HINT, frame, depth)
        for _ in range(cursor.u16()):
            entry_flags, action = _action(cursor, frame)
            permission = cursor.bytes15() if flags & PERMISSIONS and entry_flags & ENTRY_PERMISSION else None
            key = cursor.bytes15()
            value = (
                None
                if action in NO_VALUE[frame.data_type]
                else self._value(cursor, frame.content, depth, sets)
            )
            frame.rows.append(Row(action, key, permission, value))

    def _series(self, cursor: Cursor, flags: int, frame: TableFrame, depth: int) -> None:
        frame.content = cursor.container_type()
        sets, count = self._head(cursor, flags, SERIES_HINT, frame, depth), cursor.u16()
        if frame.content == DataType.NO_DATA and count > MAX_EMPTY_ROWS:
            raise cursor.fault(f"has more than {MAX_EMPTY_ROWS} rows of no data")
        for number in range(count):
            frame.rows.append(Row(0, number, None, self._value(cursor, frame.content, depth, sets)))

    def _vector(self, cursor: Cursor, flags: int, frame: TableFrame, depth: int) -> None:
        frame.content, frame.sortable = cursor.container_type(), bool(flags & VECTOR_SORTABLE)
        sets = self._head(cursor, flags, HINT, frame, depth)
        for _ in range(cursor.u16()):
            (entry_flags, action), index = _action(cursor, frame), cursor.u30()
            permission = cursor.bytes15() if flags & PERMISSIONS and entry_flags & ENTRY_PERMISSION else None
            value = (
                None
                if action in NO_VALUE[frame.data_type]
                else self._value(cursor, frame.content, depth, sets)
            )
            frame.rows.append(Row(action, index, permission, value))

    def _filter_list(self, cursor: Cursor, flags: int, frame: TableFrame, depth: int) -> None:
        frame.content = cursor.container_type()
        frame.hint = cursor.u8() if flags & FILTER_HINT else None
        for _ in range(cursor.u8()):
            (entry_flags, action), number = _action(cursor, frame), cursor.u8()
            content = cursor.container_type() if entry_flags & ENTRY_TYPE else frame.content
            permission = (
                cursor.bytes15() if flags & FILTER_PERMISSIONS and entry_flags & ENTRY_PERMISSION else None
            )
            value = (
                None if action in NO_VALUE[frame.data_type] else self._value(cursor, content, depth, NO_SETS)
            )
            frame.rows.append(Row(action, number, permission, value))

    def _head(self, cursor: Cursor, flags: int, hint_flag: int, frame: TableFrame, depth: int) -> Sets:
        """Read the summary and the hint into the frame, and return the table's own sets."""
        sets = read_local_sets(cursor.bytes15(), frame.content) if flags & SET_DEFINITIONS else NO_SETS
        if flags & SUMMARY:
            frame.summary = self.payload(frame.content, cursor.bytes15(), depth, sets)
        frame.hint = cursor.u30() if flags & hint_flag else None
        return sets

    def _value(self, cursor: Cursor, content: int, depth: int, sets: Sets) -> Frame:
        return None if content == DataType.NO_DATA else self.payload(content, cursor.bytes16(), depth, sets)


def _set_data(
    cursor: Cursor, flags: int, local: Mapping[int, Layout[Key]], shared: Mapping[int, Layout[Key]]
) -> list[Member[Key]] | None:
    if not flags & SET_DATA:
        return None
    set_id = cursor.u15() if flags & SET_ID else 0
    layout = (local if set_id <= LAST_LOCAL_ID else shared).get(set_id)
    if layout is None:
        raise cursor.fault(f"uses the set {set_id}, which is not defined")
    return split_set(cursor.bytes15() if flags & STANDARD_DATA else cursor.rest(), layout)


def _action(cursor: Cursor, frame: TableFrame) -> tuple[int, int]:
    """Read the first byte of an entry, and return it with the action that it names."""
    first = cursor.u8()
    action = ACTIONS[frame.data_type].get(first & 0xF)
    if action is None:
        raise cursor.fault(f"has an entry with the unknown action {first & 0xF}")
    return first, action


def named_dictionary(frame: Frame) -> int | None:
    """Return the first dictionary id that a field list in a payload names. A nested message does not count."""
    if isinstance(frame, FieldFrame):
        return frame.dictionary_id
    parts: list[Frame] = []
    if isinstance(frame, ElementFrame):
        parts = [value for _, _, value in frame.elements]
    elif isinstance(frame, TableFrame):
        parts = [frame.summary, *(row.value for row in frame.rows)]
    return next((found for found in map(named_dictionary, parts) if found is not None), None)
