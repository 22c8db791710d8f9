import cython


@cython.final
cdef class Timer:
    cdef public long long due

    cpdef wake_at(self, long long time)


@cython.final
cdef class LineStats:
    cdef public object feed
    cdef public long long packets, duplicates, malformed, gaps, recoveries, end


cdef class Handler:
    cdef public object timing, skipped, outbox
    cdef public Timer timer
    cdef public dict lines

    cpdef receive(self, bytes payload, line, long long now)
