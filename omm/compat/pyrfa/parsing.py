"""From what a pyrfa program submits or posts to field lists."""

import datetime
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Context, Decimal
from typing import Any, NamedTuple

from omm.compat.pyrfa.spelling import MONTHS
from omm.dictionary import Dictionary, FieldDef
from omm.errors import UsageError
from omm.model import rmtes
from omm.model.containers import MapAction, MapEntry
from omm.model.fields import FieldList, no_such_field
from omm.model.primitives import DataType, DateTime, PartialDate, Time, real_of

Data = Mapping[Any, Any] | Iterable[Mapping[Any, Any]]

_NOT_FIELDS = {"RIC", "SERVICE", "MTYPE", "SESSIONID", "ACTION", "KEY"}
_FINEST = Decimal("1E-14")  # that a Real holds
_WIDE = Context(prec=60)
_NUMERIC_DATE = re.compile(r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)")
_SPELLED_DATE = re.compile(r"(?:(\d\d?) +)?([A-Za-z]{3})(?: +(\d{4}))?")
_DATE_AND_TIME = re.compile(r"(.*?)(?:(?:^|[ T]+)(\d\d?:[\d:.]+))?")


class Record(NamedTuple):
    """One of the program's dicts. `service` and `session` are empty where it names none."""

    name: str
    service: str
    session: str
    is_image: bool
    fields: FieldList
    entry: MapEntry | None


def names_in(text: str) -> list[str]:
    """The names in a list with commas, each once."""
    if not isinstance(text, str):
        raise TypeError(f"names are one str with commas between them, not a {type(text).__name__}")
    return list(dict.fromkeys(filter(None, map(str.strip, text.split(",")))))


def records(data: Data, dictionary: Dictionary, keyed: bool = False) -> list[Record]:
    """All are checked before any is used."""
    rows = [data] if isinstance(data, Mapping) or not isinstance(data, Iterable) else list(data)
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError("data is a dict, or a tuple of dicts")
    # A provider's loop over an empty watch list submits "", so that is nothing to publish and no mistake.
    return [_record(row, dictionary, keyed) for row in rows if row.get("RIC") != ""]


def _record(row: Mapping[Any, Any], dictionary: Dictionary, keyed: bool) -> Record:
    name, kind = str(row.get("RIC") or ""), str(row.get("MTYPE", "UPDATE")).upper()
    if not name:
        raise UsageError("the data needs a RIC")
    if kind not in ("IMAGE", "UPDATE"):
        raise UsageError(f"MTYPE is IMAGE or UPDATE, not {kind!r:.40}")
    values = {}
    for key, value in row.items():
        if key not in _NOT_FIELDS:
            field = dictionary.get(key)
            if field is None:
                hint = "name a dictionary that has it in fieldDictionaryFilename"
                raise UsageError(f"{no_such_field(str(key), dictionary)} ({hint})")
            values[field.fid] = _value(value, field, dictionary)
    fields, entry = FieldList(values, dictionary), None
    if keyed:
        action = MapAction.__members__.get(str(row.get("ACTION")).upper())
        if action is None or row.get("KEY") in (None, ""):
            raise UsageError(f"an entry of {name} needs a KEY, and an ACTION of ADD, UPDATE or DELETE")
        key = row["KEY"] if isinstance(row["KEY"], bytes) else str(row["KEY"]).encode()
        entry = MapEntry(action, key, None if action is MapAction.DELETE else fields)
    service, session = (str(row.get(each) or "") for each in ("SERVICE", "SESSIONID"))
    return Record(name, service, session, kind == "IMAGE", fields, entry)


def _value(value: Any, field: FieldDef, dictionary: Dictionary) -> Any:
    if value is None or (isinstance(value, str) and not value.strip()):
        return None
    try:
        if field.type is DataType.ENUM and isinstance(value, str) and value.isdecimal():
            return value if value in map(str, dictionary.enums(field.fid).values()) else int(value)
        parse = _PARSERS.get(field.type)
        return value if parse is None else parse(value)
    except (ValueError, ArithmeticError):
        raise UsageError(f"{field.acronym} is of type {field.type}, and cannot hold {value!r:.80}") from None


def _real(value: Any) -> Decimal:
    """A float such as 1 / 3 has more decimals than the wire."""
    number = real_of(value) if isinstance(value, float) else Decimal(str(value))
    if number.is_finite() and int(number.as_tuple().exponent) < -14:
        return number.quantize(_FINEST, context=_WIDE).normalize(_WIDE)
    return number


def _integer(value: Any) -> int:
    if isinstance(value, int):
        return value
    number = Decimal(str(value))
    if number.adjusted() > 20 or number != int(number):
        raise ValueError
    return int(number)


def _rmtes(value: Any) -> str | bytes:
    """pyrfa sends a str as its bytes, which is how its programs write a partial update."""
    text = value if isinstance(value, bytes | str) else str(value)
    return text.encode() if isinstance(text, str) and rmtes.looks_partial(text) else text


def _date(value: Any) -> Any:
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, datetime.date | PartialDate):
        return value
    text = str(value).strip()
    if match := _NUMERIC_DATE.fullmatch(text):
        return datetime.date(*map(int, match.groups()))
    if not (match := _SPELLED_DATE.fullmatch(text)):
        raise ValueError
    day, month, year = int(match[1] or 0), MONTHS.index(match[2].upper()) + 1, int(match[3] or 0)
    return datetime.date(year, month, day) if day and year else PartialDate(year or None, month, day or None)


def _time(value: Any) -> Time:
    """`09:00:01:250` counts milliseconds, and `09:00:01.25` is a fraction. The parts left out are zero."""
    if value == "now":
        value = datetime.datetime.now()
    if isinstance(value, datetime.datetime):
        value = value.time()
    if isinstance(value, Time):
        return value
    clock, _, fraction = (value.isoformat() if isinstance(value, datetime.time) else str(value)).partition(
        "."
    )
    parts = [int(part) for part in clock.split(":")]
    if not 2 <= len(parts) <= 6 or (fraction and (len(parts) != 3 or len(fraction) > 9)):
        raise ValueError
    parts += [int(fraction[at : at + 3].ljust(3, "0")) for at in range(0, len(fraction), 3)]
    return Time(*parts, *[0] * (6 - len(parts)))


def _date_time(value: Any) -> DateTime:
    if value == "now":
        value = datetime.datetime.now()
    if isinstance(value, DateTime):
        return value
    if not (match := _DATE_AND_TIME.fullmatch(str(value).strip())):
        raise ValueError
    return DateTime(_date(match[1]) if match[1] else None, _time(match[2]) if match[2] else None)


_PARSERS: dict[DataType, Callable[[Any], Any]] = {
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
    DataType.BUFFER: lambda value: value if isinstance(value, bytes) else str(value).encode(),
}
