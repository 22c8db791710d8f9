import cython

from omm_cme.levels cimport Levels
from omm_cme.statistic cimport Statistic
from omm_sbe.listing cimport Listing

cdef long long _UNNUMBERED


@cython.final
cdef class Book:
    cdef public Listing listing
    cdef public object implied
    cdef Listing _implied_listing
    cdef object _implied_time
    cdef public long long depth, implied_depth, rpt_seq, last_packet, floor
    cdef public bint ready, trusted, deleted, touched, has_past
    cdef public object id, channel, definition, image, implied_doubt, sighting
    cdef public list backlog
    cdef Levels _bids, _asks, _implied_bids, _implied_asks
    cdef list _notes
    cdef bint _from_snapshot, _renewed

    @cython.locals(step=cython.longlong)
    cpdef bint follows(self, long long rpt_seq) except -1

    @cython.locals(side=Levels)
    cpdef bint apply(self, long long rpt_seq, bytes kind, long long action, long long number, tuple level) except -1

    cpdef note(self, long long rpt_seq, note)

    @cython.locals(bids=Levels, asks=Levels)
    cpdef end_event(self, time)

    cdef _show(self, Listing listing, Levels bids, Levels asks, time)

    @cython.locals(listing=Listing, entry=dict, notes=list, statistic=Statistic)
    cpdef send_notes(self)

    @cython.locals(side=Levels)
    cdef _restore(self, image)
