"""Primitive values, read as RFA reads them."""

import datetime
from collections import deque
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, Generic, Self, TypeVar

from omm.compat.rfa.constants import Constants, OMMTypes
from omm.compat.rfa.errors import OMMException
from omm.model import rmtes
from omm.model.primitives import DateTime, PartialDate, Time
from omm.model.rmtes import Rmtes

_T = TypeVar("_T")
_MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"


class Cursor(Generic[_T]):
    """An iterator for Java's loop and for Python's."""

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


class OMMData:
    """Any value. `value` is the same thing as omm's own API gives it."""

    def __init__(self, value: Any, data_type: int) -> None:
        self.value = value
        self._type = int(data_type)

    def getType(self) -> int:
        return self._type

    def isBlank(self) -> bool:
        return self.value is None

    def toString(self) -> str:
        return "" if self.value is None else self._text()

    def _text(self) -> str:
        return str(self.value)

    def _given(self) -> Any:
        if self.value is None:  # Zero is a price too, so it cannot stand for a blank.
            raise OMMException("the value is blank: ask isBlank() first")
        return self.value

    def __str__(self) -> str:
        return self.toString()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {OMMTypes.toString(self._type)}>"


class OMMNumeric(OMMData):
    # The hints of `OMMEncoder.encodeReal`.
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
        return int(self._given())

    def toDouble(self) -> float:
        return float(self._given())

    def toBigDecimal(self) -> Decimal:
        return Decimal(str(self._given()))

    def _text(self) -> str:
        return format(self.value, "f") if isinstance(self.value, Decimal) else str(self.value)


class OMMEnum(OMMData):
    def getValue(self) -> int:
        """A blank is 0, which the enum tables keep for a value that is not given."""
        return int(self.value or 0)

    def _text(self) -> str:
        return str(int(self.value))


class OMMDataBuffer(OMMData):
    _position = 0

    def getBytes(self) -> bytes:
        """A buffer's bytes, or those of an RMTES text or partial update. Any other text is in UTF-8."""
        if self._type == OMMTypes.RMTES_STRING and isinstance(self.value, str):
            return rmtes.encode(self.value).raw
        return self.value if isinstance(self.value, bytes) else self.toString().encode()

    def hasPartialUpdates(self) -> bool:
        return isinstance(self.value, Rmtes) and bool(self.value.partial)

    def partialUpdateIterator(self) -> Cursor["OMMDataBuffer"]:
        """The texts that a partial update writes, in order. There is always one, as Java programs expect."""
        pieces = []
        for position, raw in list(rmtes.writes(self.getBytes())) or [(0, b"")]:
            pieces.append(piece := OMMDataBuffer(Rmtes(raw), self._type))
            piece._position = position
        return Cursor(pieces)

    def horizontalPosition(self) -> int:
        """The offset in bytes of one piece of a partial update."""
        return self._position

    def _text(self) -> str:
        return self.value.decode("latin-1") if isinstance(self.value, bytes) else str(self.value)


class OMMDateTime(OMMData):
    """A date, a time or both. A part that it lacks is 0."""

    def _halves(self) -> tuple[datetime.date | PartialDate | None, Time | None]:
        value = self._given()
        if isinstance(value, DateTime):
            return value.date, value.time
        return (None, value) if isinstance(value, Time) else (value, None)

    def _part(self, half: int, name: str) -> int:
        return getattr(self._halves()[half], name, None) or 0

    def getYear(self) -> int:
        return self._part(0, "year")

    def getMonth(self) -> int:
        return self._part(0, "month")

    def getDate(self) -> int:
        return self._part(0, "day")

    def getHour(self) -> int:
        return self._part(1, "hour")

    def getMinute(self) -> int:
        return self._part(1, "minute")

    def getSecond(self) -> int:
        return self._part(1, "second")

    def getMillisecond(self) -> int:
        return self._part(1, "millisecond")

    def _text(self) -> str:
        day, month, year, time = self.getDate(), self.getMonth(), self.getYear(), self._halves()[1]
        parts = day and f"{day:02}", 0 < month <= 12 and _MONTHS[month - 1], year and f"{year:04}", time
        return " ".join(str(part) for part in parts if part)


class OMMState(OMMData):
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
        return int(self._given().stream)

    def getDataState(self) -> int:
        return int(self._given().data)

    def getCode(self) -> int:
        return int(self._given().code)

    def getText(self) -> str:
        return str(self._given().text)

    def _text(self) -> str:
        state = self.value
        names = self.Stream.toString(state.stream), self.Data.toString(state.data)
        return ", ".join((*names, self.Code.toString(state.code), f'"{state.text}"'))
