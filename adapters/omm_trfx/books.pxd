import cython

from omm_sbe.book cimport Side
from omm_sbe.listing cimport Listing

cdef object BID, OFFER, EMPTY_BOOK, NEW, CHANGE, DELETE, _SEQ_NO


@cython.final
cdef class Instrument:
    cdef public object id, depth, rpt_seq, last_packet, floor, snapshot, sighting
    cdef public Listing listing
    cdef public list backlog
    cdef public bint ok


@cython.final
cdef class Books:
    cdef readonly dict by_id
    cdef readonly object hold, recoveries, mismatches
    cdef object _null_price, _run_start, _done, _backlog
    cdef set _waiting

    @cython.locals(instrument=Instrument, listing=Listing, reset=bint)
    cpdef on_incremental(self, tuple root, list entries, packet, room)

    @cython.locals(listing=Listing)
    cdef bint _apply(self, Instrument instrument, tuple root, list entries, packet) except -1

    cpdef advance(self, packet)


@cython.locals(reset=bint, side=Side, pushed_out=dict)
cdef bint apply_entries(Listing listing, list entries, depth, null_price) except -1
