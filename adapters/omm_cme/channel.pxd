import cython

from omm_cme.book cimport Book
from omm_sbe.sequencer cimport Sequencer

cdef int BOOK, DEFINITION, RESET, UNKNOWN


@cython.final
cdef class Channel:
    cdef readonly Sequencer sequencer
    cdef public unsigned long long last_sent
    cdef readonly object first
    cdef object _instruments, _doubt, _time
    cdef dict _known
    cdef list _books, _touched

    @cython.locals(kind=cython.int, book=Book)
    cpdef _on_packet(self, list messages, _number, _skip, _now)

    @cython.locals(book=Book, entry_type=bytes)
    cdef _on_entries(self, tuple terms, list entries)

    cdef _touch(self, Book book)
