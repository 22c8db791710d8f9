import cython


cdef class LocalChannel:
    cdef readonly object hub, live, _session
    cdef readonly list _feeds, _outbox
    cdef readonly object shortfall, _catalogs
    cdef readonly bint moved, _playing, _follows_lists
    cdef dict _reads

    @cython.locals(outbox=list)
    cpdef list poll(self)
