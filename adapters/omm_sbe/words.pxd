import cython


@cython.locals(raw=cython.p_const_uchar, top=cython.longlong)
cpdef long long u32(bytes data, Py_ssize_t at) except -1

@cython.locals(raw=cython.p_const_uchar, total=cython.longlong)
cpdef long long word_sum(bytes data, Py_ssize_t at, Py_ssize_t end) except -1
