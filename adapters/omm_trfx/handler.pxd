import cython

from omm_sbe.handler cimport Handler, LineStats
from omm_sbe.sequencer cimport Sequencer, begin_again
from omm_trfx.packets cimport Decoder, Joiner, read_header

cdef object _TOO_HIGH, _BREAK


cdef class TrfxHandler(Handler):
    cdef Decoder _decoder
    cdef Joiner _incrementals, _snapshots
    cdef dict _sequencers, _side_watchdogs, _heartbeats
    cdef object _market, _books, _definitions, _side_feeds, _watchdog, _heard

    @cython.locals(stats=LineStats, sequencer=Sequencer)
    cpdef receive(self, bytes payload, line, long long now)

    @cython.locals(joiner=Joiner)
    cpdef _on_incrementals(self, tuple packet, number, _skip, now)
