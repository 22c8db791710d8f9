import cython


@cython.final
cdef class Cursor:
    cdef readonly bytes data
    cdef readonly object place
    cdef readonly Py_ssize_t at

    cpdef bint more(self) except -1
    cpdef finish(self)

    @cython.locals(start=Py_ssize_t)
    cpdef bytes take(self, Py_ssize_t size)

    @cython.locals(at=Py_ssize_t)
    cpdef long u8(self) except -1

    @cython.locals(first=long)
    cpdef long u15(self) except -1

    @cython.locals(first=long)
    cpdef long u16ob(self) except -1

    cpdef bytes bytes8(self)
    cpdef bytes bytes15(self)
    cpdef bytes bytes16(self)
