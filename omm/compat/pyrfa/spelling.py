"""A field's value as pyrfa gives it: a float, an int or a str, and "" for a blank."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

from omm.codecs.rwf import READERS
from omm.compat.pyrfa.wire_rows import TWO, Plan, WireRows
from omm.dictionary import Dictionary
from omm.model.fields import FieldList
from omm.model.primitives import DataType, DateTime, PartialDate, Time
from omm.model.rmtes import Rmtes, encode

Row = dict[Any, Any]
Texts = dict[int, Rmtes]  # the last value of each RMTES field, which a partial update changes
Convert = Callable[[Any], Any]

MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"
UNREADABLE = "Unknown DataBuffer"
_SPACE = " \t\r\n"
_NO_TEXT = Rmtes()


def decode(data: bytes) -> str:
    return data.decode(errors="backslashreplace")


def _text(value: str) -> str:
    return value.replace("\0", "").strip(_SPACE)


def _date(value: datetime.date | PartialDate) -> str:
    day, month, year = value.day, value.month, value.year
    parts = day and TWO[day], month and MONTHS[month - 1], year and str(year)
    return " ".join(part for part in parts if part)


def _time(value: Time) -> str:
    parts: list[str] = []
    for part in (
        value.hour,
        value.minute,
        value.second,
        value.millisecond,
        value.microsecond,
        value.nanosecond,
    ):
        if part is None:
            break
        parts.append(TWO[part] if len(parts) < 3 else f"{part:03}")
    return ":".join(parts)


def _date_time(value: DateTime) -> str:
    date, time = value.date, value.time
    return f"{'' if date is None else _date(date)} {'' if time is None else _time(time)}".strip()


def _enum(dictionary: Dictionary, fid: int, number: int | str) -> str:
    if isinstance(number, str):  # JSON gave a display that the table lacks.
        return number
    display = dictionary.enum(fid, number).display
    if display is not None:
        return display
    return "Not provided" if dictionary.enums(fid) else f" EnumDef not found, enum value={int(number)}"


def _unreadable(_value: object) -> str:
    return UNREADABLE


_BY_TYPE: dict[DataType, Convert] = {
    DataType.REAL: float,
    DataType.FLOAT: float,
    DataType.DOUBLE: float,
    DataType.INT: int,
    DataType.UINT: int,
    DataType.DATE: _date,
    DataType.TIME: _time,
    DataType.DATE_TIME: _date_time,
    DataType.ASCII_STRING: _text,
    DataType.UTF8_STRING: _text,
    DataType.QOS: str,
    DataType.STATE: str,
}


def _guarded(convert: Convert, blank: str = "") -> Convert:
    """The core leaves as bytes a value that does not fit its type."""
    return lambda value: (
        blank if value is None else UNREADABLE if isinstance(value, bytes) else convert(value)
    )


def _buffer(value: bytes | None) -> str:
    return _text(decode(value or b""))


def _of_bytes(kind: DataType, convert: Convert) -> Convert:
    read = READERS[kind]
    return lambda data: convert(read(data) if data else None)


def _wire_rmtes(data: bytes) -> tuple[Rmtes, str]:
    value = Rmtes(data)
    return value, _text(value)


_WIRE: dict[DataType, Convert] = {
    DataType.BUFFER: _buffer,
    DataType.RMTES_STRING: _wire_rmtes,
}


class _Plans(dict[int, tuple[str | int, Convert]]):
    """Each field's key and converter, made when the field is first met."""

    def __init__(self, make: Callable[[int], tuple[str | int, Convert]]) -> None:
        self._make = make

    def __missing__(self, fid: int) -> tuple[str | int, Convert]:
        plan = self[fid] = self._make(fid)
        return plan


class Speller:
    """For one consumer, whose events come one at a time."""

    def __init__(self) -> None:
        self._texts: Texts = {}
        self._known: dict[Dictionary, tuple[_Plans, WireRows]] = {}
        self._spelled: dict[DataType, dict[bytes, Any]] = {}
        self._use(Dictionary.builtin())

    def row(self, fields: FieldList, texts: Texts) -> Row:
        """`texts` belong to the item or the map entry, and are brought up to date."""
        if fields._dictionary is not self._dictionary:
            self._use(fields._dictionary)
        self._texts = texts
        row: Row = {}
        for fid, value in fields._values.items():
            key, convert = self._of_values[fid]
            row[key] = convert(value)
        return row

    def wire_rows(self, dictionary: Dictionary) -> WireRows:
        """A quicker `row`, for lists that came off a wire."""
        self._use(dictionary)
        return self._of_wire

    def _use(self, dictionary: Dictionary) -> None:
        if dictionary not in self._known:
            if len(self._known) >= 64:
                self._known.clear()
            self._known[dictionary] = (
                _Plans(partial(self._value_plan, dictionary)),
                WireRows(partial(self._wire_plan, dictionary)),
            )
        self._dictionary = dictionary
        self._of_values, self._of_wire = self._known[dictionary]

    def _value_plan(self, dictionary: Dictionary, fid: int) -> tuple[str | int, Convert]:
        field = dictionary.get(fid)
        if field is None:
            return fid, partial(self._untyped, fid) if isinstance(fid, str) else _unreadable
        if field.type is DataType.ENUM:  # pyrfa reads a blank as 0, whose display is spaces in most tables.
            blank = _enum(dictionary, fid, 0) if dictionary.enums(fid) else " EnumDef not found, enum value="
            return field.acronym, lru_cache(1024)(_guarded(partial(_enum, dictionary, fid), blank))
        if field.type is DataType.RMTES_STRING:
            return field.acronym, partial(self._rmtes, fid)
        if field.type is DataType.BUFFER:
            return field.acronym, _buffer
        return field.acronym, _guarded(_BY_TYPE[field.type]) if field.type in _BY_TYPE else _unreadable

    def _wire_plan(self, dictionary: Dictionary, fid: int) -> Plan:
        key, convert = self._value_plan(dictionary, fid)
        kind = DataType.UNKNOWN if convert is _unreadable else dictionary[fid].type
        known = {} if kind is DataType.ENUM else self._spelled.setdefault(kind, {})
        return Plan(fid, key, int(kind), _WIRE.get(kind) or _of_bytes(kind, convert), known)

    def _untyped(self, name: Any, value: Any) -> Any:
        """A field that came in JSON under a name that the dictionary lacks."""
        if isinstance(value, Decimal | int):
            return float(value) if isinstance(value, Decimal) else value
        return self._rmtes(name, value) if isinstance(value, str | None) else UNREADABLE

    def _rmtes(self, fid: int, value: Any) -> str:
        if type(value) is not Rmtes:
            value = Rmtes(value) if isinstance(value, bytes) else encode(value or "")
        if value.partial:
            value = self._texts.get(fid, _NO_TEXT).apply(value)
        self._texts[fid] = value
        return _text(value)


def key_text(key: object) -> str:
    """A map entry's key."""
    return decode(key) if isinstance(key, bytes) else "" if key is None else str(key)
