import cython

from omm_sbe.sequencer cimport Sequencer
from omm_smallx.instruments cimport Instruments


cdef class Channel:
    cdef readonly object name, retransmission
    cdef readonly Instruments instruments
    cdef readonly Sequencer incrementals, snapshots
    cdef readonly bint needs_snapshots, established
    cdef readonly long long ended_at
    cdef object _market, _timer, _assembler, _watchdog, _incarnation, _interruptions, _gave_up_at

    @cython.locals(instruments=Instruments, messages=list)
    cpdef _on_packet(self, tuple packet, first, skip, now)
