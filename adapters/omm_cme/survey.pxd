import cython

cdef Py_ssize_t _REMEMBERED, _TRAIL


@cython.final
cdef class Survey:
    cdef readonly list channels
    cdef readonly dict snapshot_routes, defined
    cdef dict _routes, _recent, _older, _preludes, _unpaired, _unread, _unplaced, _starts
    cdef bytearray _trail
    cdef object _handler, _rehome, _quiet_until

    cpdef note_time(self, sent)
    cpdef saw(self, bytes header, channel, long long now)
