import cython

from omm.domains.level_fields cimport level_fields
from omm.model.quick cimport field_list, new_entry, new_map
from omm.provider.item cimport Item
from omm_sbe.book cimport Rung, Scale, Side, decimal_size
from omm_sbe.stamp cimport stamped

cdef object DICTIONARY, _ADD, _UPDATE, _DELETE, _BUFFER, _QUOTE


@cython.final
cdef class Listing:
    cdef public object name, counts_orders, time
    cdef public Side bids, asks
    cdef public Scale scale
    cdef public dict blanks, summary, items
    cdef public Item by_price, level_one
    cdef dict _prices, _put_off
    cdef object _day_starts, _day_ends, _top

    cpdef put_off(self, kind, read, message)

    @cython.locals(bids=Side, asks=Side, entries=list)
    cpdef publish(self, dict summary=*)

    @cython.locals(side=Side, rung=Rung)
    cpdef refresh(self, state=*)

    @cython.locals(rung=Rung, spelling=tuple)
    cdef _changes(self, Side side, list entries)

    cdef tuple _spell(self, Rung rung)
    cdef _entry(self, action, Side side, Rung rung)

    cdef _stamp(self, dict summary)

    @cython.locals(side=Side, rung=Rung)
    cpdef book_image(self)

    cdef tuple _best(self)
    cdef _publish_top(self)
