import cython

from omm_sbe.records cimport record_of


@cython.final
cdef class Form:
    cdef readonly list keys
    cdef list nulls
    cdef dict factors
    cdef object null_id, null_rpt_seq, null_time
    cdef Py_ssize_t kind_ends, type_at


@cython.final
cdef class Statistic:
    cdef Form _form
    cdef tuple _values
    cdef object _time

    cdef tuple kind(self)
    cpdef bint is_trade(self) except -1
    cpdef dict record(self)


cpdef rescale(dict record, dict factors)
