import cython


@cython.final
cdef class Clock:
    cdef unsigned long long multiplier
    cdef object divisor, offset
    cdef bint is_plain

    @cython.locals(ticks=cython.ulonglong, wide=object)
    cpdef time(self, unsigned long long upper, unsigned long long lower)


@cython.final
cdef class Shortcut:
    cdef Py_ssize_t _protocol_at, _ip_at
    cdef dict _routes

    @cython.locals(ip=Py_ssize_t, size=Py_ssize_t, route=tuple)
    cdef bint _take(self, bytes buffer, Py_ssize_t start, Py_ssize_t end, time, list datagrams) except -1

    @cython.locals(seconds=cython.longlong, fraction=cython.longlong, captured=cython.longlong, end=cython.longlong)
    cpdef Py_ssize_t pcap_records(
        self, bytes buffer, Py_ssize_t at, Py_ssize_t size, list datagrams, unpack, long long scale, Py_ssize_t most
    ) except -1

    @cython.locals(
        kind=cython.longlong, length=cython.longlong, captured=cython.longlong, end=cython.longlong, clock=Clock
    )
    cpdef Py_ssize_t pcapng_blocks(
        self, bytes buffer, Py_ssize_t at, Py_ssize_t size, list datagrams, unpack, dict clocks
    ) except -1
