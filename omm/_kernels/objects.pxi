# Makes and reads ordinary Python objects without running their Python code, so that the model stays plain Python.

cdef extern from *:
    """
    #include <structmember.h>

    static inline Py_ssize_t omm_slot_offset(PyObject *descriptor) {
        if (!Py_IS_TYPE(descriptor, &PyMemberDescr_Type)) return -1;
        PyMemberDef *member = ((PyMemberDescrObject *)descriptor)->d_member;
        return member->type == T_OBJECT_EX ? member->offset : -1;
    }

    static inline PyObject *omm_get_slot(PyObject *owner, Py_ssize_t offset) {
        PyObject *value = *(PyObject **)((char *)owner + offset);
        if (value == NULL) PyErr_SetString(PyExc_AttributeError, "a slot has no value");
        return Py_XNewRef(value);
    }

    static inline void omm_set_slot(PyObject *owner, Py_ssize_t offset, PyObject *value) {
        PyObject **slot = (PyObject **)((char *)owner + offset), *old = *slot;
        *slot = Py_NewRef(value);
        Py_XDECREF(old);
    }

    static inline PyObject *omm_new_object(PyTypeObject *kind) {
        return kind->tp_alloc(kind, 0);
    }

    static inline PyObject *omm_new_record(PyTypeObject *kind, Py_ssize_t size) {
        PyObject *record = kind->tp_alloc(kind, size);
    #if PY_VERSION_HEX >= 0x030E0000
        if (record != NULL) ((PyTupleObject *)record)->ob_hash = -1;
    #endif
        return record;
    }

    static inline void omm_set_member(PyObject *record, Py_ssize_t index, PyObject *value) {
        PyTuple_SET_ITEM(record, index, Py_NewRef(value));
    }
    """
    Py_ssize_t omm_slot_offset(object descriptor)
    # The caller must know that the owner is of the class whose offset it gives. Nothing checks that.
    object get_slot "omm_get_slot"(object owner, Py_ssize_t offset)
    void set_slot "omm_set_slot"(object owner, Py_ssize_t offset, object value)
    # The slots of a new object are empty, and its constructor has not run.
    object new_object "omm_new_object"(type kind)
    # A record is a named tuple. Each member of a new one must be set once, before other code sees it.
    object new_record "omm_new_record"(type kind, Py_ssize_t size)
    void set_member "omm_set_member"(object record, Py_ssize_t index, object value)


cdef inline Py_ssize_t slot_offset(type kind, str name) except -1:
    """Return where the instances of a class keep one of its `__slots__`."""
    cdef Py_ssize_t offset = omm_slot_offset(getattr(kind, name))
    if offset < 0:
        raise TypeError(f"{kind.__name__}.{name} is not a slot")
    return offset
