import cython

from omm.model.slots cimport FieldSlots, MapEntrySlots, MapSlots, UpdateSlots

cdef type FieldList, Map, MapEntry, Update

@cython.locals(made=UpdateSlots)
cpdef UpdateSlots new_update(name, domain, service, stream_id, payload, update_type)

@cython.locals(made=MapSlots)
cpdef MapSlots new_map(entries, summary, key_type)

@cython.locals(made=MapEntrySlots)
cpdef MapEntrySlots new_entry(action, key, value)

@cython.locals(made=FieldSlots)
cpdef FieldSlots field_list(values, dictionary)
