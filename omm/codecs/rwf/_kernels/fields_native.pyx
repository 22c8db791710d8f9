# cython: binding=False, auto_pickle=False, boundscheck=False, wraparound=False, cdivision=True
"""`fields.py` on C integers. That file states the interface.

A list is checked once, by `is_regular`, and is walked with no checks from then on. The usual values of the usual types
are made here. Any other value goes to the field's reader in Python.
"""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.datetime cimport import_datetime, time_new
from cpython.list cimport PyList_GET_SIZE
from cpython.long cimport PyLong_AsLongAndOverflow
from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from cpython.unicode cimport PyUnicode_DecodeASCII
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memchr

include "omm/_kernels/objects.pxi"

from collections.abc import Mapping

from omm.codecs.rwf.primitives import EXACT, READERS, SCALES
from omm.model import FieldList
from omm.primitives import DataType, Rmtes, Time

import_datetime()

cdef enum:
    LONG = 0xFE  # This length is followed by the true length, in two bytes.
    RESERVED = 0xFF
    MOST_SCANNED = 48  # A list with more fields than this gets a dict of their places.
    MOST_RECENT = 2048
    KEPT_BITS = 10
    SHORT = 7  # bytes, which fit one integer together with their count
    HINTS = 31
    UNIT = 14
    FIRST_FRACTION = 22
    BLANK = -1

cdef enum:
    OTHER, REAL, INT, UINT, TIME, FEW, TEXT, RMTES  # A field of the kind FEW has few values, as an enum or a date does.

cdef dict KINDS = {  # Several types share a reader, and a style may tell them apart.
    (DataType.REAL, READERS[DataType.REAL]): REAL,
    (DataType.INT, READERS[DataType.INT]): INT,
    (DataType.UINT, READERS[DataType.UINT]): UINT,
    (DataType.TIME, READERS[DataType.TIME]): TIME,
    (DataType.DATE, READERS[DataType.DATE]): FEW,
    (DataType.ASCII_STRING, READERS[DataType.ASCII_STRING]): TEXT,
    (DataType.UTF8_STRING, READERS[DataType.UTF8_STRING]): TEXT,
    (DataType.RMTES_STRING, READERS[DataType.RMTES_STRING]): RMTES,
}
cdef type list_class = <type>FieldList, time_class = Time, rmtes_class = Rmtes
cdef object multiply = EXACT.multiply, new_str = str.__new__
cdef tuple scales = tuple(SCALES)
cdef Py_ssize_t VALUES = slot_offset(list_class, "values_by_id"), NUMBER = slot_offset(list_class, "number")
cdef Py_ssize_t DICTIONARY = slot_offset(list_class, "dictionary")
cdef Py_ssize_t RAW = slot_offset(Rmtes, "raw"), PARTIAL = slot_offset(Rmtes, "partial")
cdef Py_ssize_t[6] TIME_SLOTS
for index, name in enumerate(("hour", "minute", "second", "millisecond", "microsecond", "nanosecond")):
    TIME_SLOTS[index] = slot_offset(Time, name)
cdef double[15] POWERS = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14]
cdef int[6] HIGHEST = [23, 59, 60, 999, 999, 999]
cdef int[6] BLANKS = [-1, 0xFF, 0xFF, 0xFFFF, 0x7FF, 0x7FF]
cdef int[9] PARTS_SENT = [0, 0, 2, 3, 0, 4, 0, 5, 6]  # by the size of a time


# Entries.

cdef uint64_t lists_checked = 0
cdef uint64_t[0x10000] last_list  # by a field's id, the number of the latest list that had it


cdef bint is_regular(Bytes at, Bytes end) noexcept:
    """Tell whether a count and its entries fill these bytes, with no field twice and no field 0."""
    global lists_checked
    cdef Py_ssize_t count, length
    cdef unsigned int fid
    if end - at < 2:
        return False
    lists_checked += 1
    cdef uint64_t number = lists_checked
    last_list[0] = number
    count = at[0] << 8 | at[1]
    at += 2
    while count:
        if end - at < 3:
            return False
        fid, length = at[0] << 8 | at[1], at[2]
        at += 3
        if length >= LONG:
            if length == RESERVED or end - at < 2:
                return False
            length = at[0] << 8 | at[1]
            at += 2
        if length > end - at or last_list[fid] == number:
            return False
        last_list[fid] = number
        at += length
        count -= 1
    return at == end


cdef struct Entry:
    int fid
    Bytes value
    Py_ssize_t size


cdef inline Bytes read_entry(Bytes at, Entry* entry) noexcept:
    """Read an entry of a list that has been checked, and return where the next one begins."""
    entry.fid = <short>(at[0] << 8 | at[1])
    if at[2] == LONG:
        entry.value, entry.size = at + 5, at[3] << 8 | at[4]
    else:
        entry.value, entry.size = at + 3, at[2]
    return entry.value + entry.size


cdef inline bytes bytes_at(Bytes at, Py_ssize_t size):
    return PyBytes_FromStringAndSize(<const char*>at, size)


# Values. A market has few sizes, codes and dates at a time, so those are kept and shared. A value takes a place only
# when it is the second in a row to ask for it. Otherwise prices that never come again would push the others out.

cdef struct Kept:
    uint64_t owner  # the hint of a Real, or else the serial number of a `Field`
    uint64_t content
    uint64_t asked  # the content that last missed here
    PyObject* value

cdef Kept[1 << KEPT_BITS] kept_reals
cdef Kept[1 << KEPT_BITS] kept_others
cdef uint64_t fields_made = 0


cdef inline Kept* place_in(Kept* table, uint64_t owner, uint64_t content) noexcept:
    return table + ((content + (owner << 32) + owner) * 0x9E3779B97F4A7C15ULL >> (64 - KEPT_BITS))


cdef inline object keep(Kept* kept, uint64_t owner, uint64_t content, value):
    cdef PyObject* old = kept.value
    if kept.asked != content:
        kept.asked = content
        return value
    Py_INCREF(value)
    kept.owner, kept.content, kept.value = owner, content, <PyObject*>value
    Py_XDECREF(old)
    return value


cdef inline object decimal_of(int64_t mantissa, int hint):
    cdef Kept* kept = place_in(kept_reals, hint, <uint64_t>mantissa)
    if kept.value != NULL and kept.content == <uint64_t>mantissa and kept.owner == <uint64_t>hint:
        return <object>kept.value
    return keep(kept, hint, <uint64_t>mantissa, multiply(mantissa, scales[hint]))


cdef inline double float_of(int64_t mantissa, int hint) noexcept:
    """If the mantissa is below 2^53 then both operands are exact, so the result is the nearest float."""
    if hint >= FIRST_FRACTION:
        return mantissa / <double>(1 << (hint - FIRST_FRACTION))
    return mantissa / POWERS[UNIT - hint] if hint < UNIT else mantissa * POWERS[hint - UNIT]


cdef bint read_time(Bytes at, Py_ssize_t size, int* parts) noexcept:
    """Find the six parts of a time, as `times.read_time` does. Tell whether it is valid, and not wholly blank."""
    cdef int index, sent = PARTS_SENT[size] if size <= 8 else 0
    if not sent:
        return False
    cdef uint64_t bits = unsigned_at(at, size) << (64 - 8 * size)
    parts[0], parts[1], parts[2] = bits >> 56, bits >> 48 & 0xFF, bits >> 40 & 0xFF
    parts[3], parts[4], parts[5] = bits >> 24 & 0xFFFF, bits >> 8 & 0x7FF, bits >> 11 & 0x700 | bits & 0xFF
    for index in range(6):
        if index >= sent:
            parts[index] = BLANK if parts[sent - 1] == BLANK else 0
        elif parts[index] == BLANKS[index]:
            parts[index] = BLANK
        elif parts[index] > HIGHEST[index]:
            return False
    return True


cdef object new_time(int* parts):
    cdef int index
    time = new_object(time_class)
    for index in range(6):
        set_slot(time, TIME_SLOTS[index], None if parts[index] == BLANK else <object>parts[index])
    return time


cdef object standard_time(int* parts):
    cdef int microseconds = max(parts[3], 0) * 1000 + max(parts[4], 0)
    return time_new(parts[0], max(parts[1], 0), min(max(parts[2], 0), 59), microseconds, None)


cdef object time_as_text(int* parts):
    cdef char[24] text
    cdef int index, size = 0
    for index in range(6):
        if parts[index] == BLANK:
            break
        if index >= 3:
            text[size] = c"0" + parts[index] // 100
            size += 1
        text[size], text[size + 1], text[size + 2] = c"0" + parts[index] // 10 % 10, c"0" + parts[index] % 10, c":"
        size += 3
    return PyUnicode_DecodeASCII(text, size - 1, NULL)


@cython.final
cdef class Field:
    """How one field is read, in one style."""


@cython.final
cdef class Fields:
    """The fields of one dictionary in one style, or in none.

    `recent` has them by the low bits of their ids. It doubles as its misses add up, and so starts small: one message can
    name thousands of dictionaries.
    """

    def __cinit__(self, dictionary, readers, style):
        self.dictionary, self.readers, self.style = dictionary, readers, style
        self.recent, self.known = [None], {}
        if style is not None:
            self.floats, self.times_as_text = style.floats, style.times_as_text

    cdef inline Field field(self, int fid):
        cdef Field field = <Field>self.recent[fid & (PyList_GET_SIZE(self.recent) - 1)]
        return field if field is not None and field.fid == fid else self.find(fid)

    cdef Field find(self, int fid):
        global fields_made
        cdef Field field = <Field>self.known.get(fid)
        if field is None:
            field = Field.__new__(Field)
            fields_made += 1
            field.fid, field.serial = fid, fields_made
            field.key = field.name = fid
            field.definition, field.read = self.dictionary.get(field.key), self.readers[field.key]
            if self.style is not None and self.style.convert is not None:
                field.blank = self.style.convert(None, field.definition, self.dictionary)
            if field.definition is not None:
                field.name = field.definition.acronym
                data_type = field.definition.type
                field.kind = FEW if data_type is DataType.ENUM else KINDS.get((data_type, field.read), OTHER)
                self.known[field.key] = field
        self.misses += 1
        if len(self.recent) < min(self.misses, MOST_RECENT):
            self.recent *= 2
        self.recent[fid & (len(self.recent) - 1)] = field
        return field

    cdef object value(self, Field field, Bytes at, Py_ssize_t size):
        cdef int[6] parts
        cdef int64_t mantissa
        if not size:
            return field.blank
        if field.kind == REAL:
            if 1 < size <= 9 and at[0] & 0x3F < HINTS:
                mantissa = signed_at(at + 1, size - 1)
                if not self.floats:
                    return decimal_of(mantissa, at[0] & 0x3F)
                if -(1LL << 53) < mantissa < 1LL << 53:
                    return float_of(mantissa, at[0] & 0x3F)
        elif field.kind == UINT:
            if size <= 8:
                return unsigned_at(at, size)
        elif field.kind == INT:
            if size <= 8:
                return signed_at(at, size)
        elif field.kind == TIME:
            if read_time(at, size, parts):
                if self.style is None:
                    return new_time(parts)
                return time_as_text(parts) if self.times_as_text else standard_time(parts)
        elif field.kind != OTHER:
            return self.remembered(field, at, size) if size <= SHORT else self.text(field, at, size)
        return self.by_python(field, at, size)

    cdef object remembered(self, Field field, Bytes at, Py_ssize_t size):
        cdef uint64_t content = unsigned_at(at, size) << 3 | <uint64_t>size
        cdef Kept* kept = place_in(kept_others, field.serial, content)
        if kept.value != NULL and kept.content == content and kept.owner == field.serial:
            return <object>kept.value
        return keep(kept, field.serial, content, self.text(field, at, size))

    cdef object text(self, Field field, Bytes at, Py_ssize_t size):
        """Make a text of printable ASCII. Leave any other value to Python."""
        cdef Py_ssize_t index
        if field.kind == FEW or (self.style is not None and (at[0] == c" " or at[size - 1] == c" ")):
            return self.by_python(field, at, size)
        for index in range(size):
            if not c" " <= at[index] <= c"~":
                return self.by_python(field, at, size)
        text = PyUnicode_DecodeASCII(<const char*>at, size, NULL)
        if field.kind == RMTES and self.style is None:
            text = new_str(rmtes_class, text)
            set_slot(text, RAW, bytes_at(at, size))
            set_slot(text, PARTIAL, False)
        return text

    cdef object by_python(self, Field field, Bytes at, Py_ssize_t size):
        value = field.read(bytes_at(at, size))
        return value if self.style is None else self.style.convert(value, field.definition, self.dictionary)


@cython.final
cdef class FieldReader:
    def __cinit__(self, dictionary, readers):
        self.dictionary, self.fields, self.styles = dictionary, Fields(dictionary, readers, None), {}

    def read(self, bytes data not None, Py_ssize_t start, number, bint is_portable):
        cdef Bytes raw = data
        if 0 <= start <= len(data) and is_regular(raw + start, raw + len(data)):
            return self.field_list(data, start, number, is_portable)

    cdef object field_list(self, bytes data, Py_ssize_t start, number, bint is_portable):
        """Make a list whose entries are known to be regular."""
        cdef Bytes raw = data
        cdef DecodedFields values = DecodedFields.__new__(DecodedFields)
        values.source, values.first, values.count = data, raw + start + 2, raw[start] << 8 | raw[start + 1]
        values.reader, values.dictionary, values.number = self, self.dictionary, number
        if is_portable:
            values.data = data
        fields = new_object(list_class)
        set_slot(fields, VALUES, values)
        set_slot(fields, DICTIONARY, self.dictionary)
        set_slot(fields, NUMBER, number)
        return fields

    cdef Fields in_style(self, style):
        cdef Fields fields = <Fields>self.styles.get(style)
        if fields is None:
            fields = self.fields if style.convert is None else Fields(self.dictionary, self.fields.readers, style)
            self.styles[style] = fields
        return fields


@cython.final
@cython.no_gc
@cython.freelist(256)
cdef class DecodedFields:
    """`source` keeps alive the bytes that `first` points into. Nothing that this holds can lead back to it."""

    def __init__(self):
        raise TypeError("only a FieldReader makes these")

    cdef Bytes place_of(self, key) except? NULL:
        """Return where the entry of a field begins, or NULL."""
        cdef Entry entry
        cdef Bytes at = self.first, following
        cdef int overflow = 0
        cdef Py_ssize_t _
        if type(key) is str:
            return NULL
        # A key of another type, such as numpy's, may still be equal to an id.
        if self.count > MOST_SCANNED or not isinstance(key, int):
            if self.places is None:
                places = {}
                for _ in range(self.count):
                    following = read_entry(at, &entry)
                    places[entry.fid] = at - self.first
                    at = following
                self.places = places
            place = self.places.get(key)
            if place is None:
                return NULL
            return self.first + <Py_ssize_t>place
        cdef long fid = PyLong_AsLongAndOverflow(key, &overflow)
        for _ in range(0 if overflow else self.count):
            following = read_entry(at, &entry)
            if entry.fid == fid:
                return at
            at = following
        return NULL

    cdef object value_at(self, key, Bytes at):
        cdef Entry entry
        if self.all is not None:
            return self.all[key]
        read_entry(at, &entry)
        return self.reader.fields.value(self.reader.fields.field(entry.fid), entry.value, entry.size)

    cdef dict read(self, Fields fields, bint by_name):
        cdef dict values = {}
        cdef Entry entry
        cdef Field field
        cdef Bytes at = self.first
        cdef Py_ssize_t _
        for _ in range(self.count):
            at = read_entry(at, &entry)
            field = fields.field(entry.fid)
            values[field.name if by_name else field.key] = fields.value(field, entry.value, entry.size)
        return values

    cdef dict read_all(self):
        if self.all is None:
            self.all = self.read(self.reader.fields, False) if self.count else {}
        return self.all

    def get(self, key, default=None, /):
        cdef Bytes at = self.place_of(key)
        return default if at == NULL else self.value_at(key, at)

    def __getitem__(self, key):
        cdef Bytes at = self.place_of(key)
        if at == NULL:
            raise KeyError(key)
        return self.value_at(key, at)

    def __contains__(self, key):
        return self.place_of(key) != NULL

    def __iter__(self):
        cdef list ids = []
        cdef Entry entry
        cdef Bytes at = self.first
        cdef Py_ssize_t _
        for _ in range(self.count):
            at = read_entry(at, &entry)
            ids.append(entry.fid)
        return iter(ids)

    def __len__(self):
        return self.count

    def keys(self):
        return dict.fromkeys(self).keys()

    def items(self):
        return (<object>self.read_all()).items()

    def values(self):
        return (<object>self.read_all()).values()

    def __eq__(self, other):
        return self.read_all() == dict(other.items()) if isinstance(other, Mapping) else NotImplemented

    def __reduce__(self):
        return dict, (self.read_all(),)

    def copy(self):
        return self.read(self.reader.fields, False) if self.all is None and self.count else self.read_all().copy()

    def in_style(self, style, dictionary, /):
        if dictionary is self.dictionary and self.reader is not None:
            return self.read(self.reader.in_style(style), True)

    def keep_texts(self, dict texts not None):
        cdef Entry entry
        cdef Field field
        cdef Bytes at
        cdef Py_ssize_t _
        cdef int is_keeping
        for is_keeping in range(2):
            at = self.first
            for _ in range(self.count):
                at = read_entry(at, &entry)
                field = self.reader.fields.field(entry.fid)
                if field.kind != RMTES:
                    continue
                if is_keeping:
                    texts[field.key] = bytes_at(entry.value, entry.size)
                elif memchr(entry.value, 0x1B, entry.size) or memchr(entry.value, 0x9B, entry.size):
                    return False
        return True


Mapping.register(DecodedFields)
