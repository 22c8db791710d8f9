# cython: overflowcheck=False
"""Little-endian integers of a header. Compiled, this makes no objects; in plain Python, a struct is quicker."""


def u32(data: bytes, at: int) -> int:
    if not 0 <= at <= len(data) - 4:
        raise IndexError(at)
    raw = data  # Compiled, a pointer.
    top = raw[at + 3]  # Compiled, 64 bits wide, so no shift here can overflow.
    return raw[at] | raw[at + 1] << 8 | raw[at + 2] << 16 | top << 24
