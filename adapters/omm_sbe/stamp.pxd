import cython

from omm.model.slots cimport FieldSlots

cdef type _Stamp
cdef object DICTIONARY


cdef class StampSlots(FieldSlots):
    cdef public object _all, _others, _time


@cython.locals(made=StampSlots)
cpdef StampSlots stamped(others, time)
