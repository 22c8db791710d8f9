import cython

from omm.consumer.dispatcher cimport Caller, Dispatcher
from omm.consumer.waiting cimport Waiter

cdef object _monotonic_ns, _FOR_GOOD
cdef long long _BURST, _POLL_EVERY


cdef class LiveStep(Dispatcher):
    cdef public object _clock, _keeper, _merge_at, _timers
    cdef public bint _eager, _sipping
    cdef object _read
    cdef long long _burst_ends, _polled

    @cython.locals(
        caller=Caller, count=Py_ssize_t, delivered=Py_ssize_t, due=bint,
        now=cython.longlong, end=cython.longlong, pause=cython.longlong,
    )
    cpdef Py_ssize_t step(self, Waiter waiter, deadline, Py_ssize_t most, long long longest) except -1

    @cython.locals(prompt=bint)
    cdef _attend(self, keeper, Waiter waiter, deadline)

    cdef bint _take(self, ready) except -1
