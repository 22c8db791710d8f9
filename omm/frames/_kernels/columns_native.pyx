# cython: auto_pickle=False, binding=False
"""`columns.py` on C arrays. That file states the interface."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from cpython.ref cimport PyObject
from cpython.tuple cimport PyTuple_GET_ITEM, PyTuple_GET_SIZE
from libc.stdint cimport INT32_MAX, INT64_MAX, int32_t, int64_t, uint64_t
from libc.string cimport memset

from omm import model
from omm.dictionary import Dictionary
from omm.domains import books, level_changes
from omm.frames import table, times

include "omm/_kernels/objects.pxi"

cdef type Book = books.Book, Level = books.Level, Clock = times.Clock, QuoteTime = <type>level_changes.QuoteTime
cdef type Update = <type>model.Update, Map = <type>model.Map, FieldList = <type>model.FieldList
cdef Py_ssize_t PAYLOAD = slot_offset(Update, "payload"), SUMMARY = slot_offset(Map, "summary")
cdef Py_ssize_t VALUES = slot_offset(FieldList, "values_by_id"), DICTIONARY = slot_offset(FieldList, "dictionary")
cdef Py_ssize_t NANOSECONDS = slot_offset(QuoteTime, "nanoseconds"), HAS_DATE = slot_offset(QuoteTime, "has_date")
cdef Py_ssize_t MIDNIGHT = slot_offset(Clock, "midnight"), TIME_OF_DAY = slot_offset(Clock, "time_of_day")
cdef object BUILTIN = Dictionary.builtin()
cdef int64_t DAY = level_changes.DAY

cdef enum:
    SEEN_BITS = 14
    COMMON = 5  # These columns are the time, the service, the item, the state and the reason.

cdef struct Seen:
    PyObject* value
    int32_t kind, index

cdef struct Column:
    int32_t* indices  # NULL while every cell of the batch is blank
    int32_t kind  # where its list is in `values`


cdef inline object member(object record, Py_ssize_t index):
    return <object>PyTuple_GET_ITEM(record, index)


@cython.final
cdef class Columns:
    """A hash table leads from a value's address to its index. The batch keeps the value, so the address is not reused."""

    cdef readonly list batches
    cdef list kinds, values
    cdef Column* columns
    cdef Py_ssize_t width, size, count, seen_count
    cdef int64_t flushed  # the number of rows in earlier batches
    cdef bint is_in_row
    cdef Seen seen[1 << SEEN_BITS]

    def __cinit__(self, kinds, Py_ssize_t size):
        cdef list given = list(kinds)
        if not 0 < size < INT32_MAX // (len(given) + 1):
            raise ValueError("a batch has too few or too many cells")
        self.batches, self.kinds, self.size = [], list(dict.fromkeys(given)), size
        self.values = [[None] for _ in self.kinds]
        self.columns = <Column*>PyMem_Calloc(len(given), sizeof(Column))
        if self.columns == NULL:
            raise MemoryError
        self.width = len(given)
        for at in range(self.width):
            self.columns[at].kind = self.kinds.index(given[at])

    def __dealloc__(self):
        for at in range(self.width):
            PyMem_Free(self.columns[at].indices)
        PyMem_Free(self.columns)

    def append(self, tuple row not None):
        if len(row) != self.width:
            raise ValueError("a row has a cell for each column")
        self.begin_row()
        for at in range(self.width):
            self.put(at, PyTuple_GET_ITEM(row, at))
        self.end_row()

    cpdef flush(self):
        if not self.count:
            return
        cdef list indices = [None] * self.width, values = [[None] for _ in self.kinds]
        cdef Py_ssize_t at
        for at in range(self.width):
            if self.columns[at].indices != NULL:
                indices[at] = PyBytes_FromStringAndSize(<char*>self.columns[at].indices, self.count * sizeof(int32_t))
        self.batches.append(table.Batch(self.count, dict(zip(self.kinds, self.values)), indices))
        for at in range(self.width):
            PyMem_Free(self.columns[at].indices)
            self.columns[at].indices = NULL
        self.forget()
        self.values, self.flushed, self.count = values, self.flushed + self.count, 0

    cdef void forget(self) noexcept:
        memset(self.seen, 0, sizeof(self.seen))
        self.seen_count = 0

    cdef int begin_row(self) except -1:
        """Finish any flush, and erase any row, that an exception has stopped. No Python code may run until `end_row`."""
        if self.count >= self.size:
            self.flush()
        if self.is_in_row:
            for at in range(self.width):
                if self.columns[at].indices != NULL:
                    self.columns[at].indices[self.count] = 0
        self.is_in_row = True
        return 0

    cdef int end_row(self) except -1:
        self.count, self.is_in_row = self.count + 1, False
        if self.count == self.size:
            self.flush()
        return 0

    cdef inline void repeat(self, Py_ssize_t at, Py_ssize_t row) noexcept:
        """Give a cell the value that it has in an earlier row of this batch."""
        if self.columns[at].indices != NULL:
            self.columns[at].indices[self.count] = self.columns[at].indices[row]

    cdef int put(self, Py_ssize_t at, PyObject* value) except -1:
        if value == <PyObject*>None:
            return 0
        cdef int32_t kind = self.columns[at].kind
        cdef size_t place = (<uint64_t><size_t>value * 0x9E3779B97F4A7C15ULL) >> (64 - SEEN_BITS)
        while self.seen[place].value != value or self.seen[place].kind != kind:
            if self.seen[place].value == NULL:
                if self.seen_count == 1 << (SEEN_BITS - 1):
                    self.forget()
                    return self.put_new(at, <object>value)
                self.put_new(at, <object>value)
                self.seen[place] = Seen(value, kind, self.columns[at].indices[self.count])
                self.seen_count += 1
                return 0
            place = (place + 1) & ((1 << SEEN_BITS) - 1)
        return self.put_index(at, self.seen[place].index)

    cdef int put_new(self, Py_ssize_t at, object value) except -1:
        cdef list values = self.values[self.columns[at].kind]
        values.append(value)
        return self.put_index(at, len(values) - 1)

    cdef inline int put_index(self, Py_ssize_t at, int32_t index) except -1:
        cdef Column* column = &self.columns[at]
        if column.indices == NULL:
            column.indices = <int32_t*>PyMem_Calloc(self.size, sizeof(int32_t))
            if column.indices == NULL:
                raise MemoryError
        column.indices[self.count] = index
        return 0

    cdef int put_side(self, Py_ssize_t at, Py_ssize_t depth, tuple levels, tuple before, Py_ssize_t row) except -1:
        """Most levels keep their places, so they are copied from the earlier `row`, which has the side `before`."""
        cdef PyObject* level
        if levels is None or before is None or len(levels) > depth:
            raise ValueError("a row has a cell for each column")
        for number in range(len(levels)):
            level = PyTuple_GET_ITEM(levels, number)
            if number < len(before) and level == PyTuple_GET_ITEM(before, number):
                self.repeat(at, row)
                self.repeat(at + 1, row)
            elif type(<object>level) is Level and PyTuple_GET_SIZE(<object>level) == 2:
                self.put(at, PyTuple_GET_ITEM(<object>level, 0))
                self.put(at + 1, PyTuple_GET_ITEM(<object>level, 1))
            else:
                raise TypeError("a side of a book is a tuple of levels")
            at += 2
        return 0


cdef inline int64_t natural(object number) except -2:
    """Return the number if it is an int from 0 to 2**63 - 1, and otherwise -1."""
    cdef int overflow
    return max(PyLong_AsLongLongAndOverflow(number, &overflow), -1) if type(number) is int else -1


@cython.final
cdef class LevelRows:
    cdef object build, clock, row_of, last
    cdef Columns columns
    cdef int64_t last_row  # the number of the `last` book's row in the whole table

    def __cinit__(self, builder, clock, row_of, Columns columns not None):
        if type(clock) is not Clock or columns.width < COMMON:
            raise TypeError("rows of levels need a clock, and the common columns")
        self.build, self.clock, self.row_of, self.columns = builder.apply, clock, row_of, columns

    def apply(self, message):
        cdef int64_t now = self.quick_time(message)
        if now < 0:
            self.clock.take(message)
        book, last = self.build(message), self.last
        if book is None:
            return None
        if type(book) is not Book or PyTuple_GET_SIZE(book) != 5:
            raise TypeError("a builder gives books")
        if member(book, 4) is None:
            return book
        cdef Columns columns = self.columns
        cdef bint is_news = (
            last is None
            or member(book, 0) is not member(last, 0)
            or member(book, 1) is not member(last, 1)
            or member(book, 4) is not member(last, 4)
        )
        time = self.clock.now if now < 0 else <object>now
        cdef Py_ssize_t at, depth = (columns.width - COMMON) // 4, row = self.last_row - columns.flushed
        if is_news or not 0 <= row < columns.count < columns.size:
            self.last = None
            columns.append(self.row_of(book))
        else:
            columns.begin_row()
            if time is not None:
                columns.put_new(0, time)
            for at in range(1, COMMON):
                columns.repeat(at, row)
            columns.put_side(COMMON, depth, member(book, 2), member(last, 2), row)
            columns.put_side(COMMON + 2 * depth, depth, member(book, 3), member(last, 3), row)
            columns.end_row()
        self.last, self.last_row = book, columns.flushed + columns.count - 1
        return book if is_news or columns.batches else None

    cdef int64_t quick_time(self, message) except -2:
        """Set the clock by a venue's update within the day, and return the moment. For any other message return -1."""
        if type(message) is not Update or type(payload := get_slot(message, PAYLOAD)) is not Map:
            return -1
        if type(summary := get_slot(payload, SUMMARY)) is not FieldList or get_slot(summary, DICTIONARY) is not BUILTIN:
            return -1
        if type(values := get_slot(summary, VALUES)) is not QuoteTime or get_slot(values, HAS_DATE) is not False:
            return -1
        cdef int64_t given = natural(get_slot(values, NANOSECONDS)), time = given % DAY
        cdef int64_t midnight = natural(get_slot(self.clock, MIDNIGHT)), before = natural(get_slot(self.clock, TIME_OF_DAY))
        if given < 0 or before < 0 or before - time > DAY // 2 or not 0 <= midnight <= INT64_MAX - DAY:
            return -1
        set_slot(self.clock, TIME_OF_DAY, time)
        return midnight + time
