import cython

from omm.provider.item cimport Item
from omm_cme.statistic cimport Statistic
from omm_sbe.listing cimport Listing


@cython.final
cdef class Notes:
    cdef readonly list waiting, held, unnamed
    cdef readonly object keeps
    cdef readonly long long last_trade

    @cython.locals(statistic=Statistic)
    cpdef Py_ssize_t add(self, long long rpt_seq, note) except -1

    cdef _keep(self, Statistic trade)

    @cython.locals(notes=list)
    cpdef send(self, Listing listing, bint named)

    @cython.locals(item=Item, entry=dict, statistic=Statistic, updates=list)
    cdef _send(self, Listing listing, list notes, bint named)
