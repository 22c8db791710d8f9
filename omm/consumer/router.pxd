import cython

from omm.model.slots cimport EventSlots, HandleSlots, MessageSlots, UpdateSlots

cdef type Event, Update


cdef class Audience:
    cdef public object request, dictionary
    cdef public dict listeners


@cython.final
cdef class Router:
    cdef public bint remote
    cdef dict _streams
    cdef object _emit, _otherwise

    @cython.locals(unusual=bint)
    cpdef bint receive(self, messages) except -1

    @cython.locals(stream=Audience, handle=HandleSlots, key=MessageSlots, event=EventSlots)
    cpdef bint pass_on(self, UpdateSlots update) except -1
