import cython

from omm_sbe.book cimport Side
from omm_sbe.listing cimport Listing

cdef object BID, OFFER, EMPTY_BOOK, NEW, CHANGE, DELETE


@cython.locals(reset=bint, side=Side)
cpdef bint apply_entries(Listing listing, list entries, depth, null_price, dict pushed_out) except -1
