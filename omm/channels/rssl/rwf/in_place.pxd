import cython

from omm.channels.rssl.rwf.reals cimport real_at
from omm.model.slots cimport FieldSlots

cdef int _STANDARD_DATA, _WITH_INFO, _SEARCHES


@cython.final
cdef class Finder:
    cdef readonly bytes tag
    cdef readonly object read


cdef class ScopeSlots:
    cdef public object dictionary
    cdef public dict finders, readers
    cdef public long id


cdef class InPlace(FieldSlots):
    cdef public object _all, _cut
    cdef readonly bytes _data
    cdef readonly ScopeSlots _scope
    cdef readonly Py_ssize_t _start, _first, _depth
    cdef public Py_ssize_t _searches

    @cython.locals(finder=Finder, data=bytes, at=Py_ssize_t, last=Py_ssize_t, end=Py_ssize_t)
    cdef _find(self, key)

    @cython.locals(
        data=bytes, at=Py_ssize_t, end=Py_ssize_t, count=Py_ssize_t, size=Py_ssize_t, entries=dict, number=long, fid=object
    )
    cpdef dict _entries(self, bint converted)


@cython.locals(size=Py_ssize_t, first=Py_ssize_t, length=Py_ssize_t, _=Py_ssize_t)
cpdef Py_ssize_t first_entry(bytes data, Py_ssize_t at, long dictionary_id) except -1

@cython.locals(made=InPlace)
cpdef InPlace new_list(type kind, bytes data, Py_ssize_t start, Py_ssize_t first, ScopeSlots scope, Py_ssize_t depth)
