import cython

from omm_sbe.plans cimport Reader


@cython.final
cdef class RecordReader:
    cdef list _root, _entry
    cdef Reader _reader

    @cython.locals(entries=list)
    cpdef tuple read(self, bytes data, Py_ssize_t start, Py_ssize_t end, Py_ssize_t block, long long version)


@cython.locals(at=Py_ssize_t, record=dict)
cpdef dict record_of(list nulls, tuple values)

cpdef str text(bytes raw)
