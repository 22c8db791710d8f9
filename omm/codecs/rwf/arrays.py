"""Reads and writes arrays: primitives of one type, each with its length or all of one width."""

from collections.abc import Mapping
from typing import Any

from omm.codecs.rwf import times
from omm.codecs.rwf.lengths import BYTE, Cursor, bytes16, u8, u16, u16ob
from omm.codecs.rwf.primitives import BLANK_HINT, PRIMITIVES, WRITERS_14_0, Writer, read_primitive
from omm.codecs.rwf.sets import ordinary_type
from omm.model import Array
from omm.primitives import TEXT_TYPES, DataType

_WIDEST: dict[int, int] = {DataType.INT: 8, DataType.UINT: 8, DataType.ENUM: 2}


def read_array(data: bytes) -> Array | bytes:
    """Read an array, or raise `WireError`. An array of anything but primitives stays bytes."""
    cursor = Cursor(data, "an array")
    item_type, width, count = ordinary_type(cursor.u8()), cursor.u16ob(), cursor.u16()
    items = [cursor.take(width) if width else cursor.bytes16() for _ in range(count)]
    cursor.finish()
    if item_type not in PRIMITIVES:
        return data
    if width and item_type in TEXT_TYPES:
        items = [item.rstrip(b"\0") for item in items]
    return Array([read_primitive(item_type, item) for item in items], DataType(item_type), width)


def write_array(array: Array, writers: Mapping[int, Writer]) -> bytes:
    item_type, width = array.item_type, array.item_length
    if item_type not in PRIMITIVES:
        raise ValueError(f"an array holds primitives, not {item_type}")
    if writers is WRITERS_14_0 and item_type in (DataType.TIME, DataType.DATE_TIME):
        # Widening would bring back the parts that RWF 14.0 cannot have.
        width = 0
    parts = [u8(item_type), u16ob(width), u16(len(array))]
    for item in array:
        data = b"" if item is None else item if isinstance(item, bytes) else writers[item_type](item)
        if width and len(data) != width and not isinstance(item, bytes):
            data = _widened(item, data, item_type, width)
        if width and len(data) != width:
            raise ValueError(f"an item does not fit the array's width of {width}")
        parts.append(data if width else bytes16(data))
    return b"".join(parts)


def _widened(item: Any, data: bytes, item_type: DataType, width: int) -> bytes:
    """Write an item again in `width` bytes, if its type has a way to. `data` is the item's shortest form."""
    if item_type in TEXT_TYPES:
        return data.ljust(width, b"\0")
    if data and width <= _WIDEST.get(item_type, 0):
        return data.rjust(width, b"\xff" if item < 0 else b"\0")
    if item_type is DataType.REAL:
        sign = b"\xff" if len(data) > 1 and data[1] & 0x80 else b"\0"
        return (data[:1] or BYTE[BLANK_HINT]) + data[1:].rjust(min(width, 9) - 1, sign)
    if item_type is DataType.DATE:
        return times.write_date(item)
    if item_type is DataType.TIME:
        return times.write_time_in(width, item)
    if item_type is DataType.DATE_TIME:
        return times.write_date(item and item.date) + times.write_time_in(width - 4, item and item.time)
    return data
