import cython

from omm_sbe.handler cimport Handler, LineStats
from omm_sbe.sequencer cimport Sequencer
from omm_smallx.channel cimport Channel
from omm_smallx.decoder cimport Decoder

cdef dict FEEDS
cdef list _BYTES
cdef int ADMINISTRATIVE, INCARNATION_END


cdef class SmallxHandler(Handler):
    cdef Decoder _decoder
    cdef dict _channels, _indices
    cdef object _market, _retransmits, _only_indices, _watchdog, _index_deadline

    @cython.locals(
        number=cython.int, flags=cython.int, count=cython.int, ends=cython.int, source=bytes,
        incarnation=cython.longlong, sequence=cython.longlong, first=cython.longlong,
        stats=LineStats, channel=Channel, sequencer=Sequencer,
    )
    cpdef receive(self, bytes payload, line, long long now)
