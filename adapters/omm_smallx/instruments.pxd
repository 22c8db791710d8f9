import cython

from omm_smallx.instrument cimport Instrument

cdef Py_ssize_t FLAGS, ID, NUMBER
cdef int SINGLE, TRANSACTION_BEGIN


@cython.final
cdef class Instruments:
    cdef readonly long long position
    cdef readonly object recoveries, hold, obstacle, interruptions
    cdef long long _began
    cdef bint _listed, _fresh
    cdef dict _all, _deleted
    cdef set _recovering, _ahead, _seen
    cdef list _touched
    cdef object _market, _run_start, _backlog, _count, _channel, _lost, _reach, _cycle_reach

    cpdef bint is_whole(self) except -1

    @cython.locals(position=cython.longlong, template=cython.int, flags=cython.int, root=tuple, instrument=Instrument)
    cpdef add(self, tuple message)

    @cython.locals(touched=list, instrument=Instrument, messages=list)
    cdef _commit(self)

    @cython.locals(message=tuple, template=cython.int)
    cdef bint _take_listing(self, Instrument instrument, list messages) except -1

    cdef bint _apply(self, Instrument instrument, list messages, bint publish) except -1
