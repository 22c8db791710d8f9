import cython

from omm_sbe.words cimport u32, word_sum

cdef long long _ODD_LENGTH


@cython.final
cdef class Clock:
    cdef unsigned long long _multiplier, _most
    cdef object _divisor, _offset

    @cython.locals(ticks=cython.ulonglong, wide=object)
    cpdef long long time(self, unsigned long long upper, unsigned long long lower) except *


@cython.final
cdef class Sender:
    cdef public long long right, wrong


@cython.final
cdef class _Route:
    cdef bytes address, mark
    cdef object line
    cdef _Route successor
    cdef Sender sender
    cdef long long hosts


@cython.final
cdef class Shortcut:
    cdef Py_ssize_t _protocol_at, _ip_at
    cdef dict _routes
    cdef _Route _last

    @cython.locals(route=_Route)
    cpdef learn(self, frame, line, Sender sender)

    @cython.locals(ip=Py_ssize_t, size=Py_ssize_t, field=cython.longlong, route=_Route, raw=cython.p_const_uchar)
    cdef bint _take(self, bytes buffer, Py_ssize_t start, Py_ssize_t end, time, list datagrams) except -1

    @cython.locals(seconds=cython.longlong, fraction=cython.longlong, captured=cython.longlong, end=cython.longlong)
    cpdef Py_ssize_t pcap_records(
        self, bytes buffer, Py_ssize_t at, Py_ssize_t size, list datagrams, unpack, long long scale, Py_ssize_t most
    ) except -1

    @cython.locals(
        kind=cython.longlong, length=cython.longlong, captured=cython.longlong, end=cython.longlong, clock=Clock,
        time=cython.longlong, stop=cython.longlong, again=cython.longlong, quick=bint,
        upper=cython.ulonglong, lower=cython.ulonglong, interface=cython.longlong, timed=cython.longlong,
        source=object,
    )
    cpdef Py_ssize_t pcapng_blocks(
        self, bytes buffer, Py_ssize_t at, Py_ssize_t size, list datagrams, list sources, unpack, dict clocks
    ) except -1
