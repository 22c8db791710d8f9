cimport cython
from libc.stdint cimport int64_t, uint64_t

ctypedef const unsigned char* Bytes


@cython.final
cdef class Field:
    cdef int fid, kind
    cdef uint64_t serial
    cdef object key, name, definition, read, blank


@cython.final
cdef class Fields:
    cdef object dictionary, readers, style
    cdef bint floats, times_as_text
    cdef list recent
    cdef Py_ssize_t misses
    cdef dict known

    cdef inline Field field(self, int fid)
    cdef Field find(self, int fid)
    cdef object value(self, Field field, Bytes at, Py_ssize_t size)
    cdef object by_python(self, Field field, Bytes at, Py_ssize_t size)
    cdef object remembered(self, Field field, Bytes at, Py_ssize_t size)
    cdef object text(self, Field field, Bytes at, Py_ssize_t size)


@cython.final
cdef class FieldReader:
    cdef readonly object dictionary
    cdef Fields fields
    cdef dict styles

    cdef Fields in_style(self, style)
    cdef object field_list(self, bytes data, Py_ssize_t start, number, bint is_portable)


@cython.final
@cython.no_gc
cdef class DecodedFields:
    cdef readonly object data, dictionary, number
    cdef bytes source
    cdef Bytes first
    cdef Py_ssize_t count
    cdef FieldReader reader
    cdef dict all, places

    cdef Bytes place_of(self, key) except? NULL
    cdef object value_at(self, key, Bytes at)
    cdef dict read(self, Fields fields, bint by_name)
    cdef dict read_all(self)


cdef bint is_regular(Bytes at, Bytes end) noexcept


cdef inline uint64_t unsigned_at(Bytes at, Py_ssize_t size) noexcept:
    """Read an integer of up to eight bytes."""
    cdef uint64_t number = 0
    cdef Py_ssize_t index
    for index in range(size):
        number = number << 8 | at[index]
    return number


cdef inline int64_t signed_at(Bytes at, Py_ssize_t size) noexcept:
    """Read an integer of one to eight bytes."""
    cdef uint64_t sign = 1ULL << (8 * size - 1)
    return <int64_t>((unsigned_at(at, size) ^ sign) - sign)
