"""Reads and writes dates and times. A reader gives back the bytes themselves if they are no date or time."""

import datetime
import struct

import attrs

from omm.errors import UsageError
from omm.primitives import DateTime, PartialDate, Time

# In a whole time, the two bytes of the microsecond also hold the three high bits of the nanosecond.
_LAYOUT = struct.Struct(">BBBHHB")
_NO_DATE = bytes(4)
_NO_TIME = b"\xff\xff\xff\xff\xff\x3f\xff\xff"
# A part whose bits are all set is blank. These are the minute, the second, and the milli-, micro- and nanosecond.
_BLANKS = 0xFF, 0xFF, 0xFFFF, 0x7FF, 0x7FF
_SIZES = 2, 3, 5, 7, 8  # of a time that ends with each of those parts
_SETTERS = list(enumerate(getattr(Time, each.name).__set__ for each in attrs.fields(Time)))


def read_date(data: bytes) -> datetime.date | PartialDate | bytes | None:
    if len(data) != 4:
        return data
    day, month, year = data[0], data[1], data[2] << 8 | data[3]
    if day and month and year:
        try:
            return datetime.date(year, month, day)
        except ValueError:
            return data
    if day > 31 or month > 12 or year > 9999:
        return data
    return PartialDate(year or None, month or None, day or None) if day or month or year else None


def whole_time(data: bytes) -> tuple[int, int, int, int, int, int] | None:
    """Return the six parts of a valid time with no blank and no leap second. Leave any other to `read_time`."""
    if (size := len(data)) not in _SIZES:
        return None
    hour, minute, second, milli, micro, nano = _LAYOUT.unpack(data.ljust(8, b"\0"))
    if size == 8:
        micro, nano = micro & 0x7FF, (micro & 0x3800) >> 3 | nano
    if hour < 24 and minute < 60 and second < 60 and milli < 1000 and micro < 1000 and nano < 1000:
        return hour, minute, second, milli, micro, nano
    return None


def read_time(data: bytes) -> Time | bytes | None:
    """Read a time. The parts that are left off its end are zero, or blank if the last part that is sent is blank."""
    if whole := whole_time(data):
        time = object.__new__(Time)  # Its constructor would only check the parts again.
        for index, set_part in _SETTERS:
            set_part(time, whole[index])
        return time
    if len(data) not in _SIZES:
        return data
    hour, minute, second, milli, micro, nano = _LAYOUT.unpack(data.ljust(_LAYOUT.size, b"\0"))
    sent = minute, second, milli, micro & 0x7FF, (micro & 0x3800) >> 3 | nano
    parts = [None if part == blank else part for part, blank in zip(sent, _BLANKS, strict=True)]
    count = _SIZES.index(len(data)) + 1
    parts[count:] = [None if parts[count - 1] is None else 0] * (len(parts) - count)
    if hour == 0xFF and all(part is None for part in parts):
        return None
    try:
        return Time(hour, *parts)
    except UsageError:
        return data


def read_date_time(data: bytes) -> DateTime | bytes | None:
    date, time = read_date(data[:4]), read_time(data[4:])
    if isinstance(date, bytes) or isinstance(time, bytes):
        return data
    return None if date is None and time is None else DateTime(date, time)


def write_date(value: datetime.date | PartialDate | None) -> bytes:
    if value is None:
        return _NO_DATE
    if isinstance(value, datetime.datetime):
        raise TypeError
    day, month, year = value.day or 0, value.month or 0, value.year or 0
    if not (0 <= day <= 31 and 0 <= month <= 12 and 0 <= year <= 9999):
        raise ValueError(f"{value!r} is no date")
    return (day << 24 | month << 16 | year).to_bytes(4)


def _parts(time: Time) -> tuple[int | None, ...]:
    return time.minute, time.second, time.millisecond, time.microsecond, time.nanosecond


def _all_eight_bytes(time: Time | None) -> bytes:
    if time is None:
        return _NO_TIME
    minute, second, milli, micro, nano = [
        blank if part is None else part for part, blank in zip(_parts(time), _BLANKS, strict=True)
    ]
    return _LAYOUT.pack(time.hour, minute, second, milli, (nano & 0x700) << 3 | micro, nano & 0xFF)


def write_time(value: Time | None) -> bytes:
    """Write a time without the zero parts at its end, unless they follow a blank part and so would read as blank."""
    data = _all_eight_bytes(value)
    if value is None:
        return data
    parts, count = _parts(value), 5
    while count > 1 and parts[count - 1] == 0:
        count -= 1
    return data if parts[count - 1] is None else data[: _SIZES[count - 1]]


def write_time_in(width: int, value: Time | None) -> bytes:
    """Write a time in exactly this many bytes, or in none if that would lose a digit."""
    data = _all_eight_bytes(value)[:width]
    if width == 7:
        # This width has no nanosecond, so the high bits of that part are cleared.
        data = data[:5] + bytes((data[5] & 7, data[6]))
    kept = read_time(data)
    if isinstance(kept, bytes):
        return b""
    if value is None or kept is None:
        return data
    return data if [part or 0 for part in _parts(kept)] == [part or 0 for part in _parts(value)] else b""


def write_date_time(value: DateTime) -> bytes:
    return write_date(value.date) + write_time(value.time)


def write_time_14_0(value: Time | None) -> bytes:
    """Write a time for RWF 14.0, which ends at the millisecond. RFA Java raises at a blank part, so that is zero."""
    if value is None:
        return _NO_TIME[:5]
    return write_time(Time(value.hour, value.minute or 0, value.second or 0, value.millisecond or 0, 0, 0))


def write_date_time_14_0(value: DateTime) -> bytes:
    return write_date(value.date) + write_time_14_0(value.time)
