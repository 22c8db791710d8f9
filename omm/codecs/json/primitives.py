"""Reads the primitive types (section 10). Each reader raises `ValueError` with what a wrong value must be."""

import base64
import datetime
import re
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache

from omm.codecs.json.members import an_object, code, constant, flag, text, uint16, whole
from omm.dictionary import EnumTable, FieldDef
from omm.primitives import (
    TEXT_TYPES,
    DataState,
    DataType,
    DateTime,
    EnumValue,
    Misfit,
    PartialDate,
    Primitive,
    Qos,
    Rate,
    Rmtes,
    State,
    StateCode,
    StreamState,
    Time,
    Timeliness,
    rmtes,
)

_SPECIAL = {"Inf": Decimal("Infinity"), "-Inf": Decimal("-Infinity"), "NaN": Decimal("NaN")}
# These powers of ten reach further than a Double's, yet no number among them takes long to print.
_MAGNITUDES = range(-400, 400)
_NUMBER_TYPES = DataType.INT, DataType.UINT, DataType.FLOAT, DataType.DOUBLE, DataType.REAL
_NUMBER = re.compile(r"[-+]?\d{1,40}(?:\.\d{1,40})?", re.ASCII)
_DATE = re.compile(r"(\d{4}|-)(?:-(\d\d|-|  )(?:-(\d\d|  ))?)?", re.ASCII)
# Section 12 puts colons between the thousandths of a second, and real servers use a decimal point.
_TIME = re.compile(r"(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d{1,9})|((?::\d{3}){1,3}))?)?)?Z?", re.ASCII)
_state_code = code(StateCode, StateCode.NONE)


class DecodedEdit(Rmtes):
    """A partial update that came with wide characters in place of its bytes, so that its effect is not known."""

    __slots__ = ()


class JsonMisfit(Misfit):
    """A misfit that was no string. It goes on as the JSON that came, since as a string it might fit."""

    __slots__ = ()


def real(value: object) -> Decimal:
    if type(value) is int:
        value = Decimal(value)
    if type(value) is Decimal and value.adjusted() in _MAGNITUDES:
        return value
    if type(value) is str and value in _SPECIAL:
        return _SPECIAL[value]
    raise ValueError("a number")


def buffer(value: object) -> bytes:
    try:
        return base64.b64decode(text(value), validate=True)
    except ValueError:
        raise ValueError("Base64") from None


def _rmtes(value: object) -> Rmtes:
    """Read a text. A partial update keeps its escape sequences, with each byte as one character."""
    sent = text(value)
    if "\x1b" not in sent and "\x9b" not in sent:
        return rmtes.encode(sent)
    is_wide = max(sent) > "\xff"
    read = Rmtes(b"\x1b%0" + sent.encode() if is_wide else sent.encode("latin-1"))
    if read.partial and is_wide:
        return DecodedEdit(read.raw)
    return read if read.partial or "\x1b" in sent else rmtes.encode(sent)


@lru_cache(1024)
def _date(value: str) -> datetime.date | PartialDate | None:
    match = _DATE.fullmatch(value)
    parts = [int(each) if each.isdecimal() else 0 for each in match.groups("")] if match else []
    if not parts or parts[1] > 12 or parts[2] > 31:
        raise ValueError("a date, as YYYY-MM-DD")
    if not all(parts):
        return PartialDate(*[each or None for each in parts]) if any(parts) else None
    try:
        return datetime.date(*parts)
    except ValueError:
        raise ValueError("a day of the calendar") from None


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


def _unless_empty(read: Callable[[str], Primitive | None]) -> Callable[[object], Primitive | None]:
    return lambda value: read(sent) if (sent := text(value)) else None


def qos(value: object) -> Qos:
    form = an_object(value)
    return Qos(
        constant(Timeliness)(form.get("Timeliness", 0)),
        constant(Rate)(form.get("Rate", 0)),
        flag(form.get("Dynamic", False)),
        uint16(form.get("TimeInfo", 0)),
        uint16(form.get("RateInfo", 0)),
    )


def state(value: object) -> State:
    form = an_object(value)
    return State(
        constant(StreamState)(form.get("Stream", 0)),
        constant(DataState)(form.get("Data", 0)),
        _state_code(form.get("Code", 0)),
        text(form.get("Text") or "").rstrip("\0"),
    )


READERS: dict[DataType, Callable[[object], Primitive | None]] = {
    DataType.INT: whole(-(2**63), 2**63 - 1),
    DataType.UINT: whole(0, 2**64 - 1),
    DataType.FLOAT: lambda value: float(real(value)),
    DataType.DOUBLE: lambda value: float(real(value)),
    DataType.REAL: real,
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


def respelled(value: object, field: FieldDef) -> object:
    """Return the JSON that a field's value should have been, if it leaves no doubt of what was meant."""
    if field.type in TEXT_TYPES and type(value) in (int, Decimal):
        return str(value)
    if type(value) is str and field.type in _NUMBER_TYPES:
        if not value.strip():
            return None
        if _NUMBER.fullmatch(value.strip()):
            return Decimal(value)
        # Such a field counts the milliseconds since midnight.
        if field.acronym.endswith("_MS") and ":" in value:
            time = _time(value)
            seconds = 3600 * time.hour + 60 * (time.minute or 0) + (time.second or 0)
            return 1000 * seconds + (time.millisecond or 0)
    raise ValueError("of its type")


@lru_cache(4096)
def by_display(table: EnumTable) -> dict[str, EnumValue]:
    """Index an enum table by the displays under which its values travel. Of values that share one, the lowest wins.

    A display is also found without its padding, and with its RMTES bytes read as Latin-1.
    """
    values = list(table.values().values())[::-1]
    found = {rmtes.encode(table.rows[each][0]).raw.decode("latin-1"): each for each in values}
    found |= {str(each): each for each in values}
    return found | {each.display or "": each for each in values}
