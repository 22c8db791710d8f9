import cython


cdef class LocalChannel:
    cdef readonly object live, _session
    cdef readonly list _feeds, _outbox
    cdef dict _reads

    @cython.locals(outbox=list)
    cpdef list poll(self)
