# cython: binding=False, auto_pickle=False
"""`writer.py` on C integers. That file states the interface, and docs/internals/rwf.md the format.

Each `put_` function appends to an `Output`. It returns 1, or 0 if the value is one for the general encoder.
"""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize, PyBytes_GET_SIZE
from cpython.long cimport PyLong_AsLongLongAndOverflow, PyLong_Check
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.stdint cimport INT32_MAX, INT32_MIN, INT64_MAX, int64_t, uint64_t
from libc.string cimport memcpy, memmove

include "omm/_kernels/objects.pxi"

import datetime
from decimal import Decimal

from omm import model, primitives
from omm.codecs.rwf import headers
from omm.codecs.rwf._kernels import updates_native
from omm.dictionary import Dictionary, FieldDef
from omm.domains import level_changes

cdef extern from "Python.h":
    bint PyUnicode_IS_ASCII(object text)

cdef enum:
    INT = 3, UINT = 4, REAL = 8, DATE = 9, TIME = 10, ENUM = 14, ASCII = 17, UTF8 = 18, NO_DATA = 128
    FIELD_LIST = 132, MAP = 137
    DELETE = 3
    QUOTE_DATE = 3386, ORDER_PRC = 3427, ORDER_SIDE = 3428, ORDER_SIZE = 3429, NO_ORD = 3430
    QUOTIM_MS = 3855, QUOTIM_NS = 14265
    FIRST_ITEM_DOMAIN = 6
    SMALL = 1024

cdef object original_bytes = updates_native.original_bytes
cdef Py_ssize_t MAX_BYTES = headers.MAX_BYTES
cdef int64_t DAY = 86_400_000_000_000
cdef type decimal_class = Decimal, date_class = datetime.date, Time = <type>primitives.Time
cdef type dictionary_class = Dictionary, field_class = FieldDef
cdef type Container = <type>model.Container, Update = <type>model.Update, FieldList = <type>model.FieldList
cdef type Map = <type>model.Map, MapEntry = <type>model.MapEntry, MapAction = <type>model.MapAction
cdef type LevelChange = <type>level_changes.LevelChange, LevelEntries = <type>level_changes.LevelEntries
cdef type QuoteTime = <type>level_changes.QuoteTime

cdef Py_ssize_t FIELD_TYPE = slot_offset(field_class, "type")
cdef Py_ssize_t VALUES = slot_offset(FieldList, "values_by_id"), NUMBER = slot_offset(FieldList, "number")
cdef Py_ssize_t DICTIONARY = slot_offset(FieldList, "dictionary")
cdef Py_ssize_t PAYLOAD = slot_offset(Update, "payload"), STREAM_ID = slot_offset(Update, "stream_id")
cdef Py_ssize_t UPDATE_TYPE = slot_offset(Update, "update_type"), SEQ_NUM = slot_offset(Update, "seq_num")
cdef Py_ssize_t COUNT = slot_offset(Update, "conflation_count"), PERMISSION = slot_offset(Update, "permission_data")
cdef Py_ssize_t[4] SWITCHES = [
    slot_offset(Update, "do_not_cache"), slot_offset(Update, "do_not_conflate"),
    slot_offset(Update, "do_not_ripple"), slot_offset(Update, "discardable"),
]
cdef int[4] SWITCH_FLAGS = [0x40, 0x80, 0x100, 0x400]
cdef Py_ssize_t[4] RARE_MEMBERS = [
    slot_offset(Update, "identifier"), slot_offset(Update, "attributes"),
    slot_offset(Update, "extended_header"), slot_offset(Update, "post_user"),
]
cdef tuple TIME_PARTS = ("hour", "minute", "second", "millisecond", "microsecond", "nanosecond")
cdef int[6] TIME_SIZES = [0, 2, 3, 5, 7, 8]  # of a time that ends with each of those parts


# Each call has its own output, since another thread may run whenever Python code does.
cdef struct Output:
    unsigned char* data
    Py_ssize_t size, room
    unsigned char small[SMALL]


cdef inline void begin(Output* out) noexcept:
    out.data, out.size, out.room = out.small, 0, SMALL


cdef inline void release(Output* out) noexcept:
    if out.data != out.small:
        PyMem_Free(out.data)


cdef inline bytes finished(Output* out):
    return PyBytes_FromStringAndSize(<char*>out.data, out.size)


cdef unsigned char* extend(Output* out, Py_ssize_t count) except NULL:
    """Add so many bytes, and return where they lie."""
    cdef unsigned char* larger
    if count > out.room - out.size:
        larger = <unsigned char*>PyMem_Malloc(2 * <size_t>(out.size + count))
        if larger == NULL:
            raise MemoryError
        memcpy(larger, out.data, out.size)
        release(out)
        out.data, out.room = larger, 2 * (out.size + count)
    out.size += count
    return out.data + out.size - count


cdef int put(Output* out, uint64_t number, int width) except -1:
    cdef unsigned char* at = extend(out, width)
    while width:
        width -= 1
        at[width], number = number & 0xFF, number >> 8
    return 1


cdef int put_raw(Output* out, const char* data, Py_ssize_t size) except -1:
    memcpy(extend(out, size), data, size)
    return 1


cdef inline int put_bytes(Output* out, object data) except -1:
    return type(data) is bytes and put_raw(out, PyBytes_AS_STRING(data), PyBytes_GET_SIZE(data))


cdef inline Py_ssize_t leave_length(Output* out) except -1:
    """Leave one byte for the length of what follows, and return where that begins."""
    extend(out, 1)
    return out.size


cdef int put_length(Output* out, Py_ssize_t start, bint is_u15) except -1:
    """Fill in the length of all that was put from `start`, as a u15 or else a u16ob."""
    cdef Py_ssize_t length = out.size - start
    cdef int more = 1 if is_u15 else 2
    if length < (0x80 if is_u15 else 0xFE):
        out.data[start - 1] = length
        return 1
    if length > (0x7FFF if is_u15 else 0xFFFF):
        return 0
    extend(out, more)
    memmove(out.data + start + more, out.data + start, length)
    out.data[start - 1] = 0xFE
    out.data[start + more - 2] = length >> 8 | (0x80 if is_u15 else 0)
    out.data[start + more - 1] = length & 0xFF
    return 1


cdef inline Py_ssize_t begin_field(Output* out, int fid) except -1:
    put(out, <uint64_t>fid << 8, 3)
    return out.size


cdef bint within(object value, int64_t lowest, int64_t highest, int64_t* number) noexcept:
    """Read an integer, if it is one and lies within these bounds."""
    cdef int overflow
    if not PyLong_Check(value):
        return False
    number[0] = PyLong_AsLongLongAndOverflow(value, &overflow)
    return not overflow and lowest <= number[0] <= highest


cdef int put_fixed(Output* out, object value, int64_t lowest, int64_t highest, int width) except -1:
    cdef int64_t number
    return within(value, lowest, highest, &number) and put(out, number, width)


cdef int put_integer(Output* out, int64_t number, bint is_signed) except -1:
    """Put a number in as few bytes as hold it."""
    cdef uint64_t bits = <uint64_t>(~number if number < 0 else number) << is_signed
    cdef int width = 1
    while width < 8 and bits >> 8 * width:
        width += 1
    return put(out, number, width)


cdef int put_unsigned(Output* out, object value, int64_t highest) except -1:
    cdef int64_t number
    return within(value, 0, highest, &number) and put_integer(out, number, False)


cdef int put_real(Output* out, object value) except -1:
    """Put a Decimal of up to 18 digits whose own exponent has a hint. Its text is the quickest way to its digits."""
    if type(value) is not decimal_class:
        return 0
    text = str(value)
    cdef const char* at = PyUnicode_AsUTF8AndSize(text, NULL)
    cdef bint is_negative = at[0] == c"-", in_fraction = False
    cdef int64_t mantissa = 0
    cdef int exponent = 0, shift = 0
    at += is_negative
    while at[0] and at[0] != c"E":
        if at[0] == c".":
            in_fraction = True
        elif c"0" <= at[0] <= c"9" and mantissa < 100_000_000_000_000_000:
            mantissa, exponent = 10 * mantissa + (at[0] - c"0"), exponent - in_fraction
        else:
            return 0
        at += 1
    if at[0]:  # The E is followed by a sign and at least one digit.
        shift = at[2] - c"0"
        if at[3]:
            if at[4]:
                return 0
            shift = 10 * shift + (at[3] - c"0")
        exponent += -shift if at[1] == c"-" else shift
    if not -14 <= exponent <= 7:
        return 0
    return put(out, exponent + 14, 1) and put_integer(out, -mantissa if is_negative else mantissa, True)


cdef int put_time(Output* out, int64_t* parts) except -1:
    """Put a time with no blank part, without the zero parts at its end."""
    cdef int last = 5
    while last > 1 and parts[last] == 0:
        last -= 1
    cdef uint64_t whole = <uint64_t>parts[0] << 56 | parts[1] << 48 | parts[2] << 40 | parts[3] << 24
    whole |= ((parts[5] & 0x700) << 3 | parts[4]) << 8 | parts[5] & 0xFF
    return put(out, whole >> 8 * (8 - TIME_SIZES[last]), TIME_SIZES[last])


cdef int put_time_object(Output* out, object value) except -1:
    cdef int64_t[6] parts
    cdef int index
    for index in range(6):
        if not within(getattr(value, TIME_PARTS[index]), 0, 60 if index < 3 else 999, &parts[index]):
            return 0
    return put_time(out, parts)


@cython.cdivision(True)
cdef int put_day(Output* out, int64_t days) except -1:
    """Put the date of a day since 1970. Years are counted from March, so that a leap day comes last."""
    cdef int64_t era = (days + 719_468) // 146_097, of_era = (days + 719_468) % 146_097
    cdef int64_t year = (of_era - of_era // 1460 + of_era // 36_524 - of_era // 146_096) // 365
    cdef int64_t of_year = of_era - (365 * year + year // 4 - year // 100)
    cdef int64_t month = (5 * of_year + 2) // 153
    cdef int64_t day = of_year - (153 * month + 2) // 5 + 1
    return put(out, day << 24 | ((month + 2) % 12 + 1) << 16 | 400 * era + year + (month >= 10), 4)


@cython.cdivision(True)
cdef int put_quote_time(Output* out, object values) except -1:
    cdef int64_t nanoseconds
    cdef int64_t[6] parts
    has_date = values.has_date
    if not within(values.nanoseconds, 0, INT64_MAX, &nanoseconds) or type(has_date) is not bool:
        return 0
    cdef int64_t rest = nanoseconds % DAY, seconds = rest // 1_000_000_000
    put(out, 2 + (has_date is True), 2)
    if has_date is True:
        put(out, QUOTE_DATE << 8 | 4, 3)
        put_day(out, nanoseconds // DAY)
    cdef Py_ssize_t start = begin_field(out, QUOTIM_MS)
    put_integer(out, rest // 1_000_000, False)
    put_length(out, start, False)
    parts[0], parts[1], parts[2] = seconds // 3600, seconds // 60 % 60, seconds % 60
    parts[3], parts[4], parts[5] = rest // 1_000_000 % 1000, rest // 1000 % 1000, rest % 1000
    start = begin_field(out, QUOTIM_NS)
    return put_time(out, parts) and put_length(out, start, False)


cdef int put_level(Output* out, object change) except -1:
    """Put the entry that `LevelEntries` would make of a change."""
    if type(change) is not LevelChange:
        return 0
    action, key, side, price, size, orders = <tuple>change
    cdef int64_t number
    if type(action) is not MapAction or not within(action, 1, DELETE, &number):
        return 0
    put(out, number, 1)
    cdef Py_ssize_t start = leave_length(out), entry
    if not (put_bytes(out, key) and put_length(out, start, True)):
        return 0
    if number == DELETE:
        return 1
    entry = leave_length(out)
    put(out, 8 << 16 | 3 + (orders is not None), 3)
    start = begin_field(out, ORDER_PRC)
    if not (put_real(out, price) and put_length(out, start, False)):
        return 0
    put(out, ORDER_SIDE << 8 | 1, 3)
    if not put_fixed(out, side, 0, 0xFF, 1):
        return 0
    start = begin_field(out, ORDER_SIZE)
    if not (put_real(out, size) and put_length(out, start, False)):
        return 0
    if orders is not None:
        start = begin_field(out, NO_ORD)
        if not (put_unsigned(out, orders, INT64_MAX) and put_length(out, start, False)):
            return 0
    return put_length(out, entry, False)


cdef int put_key(Output* out, object name, object service_id, object name_type) except -1:
    cdef int64_t number
    cdef Py_ssize_t start = out.size + 2
    put(out, 0x800000 | (service_id is not None) | (name is not None) << 1 | (name_type is not None) << 2, 3)
    if service_id is not None:
        if not within(service_id, 0, 0xFFFF, &number):
            return 0
        put(out, 0xFE0000 | number, 1 if number < 0xFE else 3)
    if name is not None:
        if type(name) is not str or not PyUnicode_IS_ASCII(name) or len(name) > 0xFF:
            return 0
        put(out, len(name), 1)
        put_raw(out, PyUnicode_AsUTF8AndSize(name, NULL), len(name))
    if name_type is not None and (name is None or not put_fixed(out, name_type, 0, 0xFF, 1)):
        return 0
    out.data[start - 2], out.data[start - 1] = 0x80 | (out.size - start) >> 8, (out.size - start) & 0xFF
    return 1


cdef int put_header(Output* out, object update, object domain, tuple key, int payload_type) except -1:
    name, service_id, name_type = key[0], key[2], key[3]
    seq_num, count = get_slot(update, SEQ_NUM), get_slot(update, COUNT)
    permission = get_slot(update, PERMISSION)
    cdef bint has_key = name is not None or service_id is not None or name_type is not None
    cdef int index
    cdef int flags = (permission is not None) << 1 | has_key << 3
    flags |= (seq_num is not None) << 4 | (count is not None) << 5
    cdef int64_t number
    cdef Py_ssize_t start
    for index in range(4):
        if get_slot(update, RARE_MEMBERS[index]) is not None:
            return 0
        if get_slot(update, SWITCHES[index]):
            flags |= SWITCH_FLAGS[index]
    put(out, 4, 3)
    if not (
        put_fixed(out, domain, FIRST_ITEM_DOMAIN, 0xFF, 1)
        and put_fixed(out, get_slot(update, STREAM_ID), INT32_MIN, INT32_MAX, 4)
        and put(out, 0x8000 | flags, 1 if flags < 0x80 else 2)
        and put(out, payload_type - NO_DATA, 1)
        and put_fixed(out, get_slot(update, UPDATE_TYPE), 0, 0xFF, 1)
        and (seq_num is None or put_fixed(out, seq_num, 0, 0xFFFF_FFFF, 4))
    ):
        return 0
    if count is not None and not (
        within(count, 0, 0x7FFF, &number)
        and put(out, 0x8000 | number, 1 if number < 0x80 else 2)
        and put_fixed(out, update.conflation_time, 0, 0xFFFF, 2)
    ):
        return 0
    if permission is not None:
        start = leave_length(out)
        if not (put_bytes(out, permission) and put_length(out, start, True)):
            return 0
    if has_key and not put_key(out, name, service_id, name_type):
        return 0
    out.data[0], out.data[1] = (out.size - 2) >> 8, (out.size - 2) & 0xFF
    return 1


cdef int type_of(dict by_key, object fid) except -1:
    """Return the type of a field, or 0 if the dictionary lacks it."""
    cdef int64_t number
    field = by_key.get(fid)
    return number if type(field) is field_class and within(get_slot(field, FIELD_TYPE), 0, 0xFF, &number) else 0


@cython.final
cdef class RwfWriter:
    cdef dict writers
    cdef object general
    cdef bint fine_times
    # This is the latest dictionary, with its fields if its lists need no dictionary id.
    cdef object dictionary
    cdef dict by_key
    # This is the built-in dictionary, once it is known to give a venue's fields the types that they are put in.
    cdef object builtin

    def __cinit__(self, writers, bint fine_times, general):
        self.writers, self.fine_times, self.general = dict(writers), fine_times, general

    def container(self, value):
        cdef Output out
        if self.fine_times and (data := original_bytes(value)) is not None:
            return data
        begin(&out)
        try:
            return finished(&out) if self.put_anew(&out, value) else None
        finally:
            release(&out)

    def update(self, update, domain, key):
        cdef Output out
        begin(&out)
        try:
            if self.put_update(&out, update, domain, key) and out.size <= MAX_BYTES:
                return finished(&out)
        finally:
            release(&out)
        return self.general(update, domain, key)

    cdef int put_update(self, Output* out, object update, object domain, object key) except -1:
        cdef int64_t payload_type = FIELD_LIST
        if type(update) is not Update or not isinstance(key, tuple) or len(<tuple>key) != 4:
            return 0
        payload = get_slot(update, PAYLOAD)
        if type(payload) is Map:
            payload_type = MAP
        elif type(payload) is not FieldList:
            if not (isinstance(payload, Container) and within(payload.data_type, NO_DATA, 0xFF, &payload_type)):
                return 0
        return put_header(out, update, domain, <tuple>key, payload_type) and (
            self.put_original(out, payload) or self.put_anew(out, payload)
        )

    cdef int put_original(self, Output* out, object value) except -1:
        if not self.fine_times or (type(value) is FieldList and type(get_slot(value, VALUES)) is QuoteTime):
            return 0
        return put_bytes(out, original_bytes(value))

    cdef int put_anew(self, Output* out, object value) except -1:
        return self.put_map(out, value) if type(value) is Map else self.put_fields(out, value)

    cdef dict fields_of(self, object dictionary):
        if dictionary is not self.dictionary:
            is_standard = type(dictionary) is dictionary_class and dictionary.id in (0, 1)
            by_key = dictionary.by_key if is_standard else None
            self.dictionary, self.by_key = dictionary, by_key
            return by_key
        return self.by_key

    cdef object checked_builtin(self):
        if self.builtin is None:
            builtin = Dictionary.builtin()
            by_key = self.fields_of(builtin)
            if (
                by_key is not None
                and type_of(by_key, ORDER_PRC) == type_of(by_key, ORDER_SIZE) == REAL
                and type_of(by_key, NO_ORD) == type_of(by_key, QUOTIM_MS) == UINT
                and type_of(by_key, ORDER_SIDE) == ENUM
                and type_of(by_key, QUOTE_DATE) == DATE
                and type_of(by_key, QUOTIM_NS) == TIME
            ):
                self.builtin = builtin
        return self.builtin

    cdef int put_primitive(self, Output* out, int data_type, object value) except -1:
        cdef int64_t number
        if value is None or put_bytes(out, value):
            return 1
        if data_type == REAL and put_real(out, value):
            return 1
        if data_type in (UINT, ENUM) and put_unsigned(out, value, INT64_MAX if data_type == UINT else 0xFFFF):
            return 1
        if data_type == INT and within(value, -INT64_MAX, INT64_MAX, &number):
            return put_integer(out, number, True)
        if data_type == TIME and self.fine_times and type(value) is Time and put_time_object(out, value):
            return 1
        if data_type == DATE and type(value) is date_class:
            return put(out, <int>value.day << 24 | <int>value.month << 16 | <int>value.year, 4)
        if (data_type == ASCII or data_type == UTF8) and type(value) is str and PyUnicode_IS_ASCII(value):
            return put_raw(out, PyUnicode_AsUTF8AndSize(value, NULL), len(value))
        write = self.writers.get(data_type)
        if write is None or isinstance(value, bytes):
            return 0
        try:
            data = write(value)
        except Exception:  # The general encoder will meet the same error, and say where the value lies.
            return 0
        return put_bytes(out, data)

    cdef int put_fields(self, Output* out, object fields) except -1:
        cdef int64_t number
        cdef Py_ssize_t start
        cdef int data_type
        if type(fields) is not FieldList:
            return 0
        values, dictionary = get_slot(fields, VALUES), get_slot(fields, DICTIONARY)
        cdef dict by_key = self.fields_of(dictionary)
        if by_key is None:
            return 0
        if get_slot(fields, NUMBER) is None:
            put(out, 8, 1)
        elif not (put(out, 0x09_03_01, 3) and put_fixed(out, get_slot(fields, NUMBER), -0x8000, 0x7FFF, 2)):
            return 0
        if type(values) is QuoteTime and self.fine_times and dictionary is self.checked_builtin():
            return put_quote_time(out, values)
        if type(values) is not dict:
            values = dict(values.items())
        if len(<dict>values) > 0xFFFF:
            return 0
        put(out, len(<dict>values), 2)
        for fid, value in (<dict>values).items():
            data_type = type_of(by_key, fid)
            if not (data_type and within(fid, -0x8000, 0x7FFF, &number)):
                return 0
            start = begin_field(out, number)
            if not (self.put_primitive(out, data_type, value) and put_length(out, start, False)):
                return 0
        return 1

    cdef int put_sized_fields(self, Output* out, object fields, bint is_u15) except -1:
        cdef Py_ssize_t start = leave_length(out)
        if type(fields) is not FieldList:
            return 0
        return (self.put_original(out, fields) or self.put_fields(out, fields)) and put_length(out, start, is_u15)

    cdef int put_map(self, Output* out, object table) except -1:
        """Put a map of field lists that has no permission data."""
        cdef int64_t key_type, hint = 0
        entries, summary = table.entries, table.summary
        key_field, count_hint = table.key_field_id, table.total_count_hint
        cdef bint has_levels = type(entries) is LevelEntries
        if has_levels:
            entries = entries.changes
        if type(entries) is not list and type(entries) is not tuple:
            return 0
        cdef tuple rows = tuple(entries)
        if not (len(rows) <= 0xFFFF and within(table.key_type, 1, NO_DATA - 1, &key_type) and key_type in self.writers):
            return 0
        if has_levels and self.checked_builtin() is None:
            return 0
        if not (count_hint is None or within(count_hint, 0, 0x3FFF, &hint)):
            return 0
        put(out, (summary is not None) << 1 | (count_hint is not None) << 3 | (key_field is not None) << 4, 1)
        put(out, key_type << 8 | FIELD_LIST - NO_DATA, 2)
        if key_field is not None and not put_fixed(out, key_field, -0x8000, 0x7FFF, 2):
            return 0
        if summary is not None and not self.put_sized_fields(out, summary, True):
            return 0
        if count_hint is not None:
            put(out, 0x8000 | hint, 1 if hint < 0x40 else 2)
        put(out, len(rows), 2)
        for row in rows:
            if not (put_level(out, row) if has_levels else self.put_entry(out, row, key_type)):
                return 0
        return 1

    cdef int put_entry(self, Output* out, object entry, int key_type) except -1:
        cdef int64_t action
        if type(entry) is not MapEntry or entry.permission_data is not None:
            return 0
        if not within(entry.action, 1, DELETE, &action):
            return 0
        put(out, action, 1)
        cdef Py_ssize_t start = leave_length(out)
        if not (self.put_primitive(out, key_type, entry.key) and put_length(out, start, True)):
            return 0
        return action == DELETE or self.put_sized_fields(out, entry.value, False)
