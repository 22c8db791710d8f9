"""What every venue needs to make OMM fields."""

import datetime
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

from omm.dictionary import Dictionary
from omm.errors import UsageError
from omm.model import FieldList
from omm.primitives import DataType, EnumValue, Time
from omm_sbe.market.prices import as_decimal, as_integer

Values = dict[int, object]  # The keys are field ids.

DICTIONARY = Dictionary.builtin()
DAY = 86_400_000_000_000
_EPOCH = datetime.date(1970, 1, 1)
_FIELDS = {field.acronym: field for field in DICTIONARY}
_REAL, _ENUM = DataType.REAL, DataType.ENUM
_CURRENCIES = {str(each): each for each in DICTIONARY.enums("CURRENCY").values() if each}
# These two codes have had several numbers.
_CURRENCIES |= {"BRL": DICTIONARY.enum("CURRENCY", 986), "RUB": DICTIONARY.enum("CURRENCY", 643)}


def values(**by_acronym: object) -> Values:
    """Return fields of the built-in dictionary, for a `Listing` or a `Market`: `values(TRDVOL_1=5)`.

    An enumerated field takes its number. For data of your own, `GEN_VAL1` to `GEN_VAL4` and `GV1_TEXT` to
    `GV4_TEXT` are free. An unknown acronym raises `omm.UsageError`.
    """
    made: Values = {}
    for acronym, value in by_acronym.items():
        field = _FIELDS.get(acronym)
        if field is None:
            raise UsageError(f"the built-in dictionary has no field {acronym}")
        if isinstance(value, float):
            value = as_decimal(value, acronym) if field.type is _REAL else as_integer(value, acronym)
        if isinstance(value, int):
            if field.type is _REAL:
                value = Decimal(value)
            elif field.type is _ENUM:
                value = DICTIONARY.enum(field.fid, value)
        made[field.fid] = value
    return made


def blank(acronyms: Iterable[str]) -> Values:
    """Return these fields with no values."""
    return values(**dict.fromkeys(acronyms))


def field_list(fields: Values) -> FieldList:
    """Wrap the fields, which the caller must not change afterwards."""
    return FieldList.from_ids(fields, DICTIONARY)


def currency(code: str | None) -> EnumValue | None:
    return _CURRENCIES.get(code or "")


@lru_cache(maxsize=1024)
def date_of(days: int | None) -> datetime.date | None:
    """Return the date that is this many days after the start of 1970. Any 64-bit time in nanoseconds has one."""
    return None if days is None else _EPOCH + datetime.timedelta(days)


def date_and_time(time: int | None) -> tuple[datetime.date | None, Time | None]:
    """Split nanoseconds since 1970. Both parts are None for None, and for the 0 that venues send in its place."""
    return (date_of(time // DAY), Time.from_nanoseconds(time)) if time else (None, None)
