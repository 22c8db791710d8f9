import cython

from omm_sbe.handler cimport LineStats, Timer


cdef class Sequencer:
    cdef public object name, repair
    cdef public long long expected, gaps, old_until
    cdef public unsigned long long last_sent
    cdef unsigned long long _old_before
    cdef long long _before, _landing, _moved, _reorder, _silence
    cdef object _deliver, _gap, _skipped
    cdef dict _held
    cdef list _order
    cdef Timer _timer

    @cython.locals(end=cython.longlong, reached=cython.longlong)
    cpdef bint is_new(self, long long first, long long count, LineStats line, long long now) except -1

    @cython.locals(skip=cython.longlong)
    cpdef offer(self, long long first, long long count, packet, LineStats line, long long now)

    cpdef note_sent(self, long long number, unsigned long long sent)

    @cython.locals(behind=cython.longlong)
    cpdef bint has_restarted(self, long long number, unsigned long long sent, LineStats line) except -1

    cpdef bint is_straggler(self, unsigned long long sent, LineStats line, long long now) except -1


@cython.locals(sequencer=Sequencer)
cpdef begin_again(sequencers, sent, now)
