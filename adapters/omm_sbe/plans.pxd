import cython


@cython.final
cdef class _Block:
    cdef Py_ssize_t size
    cdef object unpack, pick
    cdef tuple extras

    cpdef tuple read(self, bytes data, at)


@cython.final
cdef class _Step:
    cdef object group, unpack
    cdef Py_ssize_t size, shortest, length_at, count_at
    cdef bint chosen, wide
    cdef _Block entry


@cython.final
cdef class _Plan:
    cdef object layout
    cdef _Block root
    cdef long long version
    cdef tuple steps


@cython.final
cdef class Reader:
    cdef readonly object template
    cdef object _entry_slots, _framing, _group, _layouts, _plans, _slots
    cdef _Plan _last

    @cython.locals(
        at=Py_ssize_t, first=Py_ssize_t, length=Py_ssize_t, count=Py_ssize_t,
        plan=_Plan, step=_Step, entry=_Block, steps=tuple, entries=list,
    )
    cpdef tuple read(self, bytes data, Py_ssize_t start, Py_ssize_t end, Py_ssize_t block_length, long long version)


@cython.final
cdef class Shape:
    cdef readonly object root
    cdef object _entry
    cdef list _marks
    cdef tuple _offsets

    @cython.locals(offset=Py_ssize_t, mark=bytes)
    cpdef bint read_entries(self, bytes data, Py_ssize_t start, list entries) except -1


@cython.locals(plan=_Plan, step=_Step, shape=Shape)
cpdef Shape shape_of(Reader reader, bytes data, start, block_length, version)
