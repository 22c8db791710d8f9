import cython

from omm_sbe.book cimport Side

cdef int _NEW, _CHANGE, _DELETE, _DELETE_THRU, _DELETE_FROM, _OVERLAY, _MOST_CHANGES


@cython.final
cdef class Levels:
    cdef bint descends, moved, tangled
    cdef list _levels, _journal
    cdef tuple _before

    @cython.locals(levels=list, old=tuple)
    cdef bint apply(self, long long action, long long at, tuple level, long long depth) except -1

    @cython.locals(levels=list, count=Py_ssize_t)
    cdef bint _insert(self, long long at, tuple level, long long depth) except -1

    @cython.locals(levels=list)
    cdef bint _apply_rare(self, long long action, long long at, tuple level, long long depth) except -1

    cdef touch(self)
    cdef clear(self)
    cdef drop_last(self)
    cdef bint outranks(self, Py_ssize_t at, tuple level) except -1

    @cython.locals(better=tuple, worse=tuple)
    cdef bint _in_order(self, Py_ssize_t at) except -1

    @cython.locals(at=Py_ssize_t)
    cdef bint is_sorted(self) except -1

    cdef put_aside(self, Side side)
    cdef copy_to(self, Side side)
