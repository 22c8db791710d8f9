import cython

from omm_sbe.handler cimport Handler

cdef long long LATEST, _LONGEST_STEP, _JITTER
cdef Py_ssize_t _BATCH


cdef class Replay:
    cdef readonly bint ended
    cdef readonly object shortfall
    cdef long long _now, _stamp
    cdef object _path, _title, _capture, _datagrams
    cdef Handler _handler

    @cython.locals(handler=Handler, left=Py_ssize_t, now=cython.longlong, step=cython.longlong)
    cpdef poll(self, outbox)
