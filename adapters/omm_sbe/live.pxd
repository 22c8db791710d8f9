import cython

from omm_sbe.handler cimport Handler

cdef int _BATCH, _ROUNDS, _MOST_DEFERRED
cdef object _LARGEST


@cython.final
cdef class LiveFeed:
    cdef Handler _handler
    cdef dict _lines
    cdef list _receivers, _sockets
    cdef object _health, _wiring, _suffix, _select, _retransmit
    cdef int _deferred

    cpdef read(self, descriptor)

    @cython.locals(handler=Handler)
    cpdef poll(self, outbox)

    @cython.locals(handler=Handler, now=cython.longlong, more=bint)
    cdef tuple _drain(self)
