import cython


cdef class LocalChannel:
    cdef readonly object hub, live, _session
    cdef readonly list _feeds, _outbox
    cdef dict _reads

    @cython.locals(outbox=list)
    cpdef list poll(self)
