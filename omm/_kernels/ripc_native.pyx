# cython: binding=False
"""`ripc.py` on C integers. That file states the interface."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.string cimport memcpy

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


def pack_frame(list messages not None, Py_ssize_t start, Py_ssize_t room):
    cdef Py_ssize_t end = start, total = 0, size, index
    cdef bytes message
    if not (0 <= start < len(messages) and 0 <= room <= 0xFFFF - HEADER):
        raise IndexError("there is no such message, or no such frame")
    while end < len(messages):
        message = messages[end]
        if total + len(message) + 2 > room:
            break
        total, end = total + len(message) + 2, end + 1
    cdef bint is_packed = end - start > 1
    if not is_packed:
        total, end = len(<bytes>messages[start]), start + 1
        if total > room:
            return b"", start
    # No Python code runs from here on, so the messages stay as they were measured.
    frame = PyBytes_FromStringAndSize(NULL, HEADER + total)
    cdef unsigned char* at = <unsigned char*>PyBytes_AS_STRING(frame)
    at[0], at[1], at[2] = (HEADER + total) >> 8, (HEADER + total) & 0xFF, PACKED if is_packed else PLAIN
    at += HEADER
    for index in range(start, end):
        message = <bytes>messages[index]
        size = len(message)
        if is_packed:
            at[0], at[1] = size >> 8, size & 0xFF
            at += 2
        memcpy(at, PyBytes_AS_STRING(message), size)
        at += size
    return frame, end
