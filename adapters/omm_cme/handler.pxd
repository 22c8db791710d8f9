import cython

from omm_cme.channel cimport Channel
from omm_cme.decoder cimport Decoder
from omm_sbe.handler cimport Handler, LineStats
from omm_sbe.sequencer cimport numbers_restarted

cdef object _unpack_header


cdef class CmeHandler(Handler):
    cdef Decoder _decoder
    cdef dict _routes, _unpaired
    cdef bint _understood
    cdef object _market, _instruments, _start_empty, _channels, _recent, _preludes, _unread, _unknown

    @cython.locals(channel=Channel, header=bytes, raw=cython.p_const_char)
    cpdef receive(self, bytes payload, line, long long now)

    cdef list _read(self, bytes payload)

    @cython.locals(number=cython.longlong, sent=cython.ulonglong, is_new=bint)
    cdef _take(self, Channel channel, bytes header, body, LineStats stats, long long now)
