# cython: binding=False, auto_pickle=False, boundscheck=False, wraparound=False
"""`updates.py` on C integers. That file states the interface. A map's entries stay bytes until they are read."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.object cimport PyObject_TypeCheck, PyTypeObject
from cpython.unicode cimport PyUnicode_DecodeASCII

from omm.codecs.rwf._kernels.fields_native cimport (
    Bytes,
    DecodedFields,
    FieldReader,
    is_regular,
    signed_at,
    unsigned_at,
)

include "omm/_kernels/objects.pxi"

import attrs

from omm.codecs.rwf import headers
from omm.codecs.rwf._kernels import updates as reference
from omm.codecs.rwf.contents import DecodedEntries
from omm.codecs.rwf.primitives import read_primitive
from omm.model import FieldList, Map, MapAction, MapEntry, Update
from omm.primitives import DataType

cdef enum:
    UPDATE = 4
    FIRST_ITEM_DOMAIN = 6
    FIELD_LIST = 4  # A container's type is sent less 128.
    MAP = 9
    PLAIN_LIST = 0x08
    NUMBERED_LIST = 0x090301  # with the length of its info, and the id of the standard dictionary
    DELETE = 3
    MOST_MEMBERS = 32

cdef enum:  # the flags of an update
    EXTENDED_HEADER = 0x1
    PERMISSION = 0x2
    KEY = 0x8
    SEQ_NUM = 0x10
    CONFLATION = 0x20
    POST_USER = 0x200

cdef enum:  # the flags of a key
    SERVICE_ID = 0x1
    NAME = 0x2
    NAME_TYPE = 0x4

cdef enum:  # the flags of a map
    SUMMARY = 0x2
    HINT = 0x8
    KEY_FIELD = 0x10

cdef type update_class = Update, map_class = <type>Map, entry_class = MapEntry
cdef type list_class = <type>FieldList, entries_class = <type>DecodedEntries
cdef Py_ssize_t MAX_BYTES = headers.MAX_BYTES
cdef tuple domains = tuple(headers.DOMAINS), update_types = tuple(headers.UPDATE_TYPES)
cdef tuple actions = (None, MapAction.UPDATE, MapAction.ADD, MapAction.DELETE)
cdef tuple key_types = tuple([reference.KEY_TYPES.get(number) for number in range(256)])
cdef object field_list_type = DataType.FIELD_LIST, map_type = DataType.MAP, buffer_type = DataType.BUFFER


cdef int find_slots(type kind, str names, Py_ssize_t* offsets) except -1:
    cdef Py_ssize_t index
    for index, name in enumerate(names.split()):
        offsets[index] = slot_offset(kind, name)
    return 0


cdef enum:
    DOMAIN, STREAM, UPDATE_TYPE, PAYLOAD, NUMBER, COUNT, TIME, LOCK, SERVICE, ITEM, ITEM_TYPE, FIRST_SWITCH

cdef Py_ssize_t[15] UPDATE_SLOTS
cdef Py_ssize_t[MOST_MEMBERS] ALL_SLOTS
cdef Py_ssize_t[5] MAP_SLOTS
cdef Py_ssize_t[6] ENTRIES_SLOTS
cdef Py_ssize_t[4] ENTRY_SLOTS
cdef Py_ssize_t[3] LIST_SLOTS
cdef int[4] SWITCHES = [0x40, 0x80, 0x100, 0x400]
cdef tuple defaults = tuple([each.default for each in attrs.fields(Update)][:MOST_MEMBERS])
find_slots(Update, " ".join([each.name for each in attrs.fields(Update)][:MOST_MEMBERS]), ALL_SLOTS)
find_slots(
    Update,
    "domain stream_id update_type payload seq_num conflation_count conflation_time permission_data"
    " service_id name name_type do_not_cache do_not_conflate do_not_ripple discardable",
    UPDATE_SLOTS,
)
find_slots(map_class, "entries summary total_count_hint key_type key_field_id", MAP_SLOTS)
find_slots(entries_class, "data head start dictionary parsed content", ENTRIES_SLOTS)
find_slots(MapEntry, "action key value permission_data", ENTRY_SLOTS)
find_slots(list_class, "values_by_id dictionary number", LIST_SLOTS)


# A read that passes the end of a cursor gives zero or no bytes, and marks the cursor as failed.

cdef struct Cursor:
    Bytes at
    Bytes end
    bint failed


cdef inline Cursor take(Cursor* cursor, Py_ssize_t size) noexcept:
    cdef Bytes first = cursor.at
    if size > cursor.end - first:
        cursor.failed, size = True, 0
    cursor.at += size
    return Cursor(first, first + size, cursor.failed)


cdef inline Py_ssize_t whole(Cursor* cursor, Py_ssize_t size) noexcept:
    """Read an integer of up to three bytes."""
    cdef Cursor part = take(cursor, size)
    return 0 if part.at == part.end else unsigned_at(part.at, size)


cdef inline Py_ssize_t u15(Cursor* cursor) noexcept:
    cdef Py_ssize_t first = whole(cursor, 1)
    return first if first < 0x80 else (first & 0x7F) << 8 | whole(cursor, 1)


cdef inline Py_ssize_t u16ob(Cursor* cursor) noexcept:
    cdef Py_ssize_t first = whole(cursor, 1)
    if first == 0xFF:
        cursor.failed = True
    return first if first < 0xFE else whole(cursor, 2)


cdef Py_ssize_t u30(Cursor* cursor) noexcept:
    cdef Py_ssize_t first = whole(cursor, 1), more = (first >> 7) | (first >> 5 & 2)
    return (first & 0x3F) << 8 * more | whole(cursor, more)


cdef inline bytes bytes_of(Cursor part):
    return PyBytes_FromStringAndSize(<const char*>part.at, part.end - part.at)


# Maps.

cdef inline bint is_plain(Cursor part) noexcept:
    """Tell whether these bytes are none at all, or a regular field list with nothing before its count."""
    return part.at == part.end or (part.at[0] == PLAIN_LIST and is_regular(part.at + 1, part.end))


cdef object plain_list(Cursor part, FieldReader reader, bint is_portable):
    return None if part.at == part.end else reader.field_list(bytes_of(part), 1, None, is_portable)


cdef inline int next_entry(Cursor* cursor, Cursor* key, Cursor* value) noexcept:
    """Return the action."""
    cdef int action = whole(cursor, 1) & 0xF
    key[0] = take(cursor, u15(cursor))
    value[0] = take(cursor, 0 if action == DELETE else u16ob(cursor))
    return action


@cython.final
@cython.no_gc
@cython.freelist(256)
cdef class Rows:
    """The checked entries of an ordinary map, which are made at each iteration. `source` keeps their bytes alive."""

    cdef bytes source
    cdef Cursor entries
    cdef Py_ssize_t count
    cdef FieldReader reader
    cdef object key_type
    cdef bint is_portable

    def __len__(self):
        return self.count

    def __iter__(self):
        cdef Cursor cursor = self.entries, key, value
        cdef list rows = []
        cdef Py_ssize_t _
        for _ in range(self.count):
            row = new_object(entry_class)
            set_slot(row, ENTRY_SLOTS[0], actions[next_entry(&cursor, &key, &value)])
            if self.key_type is buffer_type and key.at != key.end:
                set_slot(row, ENTRY_SLOTS[1], bytes_of(key))
            else:
                set_slot(row, ENTRY_SLOTS[1], read_primitive(self.key_type, bytes_of(key)))
            set_slot(row, ENTRY_SLOTS[2], plain_list(value, self.reader, self.is_portable))
            set_slot(row, ENTRY_SLOTS[3], None)
            rows.append(row)
        return iter(rows)


cdef object ordinary_map(bytes data, FieldReader reader, bint is_portable):
    cdef Bytes raw = data
    cdef Cursor cursor = Cursor(raw, raw + len(data), False), key, value
    cdef Py_ssize_t flags = whole(&cursor, 1), _
    key_type = key_types[whole(&cursor, 1)]
    if whole(&cursor, 1) != FIELD_LIST or flags & ~(SUMMARY | HINT | KEY_FIELD) or key_type is None:
        return None
    key_field_id = <object><short>whole(&cursor, 2) if flags & KEY_FIELD else None
    cdef Cursor summary_bytes = take(&cursor, u15(&cursor) if flags & SUMMARY else 0)
    hint = <object>u30(&cursor) if flags & HINT else None
    cdef Py_ssize_t start = cursor.at - raw
    cdef Rows rows = Rows.__new__(Rows)
    cdef Py_ssize_t count = whole(&cursor, 2)
    rows.entries = cursor
    for _ in range(count):
        if not 0 < next_entry(&cursor, &key, &value) <= DELETE or cursor.failed or not is_plain(value):
            return None
    if cursor.failed or cursor.at != cursor.end or not is_plain(summary_bytes):
        return None
    rows.source, rows.count, rows.reader, rows.key_type, rows.is_portable = data, count, reader, key_type, is_portable
    summary = plain_list(summary_bytes, reader, is_portable)
    entries, table = new_object(entries_class), new_object(map_class)
    set_slot(entries, ENTRIES_SLOTS[0], data if is_portable else None)
    set_slot(entries, ENTRIES_SLOTS[1], (summary, hint, key_type, key_field_id, map_type, None))
    set_slot(entries, ENTRIES_SLOTS[2], start)
    set_slot(entries, ENTRIES_SLOTS[3], reader.dictionary)
    set_slot(entries, ENTRIES_SLOTS[4], rows)
    set_slot(entries, ENTRIES_SLOTS[5], field_list_type)
    set_slot(table, MAP_SLOTS[0], entries)
    set_slot(table, MAP_SLOTS[1], summary)
    set_slot(table, MAP_SLOTS[2], hint)
    set_slot(table, MAP_SLOTS[3], key_type)
    set_slot(table, MAP_SLOTS[4], key_field_id)
    return table


def read_map(bytes data not None, FieldReader reader not None, bint is_portable):
    return ordinary_map(data, reader, is_portable)


# Updates.

cdef object ordinary_payload(Py_ssize_t data_type, Cursor part, FieldReader reader, FieldReader inner, bint is_portable):
    if data_type == MAP:
        return ordinary_map(bytes_of(part), inner, is_portable)
    if data_type != FIELD_LIST:
        return None
    if part.end - part.at > 5 and unsigned_at(part.at, 3) == NUMBERED_LIST and is_regular(part.at + 5, part.end):
        return reader.field_list(bytes_of(part), 5, signed_at(part.at + 3, 2), is_portable)
    return plain_list(part, reader, is_portable) if is_plain(part) else None


cdef int read_key(Cursor key, update) except -1:
    """Tell whether the key is an ordinary one, with nothing but a service and a name in ASCII."""
    cdef Py_ssize_t flags = u15(&key), index
    cdef Cursor name
    if flags & SERVICE_ID:
        set_slot(update, UPDATE_SLOTS[<int>SERVICE], u16ob(&key))
    if flags & NAME:
        name = take(&key, whole(&key, 1))
        for index in range(name.end - name.at):
            if name.at[index] & 0x80:
                return False
        if name.at != name.end or not flags & NAME_TYPE:
            text = PyUnicode_DecodeASCII(<const char*>name.at, name.end - name.at, NULL)
            set_slot(update, UPDATE_SLOTS[<int>ITEM], text)
        if flags & NAME_TYPE:
            set_slot(update, UPDATE_SLOTS[<int>ITEM_TYPE], whole(&key, 1))
    return not (key.failed or flags & ~(SERVICE_ID | NAME | NAME_TYPE))


cdef object ordinary_update(bytes data, FieldReader reader, FieldReader inner, bint is_portable):
    cdef Bytes raw = data
    cdef Py_ssize_t size = len(data), index
    if not 11 <= size <= MAX_BYTES or raw[2] != UPDATE or raw[3] < FIRST_ITEM_DOMAIN:
        return None
    cdef Cursor rest = Cursor(raw, raw + size, False)
    cdef Cursor header = take(&rest, whole(&rest, 2))
    take(&header, 6)
    cdef Py_ssize_t flags = u15(&header), payload_type = whole(&header, 1)
    if flags & (EXTENDED_HEADER | POST_USER):
        return None
    payload = ordinary_payload(payload_type, rest, reader, inner, is_portable)
    if payload is None:
        return None
    update = new_object(update_class)
    for index in range(len(defaults)):
        set_slot(update, ALL_SLOTS[index], defaults[index])
    set_slot(update, UPDATE_SLOTS[<int>PAYLOAD], payload)
    set_slot(update, UPDATE_SLOTS[<int>DOMAIN], domains[raw[3]])
    set_slot(update, UPDATE_SLOTS[<int>STREAM], signed_at(raw + 4, 4))
    set_slot(update, UPDATE_SLOTS[<int>UPDATE_TYPE], update_types[whole(&header, 1)])
    if flags & SEQ_NUM:
        index = whole(&header, 2)
        set_slot(update, UPDATE_SLOTS[<int>NUMBER], <unsigned long>index << 16 | <unsigned long>whole(&header, 2))
    if flags & ~SEQ_NUM:
        if flags & CONFLATION:
            set_slot(update, UPDATE_SLOTS[<int>COUNT], u15(&header))
            set_slot(update, UPDATE_SLOTS[<int>TIME], whole(&header, 2))
        if flags & PERMISSION:
            set_slot(update, UPDATE_SLOTS[<int>LOCK], bytes_of(take(&header, u15(&header))))
        if flags & KEY and not read_key(take(&header, u15(&header)), update):
            return None
        for index in range(4):
            if flags & SWITCHES[index]:
                set_slot(update, UPDATE_SLOTS[<int>FIRST_SWITCH + index], True)
    return None if header.failed else update


def read_update(bytes data not None, readers, bint is_portable):
    return ordinary_update(data, <FieldReader?>readers[0], <FieldReader?>readers[1], is_portable)


def take_updates(inbox, Py_ssize_t limit, readers, bint is_portable, apart):
    cdef FieldReader reader = <FieldReader?>readers[0], inner = <FieldReader?>readers[1]
    cdef list updates = []
    cdef bint has_others = bool(apart)
    cdef Py_ssize_t _
    remove = inbox.popleft
    for _ in range(min(limit, len(inbox))):
        data = inbox[0]
        update = ordinary_update(<bytes>data, reader, inner, is_portable) if type(data) is bytes else None
        if update is None or (has_others and get_slot(update, UPDATE_SLOTS[<int>STREAM]) in apart):
            break
        updates.append(update)
        remove()
    return updates


def original_bytes(container):
    cdef DecodedFields fields
    cdef int index
    if type(container) is map_class:
        entries = get_slot(container, MAP_SLOTS[0])
        if type(entries) is not entries_class:
            return None
        head = get_slot(entries, ENTRIES_SLOTS[1])
        if type(head) is tuple and len(<tuple>head) > 4 and (<tuple>head)[4] is map_type:
            for index in range(4):
                if get_slot(container, MAP_SLOTS[index + 1]) is not (<tuple>head)[index]:
                    break
            else:
                return get_slot(entries, ENTRIES_SLOTS[0])
    elif PyObject_TypeCheck(container, <PyTypeObject*>list_class):
        values = get_slot(container, LIST_SLOTS[0])
        if type(values) is DecodedFields:
            fields = <DecodedFields>values
            if fields.dictionary is not get_slot(container, LIST_SLOTS[1]):
                return None
            return fields.data if fields.number == get_slot(container, LIST_SLOTS[2]) else None
        if type(values) is dict:
            return None
    return reference.original_bytes(container)
