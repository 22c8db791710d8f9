import cython

cdef list _SCALES
cdef object _multiply

@cython.locals(number=cython.longlong)
cpdef long long signed_at(bytes data, Py_ssize_t at, Py_ssize_t end) except? -1

@cython.locals(hint=Py_ssize_t)
cpdef real_at(bytes data, Py_ssize_t at, Py_ssize_t end)
