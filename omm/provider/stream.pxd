import cython

from omm.model.quick cimport new_update
from omm.model.slots cimport MessageSlots


cdef class Stream:
    cdef public MessageSlots request
    cdef public bint flowing
    cdef public Py_ssize_t _place
    cdef public object view, send
    cdef public object terms, on_end, holder, qos, _answering, _asked, has_image, wants_refresh, missed, dropped

    @cython.locals(request=MessageSlots)
    cpdef update(self, payload, update_type)
