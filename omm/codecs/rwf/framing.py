"""Cuts a message into frames, each of which knows where the parts of one container are.

This checks all of a message's framing, and raises `WireError` if it does not add up, so that reading the frames later
cannot fail. It needs no dictionary: only a dictionary says that a field holds a container, so that one is cut when
the field is read.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import attrs

from omm._kernels import FieldIndex
from omm.codecs.errors import MAX_DEPTH, TOO_DEEP, WireError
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

# These are the flags of a field list or an element list.
INFO, SET_DATA, SET_ID, STANDARD_DATA = 1, 2, 4, 8
# An entry of a table has these in its first byte, above its action.
ENTRY_PERMISSION, ENTRY_TYPE = 0x10, 0x20
ACTION_BITS = 0xF


class TableFlags(NamedTuple):
    """The flag for each part of one kind of table. It is 0 for a part that this kind cannot have."""

    name: str
    has_value: Mapping[int, bool]  # whether an entry has a value, for each of the table's actions
    set_definitions: int = 1
    summary: int = 2
    permissions: int = 4
    hint: int = 8
    key_field: int = 0
    sortable: int = 0


TABLES: dict[int, TableFlags] = {
    DataType.MAP: TableFlags(
        "a map", {each: each is not MapAction.DELETE for each in MapAction}, key_field=16
    ),
    DataType.SERIES: TableFlags("a series", {}, permissions=0, hint=4),
    DataType.VECTOR: TableFlags(
        "a vector",
        {each: each not in (VectorAction.CLEAR, VectorAction.DELETE) for each in VectorAction},
        sortable=16,
    ),
    DataType.FILTER_LIST: TableFlags(
        "a filter list",
        {each: each is not FilterAction.CLEAR for each in FilterAction},
        set_definitions=0,
        summary=0,
        permissions=1,
        hint=2,
    ),
}
FRAMED = frozenset((DataType.ARRAY, DataType.FIELD_LIST, DataType.ELEMENT_LIST, DataType.MSG, *TABLES))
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
    """An entry of a table. The row of a series has only a value."""

    value: "Frame"
    action: int = 0
    place: bytes | int = 0  # a map's key, a vector's index or a filter's id
    permission_data: bytes | None = None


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
    rows: Sequence[Row] = ()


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
        if data_type in FRAMED:
            return self.payload(data_type, data, depth)
        return read_primitive(data_type, data)

    def _table(self, data_type: int, data: bytes, depth: int) -> TableFrame:
        known, frame = TABLES[data_type], TableFrame(data_type, data)
        cursor = Cursor(data, known.name)
        flags = cursor.u8()
        if data_type == DataType.MAP:
            frame.key_type = ordinary_type(cursor.u8())
            if frame.key_type not in PRIMITIVES:
                raise cursor.fault(f"has keys of the type {frame.key_type}")
        frame.content, frame.sortable = cursor.container_type(), bool(flags & known.sortable)
        frame.key_field_id = cursor.i16() if flags & known.key_field else None
        sets = read_local_sets(cursor.bytes15(), frame.content) if flags & known.set_definitions else NO_SETS
        if flags & known.summary:
            frame.summary = self.payload(frame.content, cursor.bytes15(), depth + 1, sets)
        is_small = data_type == DataType.FILTER_LIST
        if flags & known.hint:
            frame.hint = cursor.u8() if is_small else cursor.u30()
        count = cursor.u8() if is_small else cursor.u16()
        if data_type != DataType.SERIES:
            has_permissions = bool(flags & known.permissions)
            frame.rows = [self._entry(cursor, frame, has_permissions, depth + 1, sets) for _ in range(count)]
        elif frame.content != DataType.NO_DATA:
            rows = (cursor.bytes16() for _ in range(count))
            frame.rows = [Row(self.payload(frame.content, row, depth + 1, sets)) for row in rows]
        elif count <= MAX_EMPTY_ROWS:
            frame.rows = _empty_rows(count)
        else:
            raise cursor.fault(f"has more than {MAX_EMPTY_ROWS} rows of no data")
        cursor.finish()
        return frame

    def _entry(self, cursor: Cursor, table: TableFrame, has_permissions: bool, depth: int, sets: Sets) -> Row:
        first, content = cursor.u8(), table.content
        action = first & ACTION_BITS
        has_value = TABLES[table.data_type].has_value.get(action)
        if has_value is None:
            raise cursor.fault(f"has an entry with the unknown action {action}")
        # An index or an id comes before the permission data, and a key comes after.
        number = None
        if table.data_type == DataType.VECTOR:
            number = cursor.u30()
        elif table.data_type == DataType.FILTER_LIST:
            number = cursor.u8()
            content = cursor.container_type() if first & ENTRY_TYPE else content
        permission_data = cursor.bytes15() if has_permissions and first & ENTRY_PERMISSION else None
        place = cursor.bytes15() if number is None else number
        data = cursor.bytes16() if has_value and content != DataType.NO_DATA else b""
        return Row(self.payload(content, data, depth, sets), action, place, permission_data)


# These rows take no bytes, so they are shared: a small message must not be able to fill the memory.
@cache
def _empty_rows(count: int) -> tuple[Row, ...]:
    return (Row(None),) * count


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
