"""From the bytes of a field list straight to pyrfa's dict, with no Decimal or Time on the way."""

from collections.abc import Callable
from typing import Any

from omm.codecs.rwf import InPlace
from omm.model.primitives import DataType
from omm.model.rmtes import Rmtes

_REAL, _UINT = int(DataType.REAL), int(DataType.UINT)
_TIME, _TEXT = int(DataType.TIME), int(DataType.RMTES_STRING)
TWO = [f"{number:02}" for number in range(61)]
_THREE = [f"{number:03}" for number in range(1000)]
# By a Real's hint. A quotient of two exact floats is correctly rounded, where a product with 0.01 is not.
_DIVISORS = [0.0] * 256
_DIVISORS[:15] = [float(10 ** (14 - hint)) for hint in range(15)]
_DIVISORS[22:31] = [float(2**power) for power in range(9)]
_MOST_KNOWN, _LONGEST_KNOWN = 1024, 80
_NO_PLANS: list[Any] = [None] * 256


class Plan:
    """`convert` takes any bytes of the field. For RMTES it gives the `Rmtes` and its spelling.

    `known` keeps its recent results, since times, dates and names repeat. Fields of one type may share it.
    """

    __slots__ = ("convert", "fid", "key", "kind", "known")

    def __init__(
        self, fid: int, key: str | int, kind: int, convert: Callable[[bytes], Any], known: dict[bytes, Any]
    ) -> None:
        self.fid, self.key, self.kind, self.convert, self.known = fid, key, kind, convert, known

    def learn(self, data: bytes) -> Any:
        value = self.convert(data)
        if len(data) <= _LONGEST_KNOWN:
            if len(self.known) >= _MOST_KNOWN:
                self.known.clear()
            self.known[data] = value
        return value


class WireRows:
    """For one dictionary. `make` gives a field's plan, when the field is first met."""

    __slots__ = ("_make", "_pages")

    def __init__(self, make: Callable[[int], Plan]) -> None:
        self._make = make
        self._pages = [_NO_PLANS] * 256  # by the two bytes of an id

    def row(self, fields: InPlace, texts: dict[int, Rmtes]) -> dict[Any, Any] | None:
        """None if it has a partial text, which may have to be joined with another in the list."""
        data, end, pages = fields._data, fields._first, self._pages
        size, pointer = len(data), data  # Compiled, a pointer is far quicker to slice.
        row: dict[Any, Any] = {}
        while end < size:
            page = pages[data[end]]
            plan = page[data[end + 1]]
            if plan is None:
                plan = self._plan(data[end], data[end + 1])
            length = data[end + 2]
            at = end + 3
            end = at + length
            kind = plan.kind
            if kind == _REAL and 1 < length < 8 and (divisor := _DIVISORS[data[at]]):
                number = data[at + 1]  # A float holds six bytes exactly.
                if number > 127:
                    number -= 256
                at += 2
                while at < end:
                    number = number * 256 + data[at]
                    at += 1
                row[plan.key] = number / divisor
            elif kind == _UINT and 0 < length < 8:
                number = data[at]
                while (at := at + 1) < end:
                    number = number * 256 + data[at]
                row[plan.key] = number
            elif kind == _TIME and length > 3 and (value := _fine_time(data, at, length)):
                row[plan.key] = value  # These seldom repeat.
            else:
                raw = pointer[at : end if end < size else size]
                value = plan.known.get(raw)
                if value is None:
                    value = plan.learn(raw)
                if kind == _TEXT:
                    text, value = value
                    if text.partial:
                        return None
                    texts[plan.fid] = text
                row[plan.key] = value
        return row

    def _plan(self, high: int, low: int) -> Plan:
        if self._pages[high] is _NO_PLANS:
            self._pages[high] = _NO_PLANS.copy()
        plan = self._pages[high][low] = self._make(int.from_bytes((high, low), signed=True))
        return plan


def _fine_time(data: bytes, at: int, length: int) -> str | None:
    """The spelling of a time to the millisecond or microsecond with no blank part. None for any other."""
    if length not in (5, 7) or data[at] > 23 or data[at + 1] > 59 or data[at + 2] > 60:
        return None
    milli = data[at + 3] * 256 + data[at + 4]
    micro = data[at + 5] * 256 + data[at + 6] if length == 7 else 0
    if milli > 999 or micro > 999:
        return None
    return f"{TWO[data[at]]}:{TWO[data[at + 1]]}:{TWO[data[at + 2]]}:{_THREE[milli]}:{_THREE[micro]}:000"
