# cython: overflowcheck=False
"""Little-endian integers of a header. Compiled, this makes no objects; in plain Python, a struct is quicker."""

from omm import compiled

_COMPILED = compiled.ACTIVE


def u32(data: bytes, at: int) -> int:
    if not 0 <= at <= len(data) - 4:
        raise IndexError(at)
    raw = data  # Compiled, a pointer.
    top = raw[at + 3]  # Compiled, 64 bits wide, so no shift here can overflow.
    return raw[at] | raw[at + 1] << 8 | raw[at + 2] << 16 | top << 24


def word_sum(data: bytes, at: int, end: int) -> int:
    """The sum of the 16-bit words of `data[at:end]`, modulo 0xFFFF."""
    if not _COMPILED:  # 0x10000 is 1 modulo 0xFFFF, so the remainder of the whole number is that sum.
        return int.from_bytes(data[at:end], "little") % 0xFFFF
    if not 0 <= at <= end <= len(data):
        raise IndexError(at)
    raw, total = data, 0
    while at + 1 < end:
        total += raw[at] | raw[at + 1] << 8
        at += 2
    if at < end:
        total += raw[at]
    return total % 0xFFFF
