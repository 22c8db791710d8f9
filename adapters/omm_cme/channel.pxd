import cython

from omm_cme.book cimport Book
from omm_cme.statistic cimport Form, Statistic
from omm_sbe.sequencer cimport Sequencer

cdef int BOOK, DEFINITION, END_OF_EVENT, LAST_TRADE, OTHER, RESET, STATISTICS, STATUS, UNKNOWN
cdef long long _FEW


@cython.final
cdef class Channel:
    cdef readonly Sequencer sequencer
    cdef readonly object first, sent, losses, waiting, snapshots, recoveries, resumed, silence
    cdef public object doubt
    cdef public bint presumes
    cdef readonly long long number
    cdef readonly list recent
    cdef readonly dict books
    cdef readonly set pending, kin
    cdef readonly bint has_snapshots
    cdef object _instruments, _time
    cdef bint _restarting, _unbroken, _follows_twin, _has_levels
    cdef list _touched
    cdef dict _rests
    cdef long long _reset_at, _kept

    @cython.locals(kind=cython.int, messages=list, root=tuple, closes_trades=bint)
    cpdef _on_packet(self, tuple packet, long long number, _skip, _now)

    @cython.locals(book=Book)
    cpdef send_notes(self)

    @cython.locals(book=Book, touched=list)
    cdef _end_event(self)

    @cython.locals(restoring=bint)
    cdef _publish(self, Book book, time)

    cdef _check_number(self, Book book)
    cdef _review(self, Book book)

    @cython.locals(book=Book)
    cdef Book _book(self, security_id)

    @cython.locals(book=Book, kind=bytes, level=tuple)
    cdef _on_levels(self, tuple terms, list entries)

    @cython.locals(entry=tuple)
    cdef _on_statistics(self, Form form, list entries, time)

    @cython.locals(book=Book)
    cdef _note(self, security_id, rpt_seq, entry)
