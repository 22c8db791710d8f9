# cython: binding=False, auto_pickle=False, always_allow_keywords=False
"""`threading.RLock`, which asks nothing of the system until a thread has to wait."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport (
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_get_thread_ident,
    PyThread_release_lock,
    PyThread_type_lock,
)

cdef extern from "pythread.h":
    int PyThread_acquire_lock_timed(PyThread_type_lock, long long microseconds, int interruptible) nogil
    int PY_LOCK_ACQUIRED, PY_LOCK_INTR


@cython.final
cdef class RLock:
    """The interpreter's lock guards the fields. Waiters sleep on `gate`, which the first of them shuts for the owner."""

    def __cinit__(self):
        self.gate = PyThread_allocate_lock()
        if self.gate == NULL:
            raise MemoryError

    def __dealloc__(self):
        if self.is_shut:
            PyThread_release_lock(self.gate)
        if self.gate != NULL:
            PyThread_free_lock(self.gate)

    def acquire(self, bint blocking=True, double timeout=-1):
        return self.take(0 if not blocking else <long long>(min(timeout, 1e6) * 1e6) if timeout >= 0 else -1)

    def release(self):
        self.leave()

    def __enter__(self):
        return self.take(-1)

    def __exit__(self, kind, error, traceback):
        self.leave()

    cdef bint take(self, long long microseconds) except -1:
        """Only a wait with no limit, which is -1, lets signals' handlers run."""
        cdef unsigned long me = PyThread_get_thread_ident()
        cdef int status
        while self.owner != me if self.depth else self.waiters:
            if self.depth and not self.is_shut:
                self.is_shut = PyThread_acquire_lock_timed(self.gate, 0, False) == PY_LOCK_ACQUIRED
            self.waiters += 1
            with nogil:
                status = PyThread_acquire_lock_timed(self.gate, microseconds, microseconds < 0)
            self.waiters -= 1
            if status == PY_LOCK_ACQUIRED:
                self.is_shut = True
                break
            if status != PY_LOCK_INTR:
                return False
            PyErr_CheckSignals()
        self.owner = me
        self.depth += 1
        return True

    cdef int leave(self) except -1:
        if not self.depth or self.owner != <unsigned long>PyThread_get_thread_ident():
            raise RuntimeError("cannot release un-acquired lock")
        self.depth -= 1
        if not self.depth and self.is_shut:
            self.is_shut = False
            PyThread_release_lock(self.gate)
        return 0
