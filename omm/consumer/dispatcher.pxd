import cython

from omm.consumer.router cimport Router
from omm.model.slots cimport EventSlots, HandleSlots

cdef object _monotonic_ns


@cython.final
cdef class Caller:
    cdef readonly object thread, result, event
    cdef readonly HandleSlots handle


cdef class Dispatcher:
    cdef public bint closed, raises, _inside, _screening
    cdef public object cut
    cdef readonly dict _handles
    cdef readonly object queue, _lock
    cdef readonly list _callers
    cdef object _acquire, _release, _pop, _pull, _settle
    cdef Router _router

    cpdef _pull_more(self)

    @cython.locals(count=Py_ssize_t, event=EventSlots, handle=HandleSlots)
    cdef Py_ssize_t _deliver(self, Caller caller, Py_ssize_t most, until, bint pull) except -1
