import cython

from omm_sbe.plans cimport Reader, Shape, shape_of
from omm_sbe.records cimport RecordReader

cdef object _unpack_header
cdef int _END


@cython.final
cdef class _Binding:
    cdef public object kind, terms
    cdef readonly Py_ssize_t event_at
    cdef Reader reader
    cdef dict records, factors
    cdef list varying

    @cython.locals(whole=dict, root=dict, record=dict, reader=RecordReader)
    cdef tuple read_record(self, bytes payload, Py_ssize_t start, Py_ssize_t end, int block, int version)


@cython.final
cdef class _Usual:
    cdef _Binding binding, joins
    cdef Shape shape
    cdef bytes header
    cdef Py_ssize_t event_at, size

    cdef tuple message(self, bytes payload, Py_ssize_t start, list entries)


@cython.final
cdef class Decoder:
    cdef readonly object exponent
    cdef long long _schema_id, _version
    cdef dict _bindings, _usual
    cdef list _latest

    @cython.locals(at=Py_ssize_t, end=Py_ssize_t, size=Py_ssize_t)
    cpdef list decode(self, bytes payload)

    @cython.locals(raw=cython.p_const_uchar, start=Py_ssize_t, usual=_Usual, last=_Usual)
    cdef Py_ssize_t _read_usual(self, bytes payload, Py_ssize_t at, Py_ssize_t size, list messages) except -1

    @cython.locals(
        start=Py_ssize_t, end=Py_ssize_t, block=cython.int, version=cython.int, schema_id=cython.int,
        binding=_Binding, root=tuple, stop=Py_ssize_t,
    )
    cdef Py_ssize_t _read(self, bytes payload, Py_ssize_t at, list messages) except -1


@cython.locals(length=Py_ssize_t)
cdef Py_ssize_t _end_of_message(bytes payload, Py_ssize_t at) except -1
