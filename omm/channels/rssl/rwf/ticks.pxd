import cython

from omm.channels.rssl.rwf.in_place cimport ScopeSlots, first_entry, new_list
from omm.model.quick cimport new_update
from omm.model.slots cimport UpdateSlots

cdef type WireFields
cdef list DOMAINS, UPDATE_TYPES
cdef int _UPDATE, _FIELD_LIST, _MAP, _HAS_PERMISSION, _HAS_KEY, _HAS_SEQ_NUM, _CONFLATED, _RARE, _SWITCHES
cdef int _SERVICE_ID, _NAME, _NAME_TYPE

@cython.locals(end=Py_ssize_t, at=Py_ssize_t, first=Py_ssize_t, flags=long, update=UpdateSlots, stream_id=cython.longlong)
cpdef UpdateSlots read_tick(bytes data, ScopeSlots scope)

@cython.locals(size=Py_ssize_t, number=cython.longlong)
cdef bint _read_members(UpdateSlots update, bytes data, long flags, Py_ssize_t at, Py_ssize_t end) except -1

@cython.locals(flags=long, start=Py_ssize_t)
cdef bint _read_key(UpdateSlots update, bytes data, Py_ssize_t at, Py_ssize_t end) except -1

@cython.locals(update=UpdateSlots)
cpdef offer_ticks(inbox, ScopeSlots scope, dict apart, offer, queue, Py_ssize_t limit)

cpdef tick_header(UpdateSlots update, payload_type)
