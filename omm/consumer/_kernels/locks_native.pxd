# What other kernels may use of the lock.

cimport cython
from cpython.pythread cimport PyThread_type_lock


@cython.final
cdef class RLock:
    cdef PyThread_type_lock gate
    cdef unsigned long owner
    cdef Py_ssize_t depth, waiters
    cdef bint is_shut  # The owner must open the gate when it leaves.

    cdef bint take(self, long long microseconds) except -1
    cdef int leave(self) except -1
