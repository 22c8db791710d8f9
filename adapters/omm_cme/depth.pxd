import cython

from omm_cme.levels cimport Levels


@cython.final
cdef class Sides:
    cdef Levels bids, asks
    cdef long long least, most
    cdef object given, doubt, shown_doubt
    cdef list _bid_reaches, _ask_reaches

    cdef clear(self)
    cdef forget_bounds(self)
    cdef bint give_depth(self, depth) except -1
    cdef bint is_sorted(self) except -1
    cdef bint rank(self, bint inverted) except -1

    @cython.locals(reaches=list, places=bint)
    cdef bint apply_unsure(self, Levels side, long long action, long long at, tuple level) except -1

    @cython.locals(side=Levels, reaches=list)
    cdef _trim(self)

    cdef _review(self)
