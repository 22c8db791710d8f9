"""Parses what a pyrfa program gives: lists of names, and the dicts that it submits or posts."""

import datetime
import itertools
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Context, Decimal
from typing import Any, NamedTuple

from omm.compat.pyrfa.formatting import MONTHS
from omm.dictionary import Dictionary, FieldDef
from omm.errors import UsageError
from omm.model import Domain, FieldList, Map, MapAction, MapEntry, no_such_field
from omm.primitives import DataType, DateTime, PartialDate, Time, real_of, rmtes

# The keys are acronyms or ids. They are `Any` because a mapping's key type is invariant.
_Dict = Mapping[Any, object]
Data = _Dict | Iterable[_Dict]

DOMAINS = Domain.MARKET_PRICE, Domain.MARKET_BY_ORDER, Domain.MARKET_BY_PRICE, Domain.SYMBOL_LIST
_NOT_FIELDS = {"RIC", "SERVICE", "MTYPE", "SESSIONID", "ACTION", "KEY"}
_FINEST_REAL = Decimal("1E-14")
_WIDE = Context(prec=60)
_NUMERIC_DATE = re.compile(r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)")
_DATE_WITH_MONTH_NAME = re.compile(r"(?:(\d\d?) +)?([A-Za-z]{3})(?: +(\d{4}))?")
_DATE_AND_TIME = re.compile(r"(.*?)(?:(?:^|[ T]+)(\d\d?:[\d:.]+))?")


class ItemKey(NamedTuple):
    """Names an item. `service` is empty if a request leaves the choice of service to the consumer."""

    service: str
    domain: int
    name: str


class Submission(NamedTuple):
    """One message to publish or post. `session_id` is empty unless the message is for one client only."""

    key: ItemKey
    payload: FieldList | Map
    is_image: bool
    session_id: str


def is_true(value: str | None) -> bool:
    return (value or "").lower() in ("true", "1", "yes")


def names_in(text: str) -> list[str]:
    """Return the names in a list with commas, each once."""
    if not isinstance(text, str):
        raise TypeError(f"names are one str with commas between them, not a {type(text).__name__}")
    return list(dict.fromkeys(filter(None, map(str.strip, text.split(",")))))


def submissions(data: Data, domain: Domain, service: str, dictionary: Dictionary) -> list[Submission]:
    """Parse every dict before any is used. `service` is for the dicts that name none.

    An item's entries that follow one another become one message, so that no consumer sees half of them.
    """
    rows = [data] if isinstance(data, Mapping) or not isinstance(data, Iterable) else list(data)
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError("data is a dict, or a tuple of dicts")
    # A provider's loop over an empty watch list submits "", which is nothing to publish and no mistake.
    named = (row for row in rows if row.get("RIC") != "")
    parsed = []
    runs = itertools.groupby(named, lambda row: _header(row, domain, service))
    for (key, is_image, session_id), run in runs:
        payloads: list[FieldList | Map]
        if domain is Domain.MARKET_PRICE:
            payloads = [_fields(row, dictionary) for row in run]
        else:
            payloads = [Map([_entry(row, dictionary) for row in run], None, DataType.BUFFER)]
        parsed += [Submission(key, payload, is_image, session_id) for payload in payloads]
    return parsed


def _header(row: _Dict, domain: Domain, service: str) -> tuple[ItemKey, bool, str]:
    """Return a dict's item, whether it is an image, and its session id."""
    name, kind = str(row.get("RIC") or ""), str(row.get("MTYPE", "UPDATE")).upper()
    if not name:
        raise UsageError("the data needs a RIC")
    if kind not in ("IMAGE", "UPDATE"):
        raise UsageError(f"MTYPE is IMAGE or UPDATE, not {kind!r:.40}")
    key = ItemKey(str(row.get("SERVICE") or service), domain, name)
    return key, kind == "IMAGE", str(row.get("SESSIONID") or "")


def _entry(row: _Dict, dictionary: Dictionary) -> MapEntry:
    fields, key = _fields(row, dictionary), row.get("KEY")
    action = MapAction.__members__.get(str(row.get("ACTION")).upper())
    if action is None or key in (None, ""):
        raise UsageError(f"an entry of {row['RIC']} needs a KEY, and an ACTION of ADD, UPDATE or DELETE")
    return MapEntry(action, _buffer(key), None if action is MapAction.DELETE else fields)


def _fields(row: _Dict, dictionary: Dictionary) -> FieldList:
    values = {}
    for key, value in row.items():
        if key not in _NOT_FIELDS:
            field = dictionary.get(key)
            if field is None:
                hint = "name a dictionary that has it in fieldDictionaryFilename"
                raise UsageError(f"{no_such_field(str(key), dictionary)} ({hint})")
            values[field.fid] = _value(value, field, dictionary)
    return FieldList(values, dictionary)


def _value(value: object, field: FieldDef, dictionary: Dictionary) -> object:
    if value is None or (isinstance(value, str) and not value.strip()):
        return None
    try:
        if field.type is DataType.ENUM and isinstance(value, str) and value.isdecimal():
            return value if value in map(str, dictionary.enums(field.fid).values()) else int(value)
        parse = _PARSERS.get(field.type)
        return value if parse is None else parse(value)
    except (ValueError, ArithmeticError):
        raise UsageError(f"{field.acronym} is of type {field.type}, and cannot hold {value!r:.80}") from None


def _real(value: object) -> Decimal:
    """Round to what a Real holds, since a float such as 1 / 3 has more decimals than the wire."""
    number = real_of(value) if isinstance(value, float) else Decimal(str(value))
    if number.is_finite() and int(number.as_tuple().exponent) < -14:
        return number.quantize(_FINEST_REAL, context=_WIDE).normalize(_WIDE)
    return number


def _integer(value: object) -> int:
    if isinstance(value, int):
        return value
    number = Decimal(str(value))
    if number.adjusted() > 20 or number != int(number):
        raise ValueError
    return int(number)


def _buffer(value: object) -> bytes:
    return value if isinstance(value, bytes) else str(value).encode()


def _rmtes(value: object) -> str | bytes:
    """pyrfa sends a str as its bytes, which is how its programs write a partial update."""
    text = value if isinstance(value, bytes | str) else str(value)
    return text.encode() if isinstance(text, str) and rmtes.looks_partial(text) else text


def _date(value: object) -> datetime.date | PartialDate:
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, datetime.date | PartialDate):
        return value
    text = str(value).strip()
    if match := _NUMERIC_DATE.fullmatch(text):
        return datetime.date(*map(int, match.groups()))
    if not (match := _DATE_WITH_MONTH_NAME.fullmatch(text)):
        raise ValueError
    day, month, year = int(match[1] or 0), MONTHS.index(match[2].upper()) + 1, int(match[3] or 0)
    return datetime.date(year, month, day) if day and year else PartialDate(year or None, month, day or None)


def _time(value: object) -> Time:
    """Read `09:00:01:250` as milliseconds and `09:00:01.25` as a fraction. The parts that are left out are zero."""
    if value == "now":
        value = datetime.datetime.now()
    if isinstance(value, datetime.datetime):
        value = value.time()
    if isinstance(value, Time):
        return value
    clock, _, fraction = str(value).partition(".")
    parts = [int(part) for part in clock.split(":")]
    if not 2 <= len(parts) <= 6 or (fraction and (len(parts) != 3 or len(fraction) > 9)):
        raise ValueError
    parts += [int(fraction[at : at + 3].ljust(3, "0")) for at in range(0, len(fraction), 3)]
    return Time(*parts, *[0] * (6 - len(parts)))


def _date_time(value: object) -> DateTime:
    if value == "now":
        value = datetime.datetime.now()
    if isinstance(value, DateTime):
        return value
    if not (match := _DATE_AND_TIME.fullmatch(str(value).strip())):
        raise ValueError
    return DateTime(_date(match[1]) if match[1] else None, _time(match[2]) if match[2] else None)


_PARSERS: dict[DataType, Callable[[object], object]] = {
    DataType.REAL: _real,
    DataType.FLOAT: lambda value: float(str(value)),
    DataType.DOUBLE: lambda value: float(str(value)),
    DataType.INT: _integer,
    DataType.UINT: _integer,
    DataType.DATE: _date,
    DataType.TIME: _time,
    DataType.DATE_TIME: _date_time,
    DataType.ASCII_STRING: str,
    DataType.UTF8_STRING: str,
    DataType.RMTES_STRING: _rmtes,
    DataType.BUFFER: _buffer,
}
