import cython

from omm.domains.level_fields cimport LevelSlots
from omm.model.slots cimport MapEntrySlots, MapSlots, UpdateSlots

cdef object bisect_right, _new, _ADD, _UPDATE, _DELETE
cdef type FieldList, LevelFields, Map, Update
cdef Py_ssize_t _NEAR


cdef class _Ladder


@cython.final
cdef class _Row:
    cdef _Ladder ladder
    cdef object level, price, rank, side, size


@cython.final
cdef class _Ladder:
    cdef list ranks, levels
    cdef tuple view
    cdef bint reverse

    @cython.locals(levels=list, index=Py_ssize_t)
    cdef Py_ssize_t find(self, _Row row) except -1

    @cython.locals(index=Py_ssize_t)
    cdef remove(self, _Row row)

    @cython.locals(index=Py_ssize_t)
    cdef put(self, _Row row, rank)

    @cython.locals(levels=list)
    cdef tuple new_view(self, depth)


cdef class _Builder:
    cdef public object book
    cdef object _depth, _state, _item, _service, _shown_state, _rule, _doubt
    cdef tuple _shown_bids, _shown_asks
    cdef _Ladder _bids, _asks
    cdef dict _rows
    cdef bint _begun, _whole

    @cython.locals(update=UpdateSlots, bids=tuple, asks=tuple, same=bint)
    cpdef apply(self, message)

    @cython.locals(changes=MapSlots, entry=MapEntrySlots, row=_Row, rows=dict, fields=LevelSlots)
    cdef bint _apply(self, payload) except -1

    @cython.locals(row=_Row)
    cpdef tuple _saved(self)

    @cython.locals(row=_Row)
    cpdef _restore(self, tuple saved)

    cdef _take_fields(self, _Row row, dict values, action)


@cython.locals(values=dict)
cdef bint _has_rule(summary) except -1

cdef bint _same(tuple one, tuple other) except -1
