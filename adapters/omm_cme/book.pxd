import cython

from omm_cme.depth cimport Sides
from omm_cme.levels cimport Levels
from omm_cme.notes cimport Notes
from omm_cme.statistic cimport Statistic
from omm_sbe.listing cimport Listing

cdef long long _UNNUMBERED


@cython.final
cdef class Book:
    cdef public Listing listing
    cdef readonly Notes notes
    cdef public object implied
    cdef Listing _implied_listing
    cdef object _implied_time, _backlog_time, _caveat
    cdef public long long rpt_seq, passed, last_packet, floor
    cdef public bint ready, trusted, deleted, touched, has_past, presumed, contradicted, renumbered
    cdef public object id, channel, definition, image, implied_doubt, proved_until, first_number, too_deep
    cdef public list backlog
    cdef Sides _sides, _implied_sides
    cdef bint _from_snapshot, _renewed, _inverted, _weigh, _queued_levels

    cdef _rank(self, Listing listing)

    cdef _reshape(self, Sides sides, depth, bint inverted)

    @cython.locals(step=cython.longlong)
    cpdef bint follows(self, long long rpt_seq) except -1

    @cython.locals(side=Levels, sides=Sides)
    cpdef bint apply(self, long long rpt_seq, bytes kind, long long action, long long number, tuple level) except -1

    cdef _refuse(self, Sides sides, bytes kind, long long action, long long number)

    cpdef note(self, long long rpt_seq, note)
    cpdef send_notes(self)

    @cython.locals(sides=Sides, weighed=bint)
    cpdef end_event(self, time)

    @cython.locals(bids=Levels, asks=Levels, anew=bint)
    cdef _show(self, Listing listing, Sides sides, time)

    cdef _restore(self, image)
