import cython

cdef int DATA, PACKED


cdef class Reader:
    cdef readonly bint behind
    cdef bytearray _rest
    cdef Py_ssize_t _wanted
    cdef object _id_size, _inflater, _keep_pings, _promised, _settings, _spilled, _unfinished

    @cython.locals(at=Py_ssize_t, size=Py_ssize_t, wanted=Py_ssize_t, inflated=Py_ssize_t, start=Py_ssize_t, end=Py_ssize_t, flags=int,
                   raw=cython.p_const_uchar)
    cdef _cut(self, bytes data, list messages)


@cython.locals(start=Py_ssize_t, raw=cython.p_const_uchar)
cdef _unpack(bytes data, Py_ssize_t at, Py_ssize_t end, list messages)
