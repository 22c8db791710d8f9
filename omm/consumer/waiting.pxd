import cython


@cython.final
cdef class Waiter:
    cdef object _bell, _ringer, _bell_descriptor, _readers, _select
    cdef bint _asleep, _rung

    @cython.locals(ready=list)
    cpdef list wait(self, readers, deadline)

    cpdef list glance(self)
    cpdef wake(self)
