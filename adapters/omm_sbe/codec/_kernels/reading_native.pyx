# cython: binding=False, auto_pickle=False, boundscheck=False, wraparound=False
"""Reads SBE messages on C integers. `reading.py` is its reference, and describes the interface.

It takes the messages whose groups are flat and whose lengths fit. The reference reads or refuses all others.
"""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.long cimport PyLong_FromLongLong, PyLong_FromUnsignedLongLong
from cpython.unicode cimport PyUnicode_DecodeLatin1
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memchr

from struct import calcsize

from omm_sbe.codec._kernels import reading as reference

include "omm/_kernels/objects.pxi"

cdef extern from "Python.h":
    double PyFloat_Unpack4(const char *at, int little) except? -1
    double PyFloat_Unpack8(const char *at, int little) except? -1

cdef enum:
    PREFIX_SIZE = 10  # A message's size and its SBE header take this many bytes.
    MAX_PARTS = 16
    MAX_COUNT = 0x7FFFFFFF  # The product of two such numbers fits in 64 bits.

cdef enum Encoding:
    UNSENT, UNSIGNED, SIGNED, FLOAT, BYTES, TEXT

cdef type Frame = reference.Frame


cdef inline uint64_t unsigned_at(const uint8_t *at, Py_ssize_t size, bint big) noexcept:
    cdef uint64_t value = 0
    cdef Py_ssize_t index
    if size == 4 and not big:  # The compiler makes one load of this.
        return at[0] | at[1] << 8 | at[2] << 16 | <uint64_t>at[3] << 24
    for index in range(size):
        value = value << 8 | at[index if big else size - 1 - index]
    return value


@cython.final
cdef class Column:
    cdef Encoding encoding
    cdef Py_ssize_t offset, size
    cdef bint big
    cdef object key, unsent, null, factor

    cdef object read(self, const uint8_t *block):
        cdef const uint8_t *at = block + self.offset
        cdef const uint8_t *end
        cdef uint64_t sign
        if self.encoding == UNSIGNED:
            value = PyLong_FromUnsignedLongLong(unsigned_at(at, self.size, self.big))
        elif self.encoding == SIGNED:
            sign = <uint64_t>1 << 8 * self.size - 1
            value = PyLong_FromLongLong(<int64_t>((unsigned_at(at, self.size, self.big) ^ sign) - sign))
        elif self.encoding == BYTES:
            value = PyBytes_FromStringAndSize(<const char *>at, self.size)
        elif self.encoding == TEXT:
            end = <const uint8_t *>memchr(at, 0, self.size)
            if end == NULL:
                end = at + self.size
            while end > at and (end - 1)[0] == b" ":
                end -= 1
            return PyUnicode_DecodeLatin1(<const char *>at, end - at, NULL)
        elif self.encoding == FLOAT and self.size == 4:
            value = PyFloat_Unpack4(<const char *>at, not self.big)
        elif self.encoding == FLOAT:
            value = PyFloat_Unpack8(<const char *>at, not self.big)
        else:
            return self.unsent
        if self.null is not None and value == self.null:
            return None
        return value if self.factor is None else value * self.factor


@cython.final
cdef class Block:
    cdef type kind
    cdef list columns
    cdef Py_ssize_t size  # No column reads past this many bytes.

    def __cinit__(self, layout):
        cdef Column made
        self.kind, self.columns = layout.kind, []
        if self.kind is not dict and not issubclass(self.kind, tuple):
            raise TypeError("a block is read as a tuple or a dict")
        for key, offset, code, unsent, null, factor in layout.columns:
            made = Column()
            made.key, made.unsent, made.null, made.factor = key, unsent, null, None if factor == 1 else factor
            made.offset, made.size, made.big = offset, calcsize("<" + code), layout.order == ">"
            if made.offset < 0 or made.offset > MAX_COUNT or made.size > MAX_COUNT:
                self.size = MAX_COUNT + <int64_t>1
            elif code:
                self.size = max(self.size, made.offset + made.size)
            if not code:
                made.encoding = UNSENT
            elif code in ("B", "H", "I", "Q", "b", "h", "i", "q"):
                made.encoding = UNSIGNED if code.isupper() else SIGNED
            elif code in ("f", "d"):
                made.encoding = FLOAT
            else:
                made.encoding = TEXT if self.kind is dict else BYTES
            self.columns.append(made)

    cdef object read(self, const uint8_t *block):
        if self.kind is not dict:
            return self.read_tuple(block, self.kind, None)
        cdef dict record = {}
        for column in self.columns:
            record[(<Column>column).key] = (<Column>column).read(block)
        return record

    cdef object read_tuple(self, const uint8_t *block, type kind, list entries):
        """Any `entries` are a further member."""
        cdef Py_ssize_t index, count = len(self.columns)
        if count == 0 and entries is None:
            return ()
        record = new_record(kind, count + (entries is not None))
        for index in range(count):
            set_member(record, index, (<Column>self.columns[index]).read(block))
        if entries is not None:
            set_member(record, count, entries)
        return record


cdef struct Part:
    int64_t prefix_size, length_at, length_size, count_at, count_size, shortest


cdef struct Extent:
    int64_t first, length, count  # They are those of the chosen group's entries.
    int64_t stop


@cython.final
cdef class VersionReader:
    cdef tuple arguments
    cdef object general
    cdef Block root, entry
    cdef Part parts[MAX_PARTS]
    cdef int part_count, chosen
    cdef int64_t shortest
    cdef bint is_flat, big

    def __cinit__(self, plan, root, group, entry):
        cdef Part *part
        self.arguments, self.root, self.entry = (plan, root, group, entry), Block(root), Block(entry)
        self.big, self.chosen = root.order == ">", -1
        self.shortest = max(<int64_t>plan.shortest, self.root.size)
        for each in plan.parts:
            if each.flat_prefix is None or self.part_count == MAX_PARTS:
                return
            part = &self.parts[self.part_count]
            part.length_at, part.length_size, part.count_at, part.count_size = each.flat_prefix
            part.prefix_size, part.shortest = each.prefix_size, each.entry.shortest
            if each.entry.name == group:
                self.chosen, part.shortest = self.part_count, max(part.shortest, self.entry.size)
            self.part_count += 1
        self.is_flat = True

    def read(self, data, start, end, block_length, counts=()):
        cdef Extent extent
        cdef const uint8_t *raw
        if type(data) is bytes and not counts and 0 <= start <= end and 0 <= block_length <= len(<bytes>data):
            raw = <bytes>data
            end = min(end, len(<bytes>data))
            if start <= end and self.walk(raw, start, end, block_length, &extent):
                return self.root.read(raw + <Py_ssize_t>start), self.entries(raw, &extent), extent.stop
        if self.general is None:
            self.general = reference.VersionReader(*self.arguments)
        return self.general.read(data, start, end, block_length, counts)

    cdef bint walk(self, const uint8_t *data, int64_t at, int64_t end, int64_t block, Extent *found) noexcept:
        cdef Part *part
        cdef uint64_t length, count
        cdef int index
        at += block
        if not self.is_flat or at > end or block < self.shortest:
            return False
        found.count = 0
        for index in range(self.part_count):
            part = &self.parts[index]
            if part.prefix_size > end - at:
                return False
            length = unsigned_at(data + at + part.length_at, part.length_size, self.big) if part.length_size else 1
            count = unsigned_at(data + at + part.count_at, part.count_size, self.big)
            at += part.prefix_size
            if length > MAX_COUNT or count > MAX_COUNT or <int64_t>(length * count) > end - at:
                return False
            if count and (length == 0 or <int64_t>length < part.shortest):
                return False
            if index == self.chosen:
                found.first, found.length, found.count = at, length, count
            at += length * count
        found.stop = at
        return True

    cdef list entries(self, const uint8_t *data, Extent *extent):
        cdef int64_t index
        return [self.entry.read(data + extent.first + index * extent.length) for index in range(extent.count)]


cdef inline Py_ssize_t word(const uint8_t *at) noexcept:
    return at[0] | at[1] << 8


cdef bint is_framed(bytes payload, Py_ssize_t at) noexcept:
    cdef const uint8_t *data = payload
    while 0 <= at < len(payload):
        if len(payload) - at < PREFIX_SIZE or word(data + at) < PREFIX_SIZE + word(data + at + 2):
            return False
        at += word(data + at)
    return at == len(payload)


cdef object frame_at(bytes payload, Py_ssize_t at):
    cdef const uint8_t *prefix = <const uint8_t *>payload + at
    cdef Py_ssize_t index
    block, template, schema_id, version = word(prefix + 2), word(prefix + 4), word(prefix + 6), word(prefix + 8)
    members = payload, at + PREFIX_SIZE, at + word(prefix), block, version, template, schema_id
    frame = new_record(Frame, 7)
    for index in range(7):
        set_member(frame, index, (<tuple>members)[index])
    return frame


def frames(payload, Py_ssize_t at):
    if type(payload) is not bytes or not is_framed(payload, at):
        return reference.frames(payload, at)
    cdef const uint8_t *data = <bytes>payload
    cdef list found = []
    while at < len(<bytes>payload):
        found.append(frame_at(payload, at))
        at += word(data + at)
    return found


def read_packet(Py_ssize_t at, dict usual not None, type kind not None, read_other, payload):
    if type(payload) is not bytes or not is_framed(payload, at) or not issubclass(kind, tuple):
        return reference.read_packet(at, usual, kind, read_other, payload)
    cdef const uint8_t *data = <bytes>payload
    cdef list messages = []
    cdef VersionReader reader
    cdef Extent extent
    cdef Py_ssize_t start, end, bare
    while at < len(<bytes>payload):
        start, end = at + PREFIX_SIZE, at + word(data + at)
        known = usual.get(unsigned_at(data + at + 2, 8, False))
        message = None
        if known is not None:
            first, bare = known
            reader = <VersionReader?>first
            if reader.walk(data, start, end, word(data + at + 2), &extent):
                if extent.stop == end and (extent.count or end - start == bare):
                    message = reader.root.read_tuple(data + start, kind, reader.entries(data, &extent))
            else:
                root, entries, stop = reader.read(payload, start, end, word(data + at + 2))
                if stop == end and (entries or end - start == bare):
                    message = kind(*root, entries)
        if message is None:
            message = read_other(frame_at(payload, at))
        messages.append(message)
        at = end
    return messages
