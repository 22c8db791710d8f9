import cython

from omm_sbe.handler cimport LineStats, Timer


cdef class Sequencer:
    cdef public object name, repair
    cdef public long long expected, gaps
    cdef long long _before, _landing, _moved, _reorder, _silence
    cdef object _deliver, _gap, _skipped
    cdef dict _held
    cdef list _order
    cdef Timer _timer

    @cython.locals(end=cython.longlong)
    cpdef bint is_new(self, long long first, long long count, LineStats line, long long now) except -1

    @cython.locals(skip=cython.longlong)
    cpdef offer(self, long long first, long long count, packet, LineStats line, long long now)


@cython.locals(behind=cython.longlong)
cpdef bint numbers_restarted(
    long long number, unsigned long long sent, Sequencer sequencer, unsigned long long last_sent
) except -1
