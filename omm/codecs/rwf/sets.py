"""Set definitions: layouts that let a list carry its values with no ids, names or types."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from omm.codecs.errors import WireError
from omm.codecs.rwf.lengths import BYTE, Cursor
from omm.model import DataType

Key = TypeVar("Key", int, str)  # a field's id, or an element's name
Layout = Sequence[tuple[Key, int]]  # the key and the type of each member
Member = tuple[Key, int, bytes]  # a key, an ordinary type, and the bytes of a value

LAST_LOCAL_ID = 15


class Sets(NamedTuple):
    """The layouts of field lists and of element lists, by the id of their set."""

    fields: Mapping[int, Layout[int]]
    elements: Mapping[int, Layout[str]]


NO_SETS = Sets({}, {})

# Set definitions have types of their own, with fixed widths. This gives the ordinary type and the width of each.
_FIXED = {
    64: (DataType.INT, 1),
    65: (DataType.UINT, 1),
    66: (DataType.INT, 2),
    67: (DataType.UINT, 2),
    68: (DataType.INT, 4),
    69: (DataType.UINT, 4),
    70: (DataType.INT, 8),
    71: (DataType.UINT, 8),
    72: (DataType.FLOAT, 4),
    73: (DataType.DOUBLE, 8),
    76: (DataType.DATE, 4),
    77: (DataType.TIME, 3),
    78: (DataType.TIME, 5),
    79: (DataType.DATE_TIME, 7),
    80: (DataType.DATE_TIME, 9),
    81: (DataType.DATE_TIME, 11),
    82: (DataType.DATE_TIME, 12),
    83: (DataType.TIME, 7),
    84: (DataType.TIME, 8),
}
# A packed Real has the length of its mantissa above its hint. That length counts in units of this many bytes.
_PACKED_REALS = {74: 1, 75: 2}
_ORDINARY = {number: data_type for number, (data_type, _) in _FIXED.items()}
_ORDINARY |= dict.fromkeys(_PACKED_REALS, DataType.REAL)
_ORDINARY |= {1: DataType.INT, 2: DataType.UINT, 7: DataType.REAL}  # the numbers of RWF's first, 32-bit types
_WITH_LENGTH = frozenset(DataType) - {DataType.UNKNOWN, DataType.NO_DATA}


def ordinary_type(number: int) -> int:
    """Return the type whose reader reads a value of this type."""
    return _ORDINARY.get(number, number)


def read_local_sets(data: bytes, content: int) -> Sets:
    """Read the definitions in the head of a map, a series or a vector, whose entries are of the type `content`."""
    if data and content == DataType.FIELD_LIST:
        return Sets(_read_layouts(data, Cursor.i16), {})
    if data and content == DataType.ELEMENT_LIST:
        return Sets({}, _read_layouts(data, Cursor.name15))
    return NO_SETS


def _read_layouts(data: bytes, read_key: Callable[[Cursor], Key]) -> dict[int, Layout[Key]]:
    cursor = Cursor(data, "a set definition")
    layouts: dict[int, Layout[Key]] = {}
    # The first byte has flags, of which none is defined.
    cursor.u8()
    for _ in range(cursor.u8()):
        number = cursor.u15()
        if number > LAST_LOCAL_ID or number in layouts:
            raise cursor.fault(f"has the id {number}, which is taken or not local")
        layouts[number] = [(read_key(cursor), cursor.u8()) for _ in range(cursor.u8())]
    cursor.finish()
    return layouts


def split_set(data: bytes, layout: Layout[Key]) -> list[Member[Key]]:
    """Cut set data into its members, or raise `WireError`."""
    # A blank packed Real is one byte in the vendor's C library. The Java library adds a mantissa to that byte.
    try:
        return _split(data, layout, long_blanks=False)
    except WireError:
        return _split(data, layout, long_blanks=True)


def _split(data: bytes, layout: Layout[Key], long_blanks: bool) -> list[Member[Key]]:
    cursor = Cursor(data, "set data")
    members: list[Member[Key]] = []
    for key, data_type in layout:
        if data_type in _FIXED:
            value = cursor.take(_FIXED[data_type][1])
        elif data_type in _PACKED_REALS:
            first = cursor.u8()
            size, is_blank = ((first >> 6) + 1) * _PACKED_REALS[data_type], first & 0x20
            value = BYTE[first & 0x3F] + cursor.take(size if long_blanks or not is_blank else 0)
        elif data_type in _WITH_LENGTH:
            value = cursor.bytes8() if data_type <= DataType.QOS else cursor.bytes16()
        else:
            raise cursor.fault(f"has a member of the unknown type {data_type}")
        members.append((key, ordinary_type(data_type), value))
    cursor.finish()
    return members
