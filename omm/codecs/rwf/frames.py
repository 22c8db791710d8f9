"""Cuts one container into the bytes of its parts, and raises `WireError` if they do not add up."""

from typing import Any

from omm.codecs.rwf import kinds
from omm.codecs.rwf.lengths import Cursor
from omm.codecs.rwf.primitives import PRIMITIVES
from omm.codecs.rwf.sets import LAST_LOCAL_ID, Member, Sets, local_sets, split_set

INFO, SET_DATA, SET_ID, STANDARD_DATA = 1, 2, 4, 8  # the flags of a list
SET_DEFINITIONS, SUMMARY, PERMISSIONS, HINT, KEY_FIELD, SORTABLE = 1, 2, 4, 8, 16, 16  # of a map or vector
SERIES_HINT = 4
FILTER_PERMISSIONS, FILTER_HINT = 1, 2
ENTRY_PERMISSION, ENTRY_TYPE = 0x10, 0x20  # beside an entry's action

NO_SETS: Sets = {}
Row = tuple[int, Any, bytes | None, int, bytes]  # action, place, permission data, type and bytes of the value


class ListFrame:
    """A field list or an element list. A field that is not in a set has the type 0."""

    __slots__ = ("dictionary_id", "has_set", "members", "number")

    def __init__(self) -> None:
        self.dictionary_id: int | None = None
        self.number: int | None = None
        self.has_set = False
        self.members: list[Member] = []


class TableFrame:
    """A map, a series, a vector or a filter list."""

    __slots__ = ("content", "hint", "key_field_id", "key_type", "rows", "sets", "sortable", "summary")

    def __init__(self) -> None:
        self.content = kinds.NO_DATA
        self.key_type = 0
        self.key_field_id: int | None = None
        self.hint: int | None = None
        self.sortable = False
        self.sets = NO_SETS
        self.summary = b""
        self.rows: list[Row] = []


def split_list(data: bytes, named: bool, local: Sets, shared: Sets) -> ListFrame:
    cursor, frame = Cursor(data, "an element list" if named else "a field list"), ListFrame()
    flags = cursor.u8()
    if flags & INFO:
        info = Cursor(cursor.bytes8(), "a list's info")
        frame.dictionary_id = None if named else info.i15()
        frame.number = info.i16()
    if flags & SET_DATA:
        set_id = cursor.u15() if flags & SET_ID else 0
        layout = (local if set_id <= LAST_LOCAL_ID else shared).get(set_id)
        if layout is None:
            raise cursor.fault(f"uses the set {set_id}, which is not defined")
        frame.has_set = True
        frame.members = split_set(cursor.bytes15() if flags & STANDARD_DATA else cursor.rest(), layout)
    if flags & STANDARD_DATA:
        members = frame.members
        for _ in range(cursor.u16()):
            if named:
                name, kind = kinds.text_of(cursor.bytes15()), kinds.BASE[cursor.u8()]
                members.append((name, kind, b"" if kind == kinds.NO_DATA else cursor.bytes16()))
            else:
                members.append((cursor.i16(), 0, cursor.bytes16()))
    cursor.finish()
    return frame


def container_type(cursor: Cursor) -> int:
    number = cursor.u8()
    if number > 127:
        raise cursor.fault(f"has the container type {number + 128}")
    return number + 128


def split_table(kind: int, data: bytes) -> TableFrame:
    frame = TableFrame()
    if kind == kinds.MAP:
        cursor = Cursor(data, "a map")
        _split_map(cursor, frame)
    elif kind == kinds.SERIES:
        cursor = Cursor(data, "a series")
        _split_series(cursor, frame)
    elif kind == kinds.VECTOR:
        cursor = Cursor(data, "a vector")
        _split_vector(cursor, frame)
    else:
        cursor = Cursor(data, "a filter list")
        _split_filter_list(cursor, frame)
    cursor.finish()
    return frame


def _head(cursor: Cursor, frame: TableFrame, flags: int, hint_flag: int) -> int:
    """Read on to the count of entries, and return it."""
    if flags & SET_DEFINITIONS:
        definitions = cursor.bytes15()
        if definitions and frame.content in (kinds.FIELD_LIST, kinds.ELEMENT_LIST):
            frame.sets = local_sets(definitions, frame.content == kinds.ELEMENT_LIST)
    if flags & SUMMARY:
        frame.summary = cursor.bytes15()
    if flags & hint_flag:
        frame.hint = cursor.u30()
    return cursor.u16()


def _action(cursor: Cursor, first: int, last: int) -> int:
    if not 0 < first & 0xF <= last:
        raise cursor.fault(f"has an entry with the unknown action {first & 0xF}")
    return first & 0xF


def _split_map(cursor: Cursor, frame: TableFrame) -> None:
    flags = cursor.u8()
    frame.key_type = kinds.BASE[cursor.u8()]
    if frame.key_type not in PRIMITIVES:
        raise cursor.fault(f"has keys of the type {frame.key_type}")
    content = frame.content = container_type(cursor)
    if flags & KEY_FIELD:
        frame.key_field_id = cursor.i16()
    for _ in range(_head(cursor, frame, flags, HINT)):
        first = cursor.u8()
        action = _action(cursor, first, 3)
        permission = cursor.bytes15() if flags & PERMISSIONS and first & ENTRY_PERMISSION else None
        key = cursor.bytes15()
        value = b"" if action == 3 or content == kinds.NO_DATA else cursor.bytes16()
        frame.rows.append((action, key, permission, content, value))


def _split_series(cursor: Cursor, frame: TableFrame) -> None:
    flags = cursor.u8()
    content = frame.content = container_type(cursor)
    count = _head(cursor, frame, flags, SERIES_HINT)
    if content == kinds.NO_DATA and count > kinds.MAX_EMPTY_ROWS:
        raise cursor.fault(f"has more than {kinds.MAX_EMPTY_ROWS} rows of no data")
    for _ in range(count):
        frame.rows.append((0, None, None, content, b"" if content == kinds.NO_DATA else cursor.bytes16()))


def _split_vector(cursor: Cursor, frame: TableFrame) -> None:
    flags = cursor.u8()
    content = frame.content = container_type(cursor)
    frame.sortable = bool(flags & SORTABLE)
    for _ in range(_head(cursor, frame, flags, HINT)):
        first = cursor.u8()
        action, index = _action(cursor, first, 5), cursor.u30()
        permission = cursor.bytes15() if flags & PERMISSIONS and first & ENTRY_PERMISSION else None
        value = b"" if action == 3 or action == 5 or content == kinds.NO_DATA else cursor.bytes16()
        frame.rows.append((action, index, permission, content, value))


def _split_filter_list(cursor: Cursor, frame: TableFrame) -> None:
    flags = cursor.u8()
    frame.content = container_type(cursor)
    if flags & FILTER_HINT:
        frame.hint = cursor.u8()
    for _ in range(cursor.u8()):
        first = cursor.u8()
        action, number = _action(cursor, first, 3), cursor.u8()
        content = container_type(cursor) if first & ENTRY_TYPE else frame.content
        permission = cursor.bytes15() if flags & FILTER_PERMISSIONS and first & ENTRY_PERMISSION else None
        value = b"" if action == 3 or content == kinds.NO_DATA else cursor.bytes16()
        frame.rows.append((action, number, permission, content, value))
