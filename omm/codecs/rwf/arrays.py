"""Arrays: primitives of one type, each with its length or all of one width."""

from typing import Any

from omm.codecs.rwf import kinds, times
from omm.codecs.rwf.lengths import Cursor, bytes16, u8, u16, u16ob
from omm.codecs.rwf.primitives import PRIMITIVES, READERS, Writer
from omm.model.containers import Array

_TEXTS = kinds.ASCII, kinds.UTF8, kinds.RMTES


def split_array(data: bytes) -> tuple[int, int, list[bytes]]:
    """The items' type, their width, and the bytes of each."""
    cursor = Cursor(data, "an array")
    kind, width, count = kinds.BASE[cursor.u8()], cursor.u16ob(), cursor.u16()
    items = []
    for _ in range(count):
        items.append(cursor.take(width) if width else cursor.bytes16())
    cursor.finish()
    return kind, width, items


def read_array(data: bytes) -> Any:
    kind, width, items = split_array(data)
    if kind not in PRIMITIVES:
        return data
    read = READERS[kind]
    if width and kind in _TEXTS:
        items = [item.rstrip(b"\0") for item in items]
    return Array([read(item) if item else None for item in items], kinds.NAMED[kind], width)


def write_array(array: Array, writers: list[Writer | None]) -> bytes:
    kind, width = int(array.item_type), array.item_length
    write = writers[kind]
    if write is None or kind not in PRIMITIVES:
        raise ValueError(f"an array holds primitives, not {array.item_type}")
    if kind in (kinds.TIME, kinds.DATE_TIME) and writers[kinds.TIME] is times.write_old_time:
        width = 0  # Widening would bring back the parts that RWF 14.0 cannot have.
    parts = [u8(kind), u16ob(width), u16(len(array.items))]
    for item in array.items:
        data = b"" if item is None else item if isinstance(item, bytes) else write(item)
        parts.append(_widened(item, data, kind, width) if width else bytes16(data))
    return b"".join(parts)


def _widened(item: Any, data: bytes, kind: int, width: int) -> bytes:
    if len(data) == width:
        return data
    if isinstance(item, bytes):
        pass
    elif kind in _TEXTS:
        data = data.ljust(width, b"\0")
    elif kind in (kinds.INT, kinds.UINT, kinds.ENUM) and data and width <= (2 if kind == kinds.ENUM else 8):
        data = data.rjust(width, b"\xff" if item < 0 else b"\0")
    elif kind == kinds.REAL:
        sign = b"\xff" if len(data) > 1 and data[1] & 0x80 else b"\0"
        data = (data[:1] or b"\x20") + data[1:].rjust(min(width, 9) - 1, sign)
    elif kind == kinds.DATE:
        data = times.write_date(item)
    elif kind == kinds.TIME:
        data = _time_in(item, width)
    elif kind == kinds.DATE_TIME:
        data = times.write_date(item and item.date) + _time_in(item and item.time, width - 4)
    if len(data) != width:
        raise ValueError(f"an item does not fit the array's width of {width}")
    return data


def _time_in(time: Any, width: int) -> bytes:
    """The time in this many bytes, or in none if that would lose a digit."""
    data = times.full_time(time)[:width]
    if width == 7:
        data = data[:5] + bytes((data[5] & 7, data[6]))
    kept = times.read_time(data)
    if isinstance(kept, bytes) or (time is not None and _digits(kept) != _digits(time)):
        return b""
    return data


def _digits(time: Any) -> list[int]:
    parts = time.minute, time.second, time.millisecond, time.microsecond, time.nanosecond
    return [part or 0 for part in parts]
