import cython

from omm.model.quick cimport field_list
from omm.provider.item cimport Item
from omm_sbe.book cimport Side, decimal_size
from omm_sbe.listing cimport Listing

cdef object ABSENT


@cython.final
cdef class OrderBook:
    cdef readonly Item item
    cdef Listing _listing
    cdef dict _orders, _times, _before

    @cython.locals(orders=dict, listing=Listing, order=tuple, old=tuple, watched=bint, old_side=bytes, action=bytes, side_code=bytes)
    cpdef apply(self, list updates, time)
