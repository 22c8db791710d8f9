"""Formats field values as pyrfa gives them: a float, an int or a str, with "" for a blank."""

import datetime
from decimal import Decimal

from omm.codecs.rwf import DecodedFields
from omm.dictionary import Dictionary, FieldDef
from omm.model import FieldKey, FieldList, Style
from omm.primitives import DataType, DateTime, PartialDate, Rmtes, Time, rmtes

# A row is one of pyrfa's event dicts.
Row = dict[FieldKey, str | int | float]
# The last value of each RMTES field is kept, because a partial update changes it.
Texts = dict[FieldKey, Rmtes | bytes]

MONTHS = "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"
_TIME_FORMS = [":".join((["%02d"] * 3 + ["%03d"] * 3)[:count]) for count in range(7)]
_UNREADABLE = "Unknown DataBuffer"
_PLAIN_TYPES = {
    *(DataType.REAL, DataType.FLOAT, DataType.DOUBLE, DataType.INT, DataType.UINT),
    *(DataType.DATE, DataType.TIME, DataType.DATE_TIME),
    *(DataType.ASCII_STRING, DataType.UTF8_STRING, DataType.RMTES_STRING, DataType.QOS, DataType.STATE),
}


def format_fields(fields: FieldList, texts: Texts) -> Row:
    """Return the values by acronym. `texts` belong to the item or the map entry, and are brought up to date."""
    values, dictionary = fields.values_by_id, fields.dictionary
    if type(values) is DecodedFields and values.dictionary is dictionary and values.keep_texts(texts):
        return values.in_style(_STYLE, dictionary) or {}
    row: Row = {}
    for key, value in values.items():
        if (field := dictionary.get(key)) is None:
            row[key] = _untyped(key, value, texts)
        elif field.type is DataType.RMTES_STRING:
            row[field.acronym] = _rmtes(key, value, texts)
        else:
            row[field.acronym] = _formatted(value, field, dictionary)
    return row


def _formatted(value: object, field: FieldDef | None, dictionary: Dictionary) -> str | int | float:
    """Format any value but a partial update."""
    if field is None:
        return _UNREADABLE
    if field.type in _PLAIN_TYPES:
        return _plain(value)
    if field.type is DataType.ENUM:
        return _enum(field, value, dictionary)
    return _trimmed(format_key(value)) if field.type is DataType.BUFFER else _UNREADABLE


_STYLE = Style(_formatted, floats=True, times_as_text=True)


def format_key(key: object) -> str:
    """Return a map entry's key, or a buffer, as text."""
    if isinstance(key, bytes):
        return key.decode(errors="backslashreplace")
    return "" if key is None else str(key)


def _plain(value: object) -> str | int | float:
    match value:
        case Decimal() | float():
            return float(value)
        case int():
            return value
        case None:
            return ""
        case Time():
            return _time(value)
        case datetime.date() | PartialDate():
            return _date(value)
        case DateTime():
            return f"{_plain(value.date)} {_plain(value.time)}".strip()
        case bytes():  # The core leaves as bytes a value that does not fit its type.
            return _UNREADABLE
    return _trimmed(str(value))


def _date(date: datetime.date | PartialDate) -> str:
    day, month, year = date.day, date.month, date.year
    parts = day and f"{day:02}", month and MONTHS[month - 1], year and str(year)
    return " ".join(part for part in parts if part)


def _time(time: Time) -> str:
    parts = time.hour, time.minute, time.second, time.millisecond, time.microsecond, time.nanosecond
    count = parts.index(None) if None in parts else len(parts)
    return _TIME_FORMS[count] % parts[:count]


def _enum(field: FieldDef, value: object, dictionary: Dictionary) -> str:
    if isinstance(value, str):  # JSON gave a display that the table lacks.
        return value
    if not isinstance(value, int | None):
        return _UNREADABLE
    # pyrfa reads a blank as 0, whose display is spaces in most tables.
    display = dictionary.enum(field.fid, value or 0).display
    if display is not None:
        return display
    if dictionary.enums(field.fid):
        return "Not provided"
    return f" EnumDef not found, enum value={'' if value is None else int(value)}"


def _rmtes(key: FieldKey, value: object, texts: Texts) -> str:
    text = Rmtes(value) if isinstance(value, bytes) else rmtes.encode(value if isinstance(value, str) else "")
    if text.partial:
        last = texts.get(key, b"")
        text = (Rmtes(last) if isinstance(last, bytes) else last).apply(text)
    texts[key] = text
    return _trimmed(text)


def _untyped(key: FieldKey, value: object, texts: Texts) -> str | int | float:
    """Format a field that the dictionary lacks. It can be read only if it came in JSON, under its name."""
    if isinstance(key, str) and isinstance(value, Decimal | int):
        return _plain(value)
    if isinstance(key, str) and isinstance(value, str | None):
        return _rmtes(key, value, texts)
    return _UNREADABLE


def _trimmed(text: str) -> str:
    return text.replace("\0", "").strip(" \t\r\n")
