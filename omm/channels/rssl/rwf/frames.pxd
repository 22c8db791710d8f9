import cython

from omm.channels.rssl.rwf.lengths cimport Cursor


@cython.final
cdef class TableFrame:
    cdef public object content, hint, key_field_id, key_type, sets, sortable, summary
    cdef readonly list rows


@cython.locals(number=long)
cpdef long container_type(Cursor cursor) except -1

@cython.locals(frame=TableFrame, cursor=Cursor)
cpdef TableFrame split_table(kind, bytes data)

cdef _head(Cursor cursor, TableFrame frame, flags, hint_flag)

cdef long _action(Cursor cursor, long first, long last) except -1

@cython.locals(first=long, action=long)
cdef _split_map(Cursor cursor, TableFrame frame)
