import cython

from omm_sbe.plans cimport Reader
from omm_sbe.records cimport RecordReader


@cython.final
cdef class _Binding:
    cdef public object kind, terms
    cdef Reader reader
    cdef dict records, factors

    @cython.locals(whole=dict, root=dict, record=dict, reader=RecordReader)
    cdef tuple read_record(self, bytes payload, Py_ssize_t start, Py_ssize_t end, int block, int version)


@cython.final
cdef class Decoder:
    cdef readonly object exponent
    cdef long long _schema_id, _version
    cdef dict _bindings

    @cython.locals(
        start=Py_ssize_t, end=Py_ssize_t, block=cython.int, template=cython.int, version=cython.int,
        schema_id=cython.int, binding=_Binding, root=tuple, stop=Py_ssize_t,
    )
    cpdef list decode(self, bytes payload)


@cython.locals(length=Py_ssize_t)
cdef Py_ssize_t _end_of_message(bytes payload, Py_ssize_t at) except -1
