# cython: binding=False
"""`ripc.py` on C integers. That file states the interface."""

from cpython.bytes cimport PyBytes_FromStringAndSize

cdef enum:
    HEADER = 3
    PLAIN = 0x02
    PACKED = 0x12


cdef bint is_filled(const unsigned char* raw, Py_ssize_t at, Py_ssize_t end) noexcept:
    while at + 2 <= end:
        at += 2 + (raw[at] << 8 | raw[at + 1])
    return at == end


def split_plain(bytes data not None, Py_ssize_t at, list messages not None):
    cdef const unsigned char* raw = data
    cdef Py_ssize_t size = len(data), start, end, length
    while 0 <= at <= size - HEADER:
        start, end = at + HEADER, at + (raw[at] << 8 | raw[at + 1])
        if not start < end <= size:
            break
        if raw[at + 2] == PLAIN:
            messages.append(PyBytes_FromStringAndSize(<const char*>raw + start, end - start))
        elif raw[at + 2] == PACKED and is_filled(raw, start, end):
            while start < end:
                length = raw[start] << 8 | raw[start + 1]
                if length:
                    messages.append(PyBytes_FromStringAndSize(<const char*>raw + start + 2, length))
                start += 2 + length
        else:
            break
        at = end
    return at
