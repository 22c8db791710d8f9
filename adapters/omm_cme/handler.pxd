import cython

from omm_cme.channel cimport Channel
from omm_cme.decoder cimport Decoder
from omm_cme.survey cimport Survey
from omm_sbe.handler cimport Handler, LineStats
from omm_sbe.sequencer cimport Sequencer, begin_again
from omm_sbe.words cimport u32

cdef object _unpack_header
cdef bint _COMPILED
cdef long long _LAST_BITS


cdef class CmeHandler(Handler):
    cdef Decoder _decoder
    cdef Survey _survey
    cdef dict _routes, _loop_packets
    cdef bint _understood, _start_empty, _needs_definitions
    cdef object _market, _instruments, _watchdog, _turns, _unknown

    @cython.locals(channel=Channel, stats=LineStats)
    cpdef receive(self, bytes payload, line, long long now)

    cdef list _read(self, bytes payload)

    @cython.locals(
        number=cython.longlong, sent=cython.ulonglong, is_new=bint, sequencer=Sequencer, raw=cython.p_const_uchar,
        kept=bytes, low=cython.ulonglong, high=cython.ulonglong,
    )
    cpdef take(self, Channel channel, bytes payload, list messages, LineStats stats, long long now)
