import cython

from omm_sbe.listing cimport Listing
from omm_smallx.orders cimport OrderBook

cdef Py_ssize_t DATE, FLAGS, NUMBER, TIME, TRADING_STATUS
cdef int BOOK_RESET, ORDERS, SINGLE, SUMMARY, TRADES


@cython.final
cdef class Instrument:
    cdef public bint ok, may_renumber
    cdef public long long backlog_end
    cdef public list pending, backlog
    cdef public Listing listing
    cdef public object id, number, heard, snapshot, sighting, missed, trades
    cdef OrderBook _orders
    cdef object _market, _status, _date, _day, _channel, _key

    @cython.locals(
        listing=Listing, orders=OrderBook, message=tuple, root=tuple, template=cython.int, flags=cython.int,
        redraw=bint, updates=list,
    )
    cpdef apply(self, list messages, bint publish)


@cython.locals(kind=cython.int)
cdef int _kind(int template, list entries) except -2
