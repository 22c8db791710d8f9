import cython

cdef Py_ssize_t _PACKET_SIZE, _HEADER_SIZE
cdef object _unpack_packet, _unpack_header


@cython.locals(length=Py_ssize_t, total=Py_ssize_t)
cpdef tuple read_header(bytes payload)


@cython.final
cdef class Known:
    cdef readonly object feed
    cdef object read, block, entry


@cython.final
cdef class Decoder:
    cdef readonly object exponent, null_price
    cdef object _schema_id, _version
    cdef dict _templates

    @cython.locals(
        size=Py_ssize_t, start=Py_ssize_t, block=Py_ssize_t, each=Py_ssize_t,
        known=Known, entries=list, messages=list,
    )
    cpdef tuple decode(self, bytes payload, Py_ssize_t offset)


@cython.final
cdef class Joiner:
    cdef readonly object held_from
    cdef Py_ssize_t _largest
    cdef object _emit
    cdef tuple _held, _released
    cdef bint _repeats, _cut, _fills

    @cython.locals(held=tuple, released=tuple, message=tuple, end=Py_ssize_t, each=Py_ssize_t)
    cpdef add(self, list messages, packet, Py_ssize_t size)
