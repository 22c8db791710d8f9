import cython

from omm_sbe.plans cimport Reader


@cython.final
cdef class _Template:
    cdef Reader reader
    cdef object records
    cdef int block
    cdef bint is_lazy


@cython.final
cdef class Decoder:
    cdef int _version
    cdef dict _readers, _blocks, _shapes

    @cython.locals(
        readers=dict, known=_Template, offset=Py_ssize_t, size=Py_ssize_t, start=Py_ssize_t, stop=Py_ssize_t,
        length=cython.int, block=cython.int, template=cython.int, schema_id=cython.int, version=cython.int, _=cython.int,
    )
    cpdef list decode(self, bytes payload, bytes source, int count)

    @cython.locals(group=Py_ssize_t, entry=cython.int)
    cdef int _check_shape(
        self, bytes payload, Py_ssize_t start, Py_ssize_t end, int block, int template, int schema_id, int version
    ) except -1
