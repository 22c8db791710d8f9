"""`OMMData` and the primitive values, with the methods by which RFA reads them."""

import datetime
from collections import deque
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, Generic, Self, TypeAlias, TypeVar

from omm.compat.rfa.constants import Constants, OMMTypes
from omm.errors import UsageError
from omm.model import DateTime, PartialDate, Rmtes, State, Time, rmtes, type_of

# This is the type of a result that a Java program casts. A translated program has no casts, so it is not checked.
Cast: TypeAlias = Any

_T = TypeVar("_T")
_Class = TypeVar("_Class", bound=type)
_Date = datetime.date | PartialDate
_MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"
_CLASSES: dict[int, type] = {}


class OMMException(UsageError):
    """A message or a value is used as what it is not."""


def reads(*data_types: int) -> Callable[[_Class], _Class]:
    """Make `wrap` use the decorated class for these types. Containers and messages nest, so no table can list them."""

    def register(cls: _Class) -> _Class:
        _CLASSES.update(dict.fromkeys(data_types, cls))
        return cls

    return register


def wrap(value: object, data_type: int | None = None) -> Cast:
    """Return one of omm's values in RFA's class for its type."""
    data_type = type_of(value) if data_type is None else data_type
    if isinstance(value, bytes | str) and data_type in _CLASSES:  # The value did not decode as its type.
        data_type = OMMTypes.BUFFER
    is_blank_message = value is None and data_type == OMMTypes.MSG
    return (OMMData if is_blank_message else _CLASSES.get(data_type, OMMDataBuffer))(value, data_type)


def not_blank(value: _T | None) -> _T:
    """Raise for a blank. Zero is a price too, so it cannot stand for one."""
    if value is None:
        raise OMMException("the value is blank: ask isBlank() first")
    return value


class Cursor(Generic[_T]):
    """An iterator that serves both Java's `hasNext` loop and Python's `for`."""

    def __init__(self, entries: Iterable[_T]) -> None:
        self._left = deque(entries)

    def hasNext(self) -> bool:
        return bool(self._left)

    def next(self) -> _T:
        if not self._left:
            raise StopIteration
        return self._left.popleft()

    __next__ = next

    def __iter__(self) -> Self:
        return self


@reads(OMMTypes.QOS, OMMTypes.NO_DATA)
class OMMData(Generic[_T]):
    """The base of every value. `value` is the same thing as omm's own API gives it."""

    def __init__(self, value: _T | None, data_type: int) -> None:
        self.value = value
        self._type = int(data_type)

    def getType(self) -> int:
        return self._type

    def isBlank(self) -> bool:
        return self.value is None

    def toString(self) -> str:
        return "" if self.value is None else self._text(self.value)

    def _text(self, value: _T) -> str:
        return str(value)

    def __str__(self) -> str:
        return self.toString()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {OMMTypes.toString(self._type)}>"


@reads(OMMTypes.INT, OMMTypes.UINT, OMMTypes.FLOAT, OMMTypes.DOUBLE, OMMTypes.REAL)
class OMMNumeric(OMMData[int | float | Decimal]):
    # These are the hints of `OMMEncoder.encodeReal`.
    EXPONENT_NEG8 = 6
    EXPONENT_NEG7 = 7
    EXPONENT_NEG6 = 8
    EXPONENT_NEG5 = 9
    EXPONENT_NEG4 = 10
    EXPONENT_NEG3 = 11
    EXPONENT_NEG2 = 12
    EXPONENT_NEG1 = 13
    EXPONENT_0 = 14

    def toLong(self) -> int:
        return int(not_blank(self.value))

    def toDouble(self) -> float:
        return float(not_blank(self.value))

    def toBigDecimal(self) -> Decimal:
        return Decimal(str(not_blank(self.value)))

    def _text(self, value: int | float | Decimal) -> str:
        return format(value, "f") if isinstance(value, Decimal) else str(value)


@reads(OMMTypes.ENUM)
class OMMEnum(OMMData[int]):
    def getValue(self) -> int:
        """Return the number. A blank is 0, which the enum tables keep for a value that is not given."""
        return int(self.value or 0)

    def _text(self, value: int) -> str:
        return str(int(value))


class OMMDataBuffer(OMMData[bytes | str]):
    """Text or bytes. It is the class for every type that has no other."""

    def __init__(self, value: bytes | str | None, data_type: int, position: int = 0) -> None:
        super().__init__(value, data_type)
        self._position = position

    def getBytes(self) -> bytes:
        """Return a buffer's bytes, or those of an RMTES text or partial update. Any other text is in UTF-8."""
        if self._type == OMMTypes.RMTES_STRING and isinstance(self.value, str):
            return rmtes.encode(self.value).raw
        return self.value if isinstance(self.value, bytes) else self.toString().encode()

    def hasPartialUpdates(self) -> bool:
        return isinstance(self.value, Rmtes) and bool(self.value.partial)

    def partialUpdateIterator(self) -> Cursor["OMMDataBuffer"]:
        """Return the texts that a partial update writes, in order. There is always one, as Java programs expect."""
        writes = list(rmtes.writes(self.getBytes())) or [(0, b"")]
        return Cursor(OMMDataBuffer(Rmtes(raw), self._type, position) for position, raw in writes)

    def horizontalPosition(self) -> int:
        """Return the offset in bytes of one piece of a partial update."""
        return self._position

    def _text(self, value: bytes | str) -> str:
        return value.decode("latin-1") if isinstance(value, bytes) else str(value)


@reads(OMMTypes.DATE, OMMTypes.TIME, OMMTypes.DATETIME)
class OMMDateTime(OMMData[_Date | Time | DateTime]):
    """A date, a time or both. A part that it lacks reads as 0."""

    def getYear(self) -> int:
        return self._part("year")

    def getMonth(self) -> int:
        return self._part("month")

    def getDate(self) -> int:
        return self._part("day")

    def getHour(self) -> int:
        return self._part("hour")

    def getMinute(self) -> int:
        return self._part("minute")

    def getSecond(self) -> int:
        return self._part("second")

    def getMillisecond(self) -> int:
        return self._part("millisecond")

    def _part(self, name: str) -> int:
        value = not_blank(self.value)
        date, time = (value.date, value.time) if isinstance(value, DateTime) else (value, value)
        return getattr(date, name, None) or getattr(time, name, None) or 0

    def _text(self, value: _Date | Time | DateTime) -> str:
        day, month, year = self.getDate(), self.getMonth(), self.getYear()
        time = value.time if isinstance(value, DateTime) else value if isinstance(value, Time) else None
        parts = day and f"{day:02}", 0 < month <= 12 and _MONTHS[month - 1], year and f"{year:04}", time
        return " ".join(str(part) for part in parts if part)


@reads(OMMTypes.STATE)
class OMMState(OMMData[State]):
    class Stream(Constants):
        UNSPECIFIED = 0
        OPEN = 1
        NONSTREAMING = 2
        CLOSED_RECOVER = 3
        CLOSED = 4
        REDIRECT = 5

    class Data(Constants):
        NO_CHANGE = 0
        OK = 1
        SUSPECT = 2

    class Code(Constants):
        NONE = 0
        NOT_FOUND = 1
        TIMEOUT = 2
        NOT_ENTITLED = 3
        INVALID_ARGUMENT = 4
        USAGE_ERROR = 5
        PREEMPTED = 6
        JIT_CONFLATION_STARTED = 7
        REALTIME_RESUMED = 8
        FAILOVER_STARTED = 9
        FAILOVER_COMPLETED = 10
        GAP_DETECTED = 11
        NO_RESOURCES = 12
        TOO_MANY_ITEMS = 13
        ALREADY_OPEN = 14
        SOURCE_UNKNOWN = 15
        NOT_OPEN = 16

    def getStreamState(self) -> int:
        return int(not_blank(self.value).stream)

    def getDataState(self) -> int:
        return int(not_blank(self.value).data)

    def getCode(self) -> int:
        return int(not_blank(self.value).code)

    def getText(self) -> str:
        return str(not_blank(self.value).text)

    def _text(self, state: State) -> str:
        names = self.Stream.toString(state.stream), self.Data.toString(state.data)
        return ", ".join((*names, self.Code.toString(state.code), f'"{state.text}"'))
