# What other kernels may use of the book kernel.

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

cdef enum Form:
    EMPTY  # There is no level.
    COUNTED
    UNCOUNTED  # Its number of orders is None.
    BOXED  # One of its numbers is no C integer, so they are all in a `PriceLevel`.

cdef struct Amount:
    int64_t size
    int64_t orders
    Form form

cdef struct Order:
    int64_t id
    int64_t price
    int64_t size
    int64_t priority
    int64_t attributes
    int64_t trade_id
    int64_t time
    uint64_t serial  # It counts the additions to its book, from 1. A free place in the table has 0.
    uint8_t action
    uint8_t side

cdef struct Touch:
    int64_t id
    bint was_shown


@cython.final
cdef class Level:
    cdef int64_t price
    cdef object odd_price  # the price, if it is no C integer
    cdef Amount now, published
    cdef object box, published_box
    cdef bint is_changed
    cdef Level next_changed

    cdef object boxed_price(self)
    cdef object record(self, Amount* amount, object box)
    cdef bint differs(self) except -1


cdef class Side:
    cdef public bint descends
    cdef list ascending
    cdef Level first_changed, last_changed
    cdef Py_ssize_t count
    cdef bint has_odd_price

    cdef Py_ssize_t place_of(self, int64_t price) noexcept
    cdef Py_ssize_t search(self, int64_t price, object odd_price) except -1
    cdef Level find(self, int64_t price, object odd_price, bint adds)
    cdef Level find_any(self, object price, bint adds)
    cdef int change(self, Level level, Amount amount, object box) except -1
    cdef int set_level(self, object price, object size, object orders) except -1
    cdef int add(self, int64_t price, int64_t size, int64_t orders) except -1
    cdef object end(self, bint highest)
    cdef int settle(self) except -1


cdef class Publisher:
    cdef public object by_price, time, summary, scale, published_scale, published_top
    cdef public Side bids, asks
    cdef readonly object top_item
    cdef int64_t published_day
    cdef bint counts_orders
    cdef bint was_taken  # The latest changes went to a taker, so the next are made as plain tuples, which cost less.

    cdef int send(self, object summary) except -1
    cdef bint is_taken(self, list changes) except -1
    cdef int list_changes(self, Side side, int number, list changes) except -1
    cdef object summary_update(self, object changes)
    cdef dict quote_fields(self, tuple top, object old)


@cython.final
cdef class Orders:
    cdef Publisher book
    cdef object item, make_entries, key_field_id
    cdef Order* table
    cdef Py_ssize_t capacity, count
    cdef uint64_t serial
    cdef Touch* touches
    cdef Py_ssize_t touch_capacity, touch_count

    cdef Order* place_of(self, int64_t order_id) noexcept
    cdef bint has(self, int64_t order_id) noexcept
    cdef int grow(self) except -1
    cdef void free_place(self, Order* place) noexcept
    cdef int take(self, Order* order) except -1
    cdef int send(self, object summary) except -1


cdef bint is_valid(Order* order) noexcept
cdef bint has_streams(object item) except -1
