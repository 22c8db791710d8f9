import cython

from omm.model.slots cimport FieldSlots

cdef type _LevelFields


cdef class LevelSlots(FieldSlots):
    cdef public object _side, _price, _rank, _size, _orders, _all


@cython.locals(made=LevelSlots)
cpdef LevelSlots level_fields(dictionary, side, price, rank, size, orders)
