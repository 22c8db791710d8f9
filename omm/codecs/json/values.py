"""From JSON to the primitive types (section 10). Each reader raises ValueError or TypeError at a misfit."""

import base64
import datetime
import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache, lru_cache
from typing import Any, TypeVar

from omm.dictionary import FieldDef
from omm.model import rmtes
from omm.model.names import Named
from omm.model.primitives import DataType, DateTime, EnumValue, PartialDate, Qos, Rate, Time, Timeliness
from omm.model.state import DataState, State, StateCode, StreamState

N = TypeVar("N", bound=Named)
_SPECIAL = {"Inf": Decimal("Infinity"), "-Inf": Decimal("-Infinity"), "NaN": Decimal("NaN")}
_MAGNITUDES = range(-400, 400)  # wider than a Double's, yet no number of them is long to print
_NUMBERS = DataType.INT, DataType.UINT, DataType.FLOAT, DataType.DOUBLE, DataType.REAL
_TEXTS = DataType.ASCII_STRING, DataType.UTF8_STRING, DataType.RMTES_STRING
_NUMBER = re.compile(r"[-+]?\d{1,40}(?:\.\d{1,40})?", re.ASCII)
_DATE = re.compile(r"(\d{4}|-)(?:-(\d\d|-|  )(?:-(\d\d|  ))?)?", re.ASCII)
# Section 12 has colons between the thousandths, and real servers a decimal point.
_TIME = re.compile(r"(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d{1,9})|((?::\d{3}){1,3}))?)?)?Z?", re.ASCII)


def whole(lowest: int, highest: int) -> Callable[[Any], int]:
    def read(value: Any) -> int:
        if type(value) is Decimal and value.adjusted() < 21 and value == value.to_integral_value():
            value = int(value)
        if type(value) is not int or not lowest <= value <= highest:
            raise ValueError(f"a whole number from {lowest} to {highest}")
        return value

    return read


int16, uint8, uint15, uint16 = (
    whole(-(2**15), 2**15 - 1),
    whole(0, 255),
    whole(0, 2**15 - 1),
    whole(0, 2**16 - 1),
)
int32, uint30, uint32 = whole(-(2**31), 2**31 - 1), whole(0, 2**30 - 1), whole(0, 2**32 - 1)


def _exactly(kind: type, expected: str) -> Callable[[Any], Any]:
    def read(value: Any) -> Any:
        if type(value) is not kind:
            raise ValueError(expected)
        return value

    return read


text, flag = _exactly(str, "a string"), _exactly(bool, "true or false")
members, items = _exactly(dict, "an object"), _exactly(list, "an array")


@cache
def _names(kind: type[N]) -> dict[str | int, N]:
    return {key: member for member in kind for key in (str(member), int(member))}


def named(kind: type[N], value: Any) -> N:
    if type(value) not in (str, int) or value not in _names(kind):
        raise ValueError(f"a {kind.__name__}")
    member: N = _names(kind)[value]
    return member


def named_or_numbered(kind: type[Named], unknown: int) -> Callable[[Any], int]:
    """A name from a later version of the protocol reads as `unknown`."""
    known = _names(kind)
    return lambda value: known.get(value, unknown) if type(value) is str else known.get(uint8(value), value)


def _real(value: Any) -> Decimal:
    if type(value) is int:
        value = Decimal(value)
    if type(value) is Decimal and value.adjusted() in _MAGNITUDES:
        return value
    if type(value) is str and value in _SPECIAL:
        return _SPECIAL[value]
    raise ValueError("a number")


def from_other_spelling(value: Any, field: FieldDef) -> Any:
    """The JSON that a value should have been, where it leaves no doubt of what was meant."""
    if field.type in _TEXTS and type(value) in (int, Decimal):
        return str(value)
    if type(value) is str and field.type in _NUMBERS:
        if not value.strip():
            return None
        if _NUMBER.fullmatch(value.strip()):
            return Decimal(value)
        if field.acronym.endswith("_MS") and ":" in value:  # a count of milliseconds since midnight
            time = _time(value)
            seconds = 3600 * time.hour + 60 * (time.minute or 0) + (time.second or 0)
            return 1000 * seconds + (time.millisecond or 0)
    raise ValueError("of its type")


def buffer(value: Any) -> bytes:
    try:
        return base64.b64decode(text(value), validate=True)
    except ValueError:
        raise ValueError("Base64") from None


class DecodedEdit(rmtes.Rmtes):
    """A partial update that came with wide characters in place of its bytes, so that its effect is not known."""

    __slots__ = ()


def _rmtes(value: Any) -> rmtes.Rmtes:
    """A partial update keeps its escape sequences, each byte as one character."""
    if "\x1b" not in text(value) and "\x9b" not in value:
        return rmtes.encode(value)
    raw = rmtes.Rmtes(value.encode("latin-1") if max(value) <= "\xff" else b"\x1b%0" + value.encode())
    if raw.partial and max(value) > "\xff":
        return DecodedEdit(raw.raw)
    return raw if raw.partial or "\x1b" in value else rmtes.encode(value)


@lru_cache(1024)
def _date(value: str) -> datetime.date | PartialDate | None:
    match = _DATE.fullmatch(value)
    parts = [int(each) if each.isdecimal() else 0 for each in match.groups("")] if match else []
    if not parts or parts[1] > 12 or parts[2] > 31:
        raise ValueError("a date, as YYYY-MM-DD")
    try:
        return datetime.date(*parts)
    except ValueError:
        return PartialDate(*[each or None for each in parts]) if any(parts) else None


def _time(value: str) -> Time:
    match = _TIME.fullmatch(value)
    if match is None or int(match[1]) > 23 or int(match[2] or 0) > 59 or int(match[3] or 0) > 60:
        raise ValueError("a time, as HH:MM:SS.fff")
    fraction = match[4] or (match[5] or "").replace(":", "")
    finer = [fraction[at : at + 3].ljust(3, "0") for at in range(0, len(fraction), 3)]
    return Time(*[int(each) for each in (*match.group(1, 2, 3), *finer) if each])


def _date_time(value: str) -> DateTime:
    date, _, time = value.partition("T")
    return DateTime(_date(date) if date else None, _time(time) if time else None)


def _unless_empty(read: Callable[[str], Any]) -> Callable[[Any], Any]:
    return lambda value: read(value) if text(value) else None


def qos(value: Any) -> Qos:
    form = members(value)
    return Qos(
        named(Timeliness, form.get("Timeliness", 0)),
        named(Rate, form.get("Rate", 0)),
        flag(form.get("Dynamic", False)),
        uint16(form.get("TimeInfo", 0)),
        uint16(form.get("RateInfo", 0)),
    )


_code = named_or_numbered(StateCode, StateCode.NONE)


def state(value: Any) -> State:
    form = members(value)
    stream, data = named(StreamState, form.get("Stream", 0)), named(DataState, form.get("Data", 0))
    return State(stream, data, _code(form.get("Code", 0)), text(form.get("Text") or "").rstrip("\0"))


READERS: dict[DataType, Callable[[Any], Any]] = {
    DataType.INT: whole(-(2**63), 2**63 - 1),
    DataType.UINT: whole(0, 2**64 - 1),
    DataType.FLOAT: lambda value: float(_real(value)),
    DataType.DOUBLE: lambda value: float(_real(value)),
    DataType.REAL: _real,
    DataType.DATE: _unless_empty(_date),
    DataType.TIME: _unless_empty(_time),
    DataType.DATE_TIME: _unless_empty(_date_time),
    DataType.QOS: qos,
    DataType.STATE: state,
    DataType.ENUM: lambda value: value if type(value) is str else EnumValue(uint16(value)),
    DataType.BUFFER: buffer,
    DataType.ASCII_STRING: text,
    DataType.UTF8_STRING: text,
    DataType.RMTES_STRING: _rmtes,
    DataType.OPAQUE: buffer,
    DataType.ANSI_PAGE: buffer,
    DataType.XML: text,
}
