import cython

from omm.provider.stream cimport Stream


cdef class Item:
    cdef public list streams
    cdef public object state, has_image, group, part_size, permission_data, _image

    @cython.locals(stream=Stream)
    cpdef update(self, payload, update_type)
