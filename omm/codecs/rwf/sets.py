"""Set definitions: layouts that let a list carry its values with no ids, names or types."""

from typing import Any

from omm.codecs.errors import WireError
from omm.codecs.rwf import kinds
from omm.codecs.rwf.lengths import BYTE, Cursor

Layout = tuple[tuple[Any, int], ...]  # each member's field id or name, and its type
Sets = dict[int, Layout]
Member = tuple[Any, int, bytes]  # a field id or a name, an ordinary type, and the value's bytes

LAST_LOCAL_ID = 15


def local_sets(data: bytes, named: bool) -> Sets:
    """The definitions in the head of a map, a series or a vector."""
    cursor, sets = Cursor(data, "a set definition"), {}
    cursor.u8()  # Flags, of which none is defined.
    for _ in range(cursor.u8()):
        number, members = cursor.u15(), []
        if number > LAST_LOCAL_ID or number in sets:
            raise cursor.fault(f"has the id {number}, which is taken or not local")
        for _ in range(cursor.u8()):
            members.append((kinds.text_of(cursor.bytes15()) if named else cursor.i16(), cursor.u8()))
        sets[number] = tuple(members)
    cursor.finish()
    return sets


def split_set(data: bytes, layout: Layout) -> list[Member]:
    # A blank packed Real is one byte in the vendor's C library. The Java one adds a mantissa to it.
    try:
        return _split(data, layout, False)
    except WireError:
        return _split(data, layout, True)


def _split(data: bytes, layout: Layout, long_blanks: bool) -> list[Member]:
    cursor, members = Cursor(data, "set data"), []
    for key, kind in layout:
        fixed = kinds.FIXED.get(kind)
        if fixed is not None:
            value = cursor.take(fixed[1])
        elif kind == kinds.REAL_4RB or kind == kinds.REAL_8RB:
            first = cursor.u8()
            size = ((first >> 6) + 1) * (1 if kind == kinds.REAL_4RB else 2)
            value = BYTE[first & 0x3F] + cursor.take(size if long_blanks or not first & 0x20 else 0)
        elif kind not in kinds.NAMED or not kind or kind == kinds.NO_DATA:
            raise cursor.fault(f"has a member of the unknown type {kind}")
        else:
            value = cursor.bytes8() if kind <= kinds.QOS else cursor.bytes16()
        members.append((key, kinds.BASE[kind], value))
    cursor.finish()
    return members
