"""Dates and times. A reader gives back the bytes themselves where they are no date or time."""

import datetime
from typing import Any

from omm.model.primitives import DateTime, PartialDate, Time

_NO_DATE = bytes(4)
_NO_TIME = b"\xff\xff\xff\xff\xff\x3f\xff\xff"
_BLANK_PART = 0x7FF  # of microseconds and nanoseconds
_new = object.__new__
_set = object.__setattr__


def read_date(data: bytes) -> Any:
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


def read_time(data: bytes) -> Any:
    """Parts that are left off the end are zero, or blank after a blank one."""
    size = len(data)
    if size < 2 or size > 8 or size == 4 or size == 6:
        return data
    hour = data[0]
    minute = None if data[1] == 0xFF else data[1]
    second: int | None = None if minute is None else 0
    if size > 2:
        second = None if data[2] == 0xFF else data[2]
    milli: int | None = None if second is None else 0
    if size > 3:
        word = data[3] << 8 | data[4]
        milli = None if word == 0xFFFF else word
    micro: int | None = None if milli is None else 0
    if size > 5:
        word = (data[5] << 8 | data[6]) & _BLANK_PART
        micro = None if word == _BLANK_PART else word
    nano: int | None = None if micro is None else 0
    if size > 7:
        word = (data[5] & 0x38) << 5 | data[7]
        nano = None if word == _BLANK_PART else word
    if hour > 23:
        return None if (hour, minute, second, milli, micro, nano) == (0xFF, *[None] * 5) else data
    if (minute or 0) > 59 or (second or 0) > 60 or max(milli or 0, micro or 0, nano or 0) > 999:
        return data
    time = _new(Time)  # Its validators would take three times as long as all of this.
    _set(time, "hour", hour)
    _set(time, "minute", minute)
    _set(time, "second", second)
    _set(time, "millisecond", milli)
    _set(time, "microsecond", micro)
    _set(time, "nanosecond", nano)
    return time


def read_date_time(data: bytes) -> Any:
    date, time = read_date(data[:4]), read_time(data[4:])
    if isinstance(date, bytes) or isinstance(time, bytes):
        return data
    return None if date is None and time is None else DateTime(date, time)


def write_date(value: Any) -> bytes:
    if value is None:
        return _NO_DATE
    if isinstance(value, datetime.datetime):
        raise TypeError
    day, month, year = value.day or 0, value.month or 0, value.year or 0
    if not (0 <= day <= 31 and 0 <= month <= 12 and 0 <= year <= 9999):
        raise ValueError(f"{value!r} is no date")
    return (day << 24 | month << 16 | year).to_bytes(4)


def full_time(value: Any) -> bytes:
    """All eight bytes."""
    if value is None:
        return _NO_TIME
    minute, second, milli = value.minute, value.second, value.millisecond
    micro = _BLANK_PART if value.microsecond is None else value.microsecond
    nano = _BLANK_PART if value.nanosecond is None else value.nanosecond
    clock = value.hour << 16 | (0xFF if minute is None else minute) << 8
    clock |= 0xFF if second is None else second
    fraction = (0xFFFF if milli is None else milli) << 24 | (nano & 0x700) << 11 | micro << 8 | nano & 0xFF
    return int(clock << 40 | fraction).to_bytes(8)


def write_time(value: Any) -> bytes:
    data = full_time(value)
    if data[7] or data[5] & 0x38:
        return data
    if data[5] or data[6]:
        return data if value.microsecond is None else data[:7]
    if data[3] or data[4]:
        return data if value.millisecond is None else data[:5]
    if data[2]:
        return data if value.second is None else data[:3]
    return data if value.minute is None else data[:2]


def write_date_time(value: Any) -> bytes:
    return write_date(value.date) + write_time(value.time)


def write_old_time(value: Any) -> bytes:
    """RWF 14.0 has nothing finer than the millisecond. RFA Java raises at a blank part, so that counts as zero."""
    return _NO_TIME[:5] if value is None else write_time(_without_blanks(value))


def _without_blanks(value: Any) -> Time:
    """To the millisecond."""
    return Time(value.hour, value.minute or 0, value.second or 0, value.millisecond or 0, 0, 0)


def write_old_date_time(value: Any) -> bytes:
    return write_date(value.date) + write_old_time(value.time)
