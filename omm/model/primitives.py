"""The primitive values that Python has no type for. A blank value of any type is `None`."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any, Self

import attrs

from omm.errors import UsageError
from omm.model.names import Named


class DataType(Named):
    """The OMM data types, with their numbers on the wire."""

    UNKNOWN = 0
    INT = 3
    UINT = 4
    FLOAT = 5
    DOUBLE = 6
    REAL = 8
    DATE = 9
    TIME = 10
    DATE_TIME = 11
    QOS = 12
    STATE = 13
    ENUM = 14
    ARRAY = 15
    BUFFER = 16
    ASCII_STRING = 17
    UTF8_STRING = 18
    RMTES_STRING = 19
    NO_DATA = 128
    OPAQUE = 130
    XML = 131
    FIELD_LIST = 132
    ELEMENT_LIST = 133
    ANSI_PAGE = 134
    FILTER_LIST = 135
    VECTOR = 136
    MAP = 137
    SERIES = 138
    MSG = 141
    JSON = 142

    def __str__(self) -> str:
        return "UInt" if self is DataType.UINT else super().__str__()


def real_of(value: float) -> Decimal:
    """The decimal that a float stands for: 0.29 and not 0.28999..., and 0.3 for the sum of 0.1 and 0.2.

    That is the shortest one that gives the float back, unless it is a hair away from a much shorter one. What no
    short decimal stands for, such as 1 / 3, is rounded to the 14 places that a Real can have.
    """
    shortest = Decimal(float.__repr__(value))
    if len(shortest.as_tuple().digits) <= 12 or value.is_integer():
        return shortest
    near = Decimal(format(value, ".15g"))  # A float holds 15 digits for sure.
    if len(near.as_tuple().digits) <= 12:
        return near
    return Decimal(float.__repr__(round(value, 14) + 0.0))  # The sum has no sign if it is zero.


class Misfit(bytes):
    """The text of a value from JSON that does not fit its field's type. It must never be decoded as RWF."""

    __slots__ = ()


class EnumValue(int):
    """An enumerated value. It equals its number; `display` is None where the dictionary lacks it."""

    display: str | None
    meaning: str

    def __new__(cls, number: int, display: str | None = None, meaning: str = "") -> Self:
        self = super().__new__(cls, number)
        self.display = display
        self.meaning = meaning
        return self

    @property
    def number(self) -> int:
        return int(self)

    def __str__(self) -> str:
        return str(int(self)) if self.display is None else self.display.strip()

    def __repr__(self) -> str:
        return f"EnumValue({int(self)}, {self.display!r})"


@attrs.frozen
class PartialDate:
    """A date with some parts blank, such as a contract month. A whole date is a `datetime.date`."""

    year: int | None = None
    month: int | None = None
    day: int | None = None

    def isoformat(self) -> str:
        year = "-" if self.year is None else f"{self.year:04}"
        month = "-" if self.month is None else f"{self.month:02}"
        day = "" if self.day is None else f"{self.day:02}"
        return f"{year}-{month}-{day}".rstrip("-")

    __str__ = isoformat


def _up_to(highest: int) -> Callable[[object, "attrs.Attribute[Any]", Any], None]:
    def check(_time: object, part: "attrs.Attribute[Any]", value: Any) -> None:
        if not (isinstance(value, int) and 0 <= value <= highest):
            raise UsageError(f"a time's {part.name} must be from 0 to {highest}, not {value!r}")

    return check


def _part(highest: int) -> int | None:
    return attrs.field(default=None, validator=attrs.validators.optional(_up_to(highest)))


@attrs.frozen
class Time:
    """A time of day to the nanosecond. Parts finer than the source gives are blank (`None`)."""

    hour: int = attrs.field(validator=_up_to(23))
    minute: int | None = _part(59)
    second: int | None = _part(60)
    millisecond: int | None = _part(999)
    microsecond: int | None = _part(999)
    nanosecond: int | None = _part(999)

    @classmethod
    def from_nanoseconds(cls, nanoseconds: int) -> Self:
        """The time of day that is this long after a midnight, such as the Unix epoch."""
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
        return cls(time.hour, time.minute, time.second, *divmod(time.microsecond, 1000))

    def to_time(self) -> datetime.time:
        """The same time to the microsecond. Blank parts count as zero, and a leap second as second 59."""
        microseconds = (self.millisecond or 0) * 1000 + (self.microsecond or 0)
        return datetime.time(self.hour, self.minute or 0, min(self.second or 0, 59), microseconds)

    def isoformat(self) -> str:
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
    """A date and a time, either of which can be blank."""

    date: datetime.date | PartialDate | None
    time: Time | None

    def isoformat(self) -> str:
        date = self.date.isoformat() if self.date else ""
        return f"{date}T{self.time.isoformat()}" if self.time else date

    __str__ = isoformat


class Timeliness(Named):
    UNSPECIFIED = 0
    REALTIME = 1
    DELAYED_UNKNOWN = 2
    DELAYED = 3


class Rate(Named):
    UNSPECIFIED = 0
    TICK_BY_TICK = 1
    JIT_CONFLATED = 2
    TIME_CONFLATED = 3


def _timeliness(value: Timeliness | str) -> Timeliness:
    return value if type(value) is Timeliness else Timeliness.parse(value)


def _rate(value: Rate | str) -> Rate:
    return value if type(value) is Rate else Rate.parse(value)


@attrs.frozen
class Qos:
    """Quality of service. `time_info` is the delay in seconds; `rate_info` the conflation in milliseconds."""

    timeliness: Timeliness = attrs.field(default=Timeliness.REALTIME, converter=_timeliness)
    rate: Rate = attrs.field(default=Rate.TICK_BY_TICK, converter=_rate)
    dynamic: bool = False
    time_info: int = 0
    rate_info: int = 0

    def __str__(self) -> str:
        return f"{self.timeliness}/{self.rate}"
