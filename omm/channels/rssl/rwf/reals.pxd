import cython

cdef list _SCALES, _KNOWN
cdef Py_ssize_t _MOST_KNOWN
cdef object _multiply

@cython.locals(number=cython.longlong)
cpdef long long signed_at(bytes data, Py_ssize_t at, Py_ssize_t end) except? -1

@cython.locals(hint=Py_ssize_t, known=dict, mantissa=object)
cpdef real_at(bytes data, Py_ssize_t at, Py_ssize_t end)
