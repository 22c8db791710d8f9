import cython


@cython.locals(at=Py_ssize_t, record=dict)
cdef dict _record(dict nulls, tuple values)

cpdef str text(bytes raw)
