"""Set definitions: layouts that let a list carry its values with no ids, names or types."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from omm.codecs.errors import WireError
from omm.codecs.rwf.lengths import BYTE, Cursor
from omm.domains import SetDefinitions
from omm.primitives import DataType

Key = TypeVar("Key", int, str)  # a field's id, or an element's name
Layout = Sequence[tuple[Key, int]]  # the key and the type of each member
Member = tuple[Key, int, bytes]  # a key, an ordinary type, and the bytes of a value

LAST_LOCAL_ID = 15


class Sets(NamedTuple):
    """The layouts of field lists and of element lists, by the id of their set."""

    fields: Mapping[int, Layout[int]]
    elements: Mapping[int, Layout[str]]


NO_SETS = Sets({}, {})

# Set definitions have types of their own, with fixed widths. These are their numbers and widths, by ordinary type.
_FIXED = {
    DataType.INT: {64: 1, 66: 2, 68: 4, 70: 8},
    DataType.UINT: {65: 1, 67: 2, 69: 4, 71: 8},
    DataType.FLOAT: {72: 4},
    DataType.DOUBLE: {73: 8},
    DataType.DATE: {76: 4},
    DataType.TIME: {77: 3, 78: 5, 83: 7, 84: 8},
    DataType.DATE_TIME: {79: 7, 80: 9, 81: 11, 82: 12},
}
_WIDTHS = {number: width for widths in _FIXED.values() for number, width in widths.items()}
# A packed Real has the length of its mantissa above its hint. That length counts in units of this many bytes.
_PACKED_REALS = {74: 1, 75: 2}
_ORDINARY = {number: data_type for data_type, widths in _FIXED.items() for number in widths}
_ORDINARY |= dict.fromkeys(_PACKED_REALS, DataType.REAL)
_ORDINARY |= {1: DataType.INT, 2: DataType.UINT, 7: DataType.REAL}  # the numbers of RWF's first, 32-bit types
_WITH_LENGTH = frozenset(DataType) - {DataType.UNKNOWN, DataType.NO_DATA}


def ordinary_type(number: int) -> int:
    """Return the type whose reader reads a value of this type."""
    return _ORDINARY.get(number, number)


def global_sets(definitions: Iterable[SetDefinitions]) -> Sets:
    """Sort definitions into those of field lists and those of element lists. An empty set serves for both."""
    layouts: list[tuple[int, Layout[Any]]] = [pair for each in definitions for pair in each.sets.items()]
    fields = {number: each for number, each in layouts if not each or isinstance(each[0][0], int)}
    elements = {number: each for number, each in layouts if not each or isinstance(each[0][0], str)}
    return Sets(fields, elements)


def read_local(data: bytes, content: int) -> Sets:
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


def split(data: bytes, layout: Layout[Key]) -> list[Member[Key]]:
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
        if data_type in _WIDTHS:
            value = cursor.take(_WIDTHS[data_type])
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
