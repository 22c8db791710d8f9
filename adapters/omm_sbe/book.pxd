import cython

cdef object bisect_left, insort
cdef dict _SIZES


@cython.final
cdef class Rung:
    cdef readonly object price, size, count, shown_size, shown_count
    cdef tuple spelling
    cdef bint changed


@cython.final
cdef class Side:
    cdef readonly bint is_bid
    cdef public bint descends
    cdef dict rungs
    cdef list changed, _prices
    cdef public object unshown

    cpdef catch_up(self)

    @cython.locals(rung=Rung)
    cdef Rung _change(self, price)

    cdef _set(self, Rung rung, size, count)
    cpdef put(self, price, size, count)
    cpdef remove(self, price)

    @cython.locals(rung=Rung)
    cpdef add(self, price, size, count)

    @cython.locals(rung=Rung, changed=list)
    cpdef settle(self)

    @cython.locals(rung=Rung)
    cpdef undo(self)

    @cython.locals(rung=Rung)
    cpdef get(self, price)

    @cython.locals(rung=Rung)
    cpdef dict levels(self)

    cpdef list prices(self)

    @cython.locals(rung=Rung)
    cpdef replace(self, levels)

    @cython.locals(rung=Rung)
    cpdef best(self)

    @cython.locals(rung=Rung)
    cpdef list best_first(self)


@cython.final
cdef class Scale:
    cdef readonly dict known
    cdef object _exponent, _places

    cpdef tuple spell(self, mantissa)
    cpdef price(self, mantissa)


cpdef decimal_size(size)
