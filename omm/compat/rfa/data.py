"""`OMMData` and the primitive values, with the methods by which RFA reads them."""

import datetime
from collections import deque
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Generic, Self, TypeVar

from omm.compat.rfa.constants import Constants, OMMTypes
from omm.errors import UsageError
from omm.model import type_of
from omm.primitives import DataState, DateTime, PartialDate, Rmtes, State, StateCode, StreamState, Time, rmtes

_T = TypeVar("_T")
_Value = TypeVar("_Value", covariant=True)
_Date = datetime.date | PartialDate
_MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"


class OMMException(UsageError):
    """A message or a value is used as what it is not."""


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


class OMMData(Generic[_Value]):
    """The base of every value. `value` is the same thing as omm's own API gives it."""

    def __init__(self, value: _Value | None, data_type: int) -> None:
        self.value = value
        self._type = int(data_type)

    def __init_subclass__(cls, reads: Iterable[int] = ()) -> None:
        """Make `wrap` use the subclass for these types. Containers and messages nest, so no table can list them."""
        super().__init_subclass__()
        _CLASSES.update(dict.fromkeys(reads, cls))

    def getType(self) -> int:
        return self._type

    def isBlank(self) -> bool:
        return self.value is None

    def toString(self) -> str:
        return "" if self.value is None else str(self.value)

    def __str__(self) -> str:
        return self.toString()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {OMMTypes.toString(self._type)}>"


_CLASSES: dict[int, type[OMMData[object]]] = {OMMTypes.QOS: OMMData, OMMTypes.NO_DATA: OMMData}
_NUMBERS = OMMTypes.INT, OMMTypes.UINT, OMMTypes.FLOAT, OMMTypes.DOUBLE, OMMTypes.REAL


def wrap(value: object, data_type: int | None = None) -> OMMData[object]:
    """Return one of omm's values in RFA's class for its type."""
    data_type = type_of(value) if data_type is None else data_type
    if isinstance(value, bytes | str) and data_type in _CLASSES:  # The value did not decode as its type.
        data_type = OMMTypes.BUFFER
    is_blank_message = value is None and data_type == OMMTypes.MSG
    return (OMMData if is_blank_message else _CLASSES.get(data_type, OMMDataBuffer))(value, data_type)


class OMMNumeric(OMMData[int | float | Decimal], reads=_NUMBERS):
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

    def toString(self) -> str:
        return format(self.value, "f") if isinstance(self.value, Decimal) else super().toString()


class OMMEnum(OMMData[int], reads=[OMMTypes.ENUM]):
    def getValue(self) -> int:
        """Return the number. A blank is 0, which the enum tables keep for a value that is not given."""
        return int(self.value or 0)

    def toString(self) -> str:
        return "" if self.value is None else str(int(self.value))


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

    def toString(self) -> str:
        return self.value.decode("latin-1") if isinstance(self.value, bytes) else super().toString()


def _getter_of(part: str) -> Callable[["OMMDateTime"], int]:
    def get(data: "OMMDateTime") -> int:
        value = not_blank(data.value)
        date, time = (value.date, value.time) if isinstance(value, DateTime) else (value, value)
        return getattr(date, part, None) or getattr(time, part, None) or 0

    return get


class OMMDateTime(OMMData[_Date | Time | DateTime], reads=[OMMTypes.DATE, OMMTypes.TIME, OMMTypes.DATETIME]):
    """A date, a time or both. A part that it lacks reads as 0."""

    getYear = _getter_of("year")
    getMonth = _getter_of("month")
    getDate = _getter_of("day")
    getHour = _getter_of("hour")
    getMinute = _getter_of("minute")
    getSecond = _getter_of("second")
    getMillisecond = _getter_of("millisecond")

    def toString(self) -> str:
        if (value := self.value) is None:
            return ""
        day, month, year = self.getDate(), self.getMonth(), self.getYear()
        time = value.time if isinstance(value, DateTime) else value if isinstance(value, Time) else None
        parts = day and f"{day:02}", 0 < month <= 12 and _MONTHS[month - 1], year and f"{year:04}", time
        return " ".join(str(part) for part in parts if part)


class OMMState(OMMData[State], reads=[OMMTypes.STATE]):
    class Stream(Constants):
        UNSPECIFIED = StreamState.UNSPECIFIED.value
        OPEN = StreamState.OPEN.value
        NONSTREAMING = StreamState.NON_STREAMING.value
        CLOSED_RECOVER = StreamState.CLOSED_RECOVER.value
        CLOSED = StreamState.CLOSED.value
        REDIRECT = StreamState.REDIRECTED.value

    class Data(Constants):
        NO_CHANGE = DataState.NO_CHANGE.value
        OK = DataState.OK.value
        SUSPECT = DataState.SUSPECT.value

    class Code(Constants):
        NONE = StateCode.NONE.value
        NOT_FOUND = StateCode.NOT_FOUND.value
        TIMEOUT = StateCode.TIMEOUT.value
        NOT_ENTITLED = StateCode.NOT_ENTITLED.value
        INVALID_ARGUMENT = StateCode.INVALID_ARGUMENT.value
        USAGE_ERROR = StateCode.USAGE_ERROR.value
        PREEMPTED = StateCode.PREEMPTED.value
        JIT_CONFLATION_STARTED = StateCode.JIT_CONFLATION_STARTED.value
        REALTIME_RESUMED = StateCode.REALTIME_RESUMED.value
        FAILOVER_STARTED = StateCode.FAILOVER_STARTED.value
        FAILOVER_COMPLETED = StateCode.FAILOVER_COMPLETED.value
        GAP_DETECTED = StateCode.GAP_DETECTED.value
        NO_RESOURCES = StateCode.NO_RESOURCES.value
        TOO_MANY_ITEMS = StateCode.TOO_MANY_ITEMS.value
        ALREADY_OPEN = StateCode.ALREADY_OPEN.value
        SOURCE_UNKNOWN = StateCode.SOURCE_UNKNOWN.value
        NOT_OPEN = StateCode.NOT_OPEN.value

    def getStreamState(self) -> int:
        return int(not_blank(self.value).stream)

    def getDataState(self) -> int:
        return int(not_blank(self.value).data)

    def getCode(self) -> int:
        return int(not_blank(self.value).code)

    def getText(self) -> str:
        return str(not_blank(self.value).text)

    def toString(self) -> str:
        if (state := self.value) is None:
            return ""
        names = self.Stream.toString(state.stream), self.Data.toString(state.data)
        return ", ".join((*names, self.Code.toString(state.code), f'"{state.text}"'))
