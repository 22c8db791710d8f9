"""Dates and times, whose parts can be blank."""

import datetime
from typing import Self

import attrs

from omm.errors import UsageError

_HIGHEST = {"hour": 23, "minute": 59, "second": 60, "millisecond": 999, "microsecond": 999, "nanosecond": 999}


@attrs.frozen
class PartialDate:
    """An immutable date with some parts blank, such as a contract month. A whole date is a `datetime.date`."""

    year: int | None = None
    month: int | None = None
    day: int | None = None

    def isoformat(self) -> str:
        """Return the date as in `2027-03`. A blank part is `-`, and is left off at the end."""
        year = "-" if self.year is None else f"{self.year:04}"
        month = "-" if self.month is None else f"{self.month:02}"
        day = "" if self.day is None else f"{self.day:02}"
        return f"{year}-{month}-{day}".rstrip("-")

    __str__ = isoformat


@attrs.frozen
class Time:
    """An immutable time of day, to the nanosecond. Parts that are finer than the source gives are blank (`None`)."""

    hour: int
    minute: int | None = None
    second: int | None = None
    millisecond: int | None = None
    microsecond: int | None = None
    nanosecond: int | None = None

    def __attrs_post_init__(self) -> None:
        for name, highest in _HIGHEST.items():
            part = getattr(self, name)
            if not (0 <= part <= highest if isinstance(part, int) else part is None and name != "hour"):
                raise UsageError(f"a time's {name} must be from 0 to {highest}, not {part!r}")

    @classmethod
    def from_nanoseconds(cls, nanoseconds: int) -> Self:
        """Return the time of day that is this long after a midnight, such as the Unix epoch."""
        seconds, rest = divmod(nanoseconds, 1_000_000_000)
        return cls(
            seconds // 3600 % 24,
            seconds // 60 % 60,
            seconds % 60,
            rest // 1_000_000,
            rest // 1000 % 1000,
            rest % 1000,
        )

    @classmethod
    def from_time(cls, time: datetime.time) -> Self:
        """Return the same time as a `datetime.time`, with the nanosecond blank."""
        return cls(time.hour, time.minute, time.second, *divmod(time.microsecond, 1000))

    def to_time(self) -> datetime.time:
        """Return a `datetime.time`, to the microsecond. Blank parts count as zero, and a leap second as 59."""
        microseconds = (self.millisecond or 0) * 1000 + (self.microsecond or 0)
        return datetime.time(self.hour, self.minute or 0, min(self.second or 0, 59), microseconds)

    def isoformat(self) -> str:
        """Return the time as in `09:30:00.250`, as far as its first blank part."""
        text = f"{self.hour:02}"
        parts = self.minute, self.second, self.millisecond, self.microsecond, self.nanosecond
        for part, form in zip(parts, (":{:02}", ":{:02}", ".{:03}", "{:03}", "{:03}"), strict=True):
            if part is None:
                break
            text += form.format(part)
        return text

    __str__ = isoformat


@attrs.frozen
class DateTime:
    """An immutable pair of a date and a `Time`, either of which can be blank (`None`)."""

    date: datetime.date | PartialDate | None
    time: Time | None

    def isoformat(self) -> str:
        """Return the date and the time joined by `T`. A blank half is left out."""
        date = self.date.isoformat() if self.date else ""
        return f"{date}T{self.time.isoformat()}" if self.time else date

    __str__ = isoformat
