# Makes an exact Decimal of a mantissa and an exponent. A market trades at few prices and sizes at a time, and a Decimal
# cannot change, so the latest ones are kept in a table and shared.

from cpython.ref cimport Py_INCREF, Py_XDECREF, PyObject
from libc.stdint cimport int64_t, uint64_t

from decimal import Decimal

cdef enum:
    DECIMAL_BITS = 14

cdef struct KeptDecimal:
    int64_t mantissa
    int exponent
    PyObject* value

cdef KeptDecimal kept_decimals[1 << DECIMAL_BITS]
cdef object decimal_class = Decimal


cdef inline object decimal_of(int64_t mantissa, int exponent):
    cdef uint64_t mixed = (<uint64_t>mantissa + (<uint64_t>exponent << 40)) * 0x9E3779B97F4A7C15ULL
    cdef KeptDecimal* kept = &kept_decimals[mixed >> (64 - DECIMAL_BITS)]
    if kept.value != NULL and kept.mantissa == mantissa and kept.exponent == exponent:
        return <object>kept.value
    value = decimal_class(f"{mantissa}E{exponent}") if exponent else decimal_class(mantissa)
    Py_INCREF(value)
    Py_XDECREF(kept.value)
    kept.mantissa, kept.exponent, kept.value = mantissa, exponent, <PyObject*>value
    return value
