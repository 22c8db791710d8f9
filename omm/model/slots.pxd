cdef class MessageSlots:
    cdef public object name, domain, service, stream_id, payload
    cdef public object service_id, name_type, filter, identifier, attributes, extended_header


cdef class UpdateSlots(MessageSlots):
    cdef public object update_type, seq_num, do_not_cache, do_not_conflate, do_not_ripple, discardable
    cdef public object conflation_count, conflation_time, permission_data, post_user


cdef class MapSlots:
    cdef public object entries, summary, key_type, total_count_hint, key_field_id


cdef class MapEntrySlots:
    cdef public object action, key, value, permission_data


cdef class FieldSlots:
    cdef public object _dictionary, _number, _values


cdef class EventSlots:
    cdef public object handle, closure, message


cdef class HandleSlots:
    cdef public object _plain, _closure, _callback, _parent, _last, _ended


cpdef fields_of(MessageSlots message)
