import cython

from omm.compat.pyrfa.wire_rows cimport WireRows
from omm.model.slots cimport EventSlots, FieldSlots, MessageSlots

cdef type FieldList, Update, WireFields


@cython.final
cdef class Subscription:
    cdef public object awaited, domain, name, service
    cdef public bint cancelled
    cdef object _dictionary, _emit, _speller
    cdef WireRows _wire
    cdef list _held
    cdef dict _texts, _by_key

    cpdef receive(self, MessageSlots message)

    cdef list _rows(self, payload, kind)

    @cython.locals(row=dict)
    cdef dict _row(self, FieldSlots fields, dict texts, kind)


@cython.final
cdef class Outbox:
    cdef readonly object ready
    cdef object _other

    @cython.locals(subscription=Subscription)
    cpdef on_item(self, EventSlots event)

    @cython.locals(rows=list, subscription=Subscription)
    cpdef tuple take(self, Py_ssize_t enough)
