import cython

from omm_sbe.book cimport Side

cdef int _NEW, _CHANGE, _DELETE, _DELETE_THRU, _DELETE_FROM, _OVERLAY, _MOST_CHANGES


@cython.final
cdef class Levels:
    cdef bint _is_bid, tangled
    cdef list _levels, journal

    @cython.locals(levels=list, journal=list, count=Py_ssize_t)
    cdef bint apply(self, long long action, long long at, price, tuple quantity, long long depth) except -1

    cdef clear(self)
    cdef bint _in_order(self, Py_ssize_t at) except -1

    @cython.locals(at=Py_ssize_t)
    cdef bint is_sorted(self) except -1

    @cython.locals(quantity=tuple)
    cdef copy_to(self, Side side, bint watched)
