import cython

from omm_sbe.listing cimport Listing
from omm_trfx.entries cimport apply_entries

cdef object _SEQ_NO


@cython.final
cdef class Instrument:
    cdef public object id, depth, deepest, rpt_seq, last_packet, floor, snapshot, sighting, returning, former
    cdef public Listing listing
    cdef public list backlog
    cdef public bint ok, confirmed, renumbered


@cython.final
cdef class Books:
    cdef readonly dict by_id
    cdef readonly object hold, recoveries, mismatches
    cdef object _null_price, _run_start, _done, _backlog
    cdef bint _current, _levels_return
    cdef set _waiting
    cdef dict _former

    @cython.locals(instrument=Instrument, listing=Listing, reset=bint)
    cpdef on_incremental(self, tuple root, list entries, packet, cut)

    @cython.locals(listing=Listing, pushed_out=dict)
    cdef bint _apply(self, Instrument instrument, tuple root, list entries, packet) except -1

    cpdef advance(self, packet)
