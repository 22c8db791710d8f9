import cython

cdef object bisect_left, insort
cdef dict _SIZES


@cython.final
cdef class Side:
    cdef readonly bint is_bid
    cdef readonly dict levels, before
    cdef readonly list prices

    cpdef put(self, price, quantity)
    cpdef remove(self, price)
    cpdef replace(self, levels)
    cpdef best(self)


@cython.final
cdef class Scale:
    cdef readonly dict known
    cdef object _exponent, _places

    cpdef tuple spell(self, mantissa)
    cpdef price(self, mantissa)


cpdef decimal_size(size)
