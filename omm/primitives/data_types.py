"""The OMM data types, with the values of three of them: Reals, enums and qualities of service."""

import datetime
from decimal import Decimal
from typing import Self

import attrs

from omm.primitives.names import Named
from omm.primitives.state import State
from omm.primitives.times import DateTime, PartialDate, Time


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


TEXT_TYPES = DataType.ASCII_STRING, DataType.UTF8_STRING, DataType.RMTES_STRING


def real_of(value: float) -> Decimal:
    """Return the decimal that a float stands for: 0.29 and not 0.28999..., and 0.3 for the sum of 0.1 and 0.2.

    That is the shortest decimal that gives the float back, unless a much shorter one is nearly the same. A float
    that no short decimal stands for, such as 1 / 3, is rounded to the 14 places that a Real can have.
    """
    shortest = Decimal(float.__repr__(value))
    if len(shortest.as_tuple().digits) <= 12 or value.is_integer():
        return shortest
    # A float always holds 15 digits.
    near = Decimal(format(value, ".15g"))
    if len(near.as_tuple().digits) <= 12:
        return near
    # Adding 0.0 takes the sign off a negative zero.
    return Decimal(float.__repr__(round(value, 14) + 0.0))


class EnumValue(int):
    """The value of an enum field: an `int` with the `display` and the `meaning` that the dictionary gives it.

    `display` keeps the dictionary's padding, and is `None` for a value that the dictionary lacks. `str()` gives the
    display without its padding, or else the number.
    """

    display: str | None
    meaning: str

    def __new__(cls, number: int, display: str | None = None, meaning: str = "") -> Self:
        self = super().__new__(cls, number)
        self.display = display
        self.meaning = meaning
        return self

    @property
    def number(self) -> int:
        """The value as a plain `int`."""
        return int(self)

    def __str__(self) -> str:
        return str(int(self)) if self.display is None else self.display.strip()

    def __repr__(self) -> str:
        return f"EnumValue({int(self)}, {self.display!r})"


class Timeliness(Named):
    """How late the data of a `Qos` is."""

    UNSPECIFIED = 0
    REALTIME = 1
    DELAYED_UNKNOWN = 2
    DELAYED = 3


class Rate(Named):
    """How often the data of a `Qos` is updated."""

    UNSPECIFIED = 0
    TICK_BY_TICK = 1
    JIT_CONFLATED = 2
    TIME_CONFLATED = 3


def _timeliness(value: Timeliness | str) -> Timeliness:
    return Timeliness.parse(value)


def _rate(value: Rate | str) -> Rate:
    return Rate.parse(value)


@attrs.frozen
class Qos:
    """A quality of service. It is immutable.

    `timeliness` and `rate` take a member, a number or a name. `dynamic` says that the quality can change while a
    stream is open. `time_info` is the delay in seconds, and `rate_info` is the conflation period in milliseconds.
    """

    timeliness: Timeliness = attrs.field(default=Timeliness.REALTIME, converter=_timeliness)
    rate: Rate = attrs.field(default=Rate.TICK_BY_TICK, converter=_rate)
    dynamic: bool = False
    time_info: int = 0
    rate_info: int = 0

    def __str__(self) -> str:
        return f"{self.timeliness}/{self.rate}"


class Misfit(bytes):
    """The text of a value that came in JSON and does not fit its field's type. These bytes are not RWF."""

    __slots__ = ()


# An `EnumValue` is an `int`, and an `Rmtes` is a `str`.
Primitive = int | float | Decimal | str | bytes | datetime.date | PartialDate | Time | DateTime | Qos | State
