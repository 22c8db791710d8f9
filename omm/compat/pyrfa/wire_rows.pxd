import cython

from omm.channels.rssl.rwf.in_place cimport InPlace

cdef int _REAL, _UINT, _TIME, _TEXT, _MOST_KNOWN, _LONGEST_KNOWN
cdef list _DIVISORS, _THREE


@cython.final
cdef class Plan:
    cdef object fid, key, convert
    cdef int kind
    cdef dict known

    cdef learn(self, bytes data)


@cython.final
cdef class WireRows:
    cdef object _make
    cdef list _pages

    @cython.locals(
        data=bytes, pages=list, page=list, row=dict, plan=Plan, kind=int, divisor=double, number=cython.longlong,
        at=Py_ssize_t, end=Py_ssize_t, size=Py_ssize_t, length=Py_ssize_t, pointer=cython.p_const_uchar,
    )
    cpdef dict row(self, InPlace fields, dict texts)


@cython.locals(milli=Py_ssize_t, micro=Py_ssize_t)
cdef _fine_time(bytes data, Py_ssize_t at, Py_ssize_t length)
