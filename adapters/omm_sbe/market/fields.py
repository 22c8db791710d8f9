"""What every venue needs to make OMM fields."""

import datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any

from omm.dictionary import Dictionary
from omm.errors import UsageError
from omm.model.primitives import DataType, EnumValue, Time
from omm_sbe.market.floats import as_decimal, as_integer

Values = dict[int, Any]  # by field id

DICTIONARY = Dictionary.builtin()
DAY = 86_400_000_000_000
_EPOCH = datetime.date(1970, 1, 1)
_KINDS = {
    field.acronym: (field.fid, field.type is DataType.ENUM, field.type is DataType.REAL)
    for field in DICTIONARY
}


def values(**by_acronym: Any) -> Values:
    """Values by field id. An enumerated field takes its number."""
    made = {}
    for acronym, value in by_acronym.items():
        if acronym not in _KINDS:
            raise UsageError(f"the built-in dictionary has no field {acronym}")
        fid, is_enum, is_real = _KINDS[acronym]
        if isinstance(value, float):
            value = as_decimal(value, acronym) if is_real else as_integer(value, acronym)
        if is_enum and value is not None:
            value = DICTIONARY.enum(fid, value)
        elif is_real and isinstance(value, int):
            value = Decimal(value)
        made[fid] = value
    return made


def last_trade(price: Decimal | None, size: int | None, time: int | None) -> Values:
    if not time:
        return values(TRDPRC_1=price, TRDVOL_1=size, TRADE_DATE=None, SALTIM_MS=None, SALTIM_NS=None)
    return values(
        TRDPRC_1=price,
        TRDVOL_1=size,
        TRADE_DATE=date_of(time // DAY),
        SALTIM_MS=time % DAY // 1_000_000,
        SALTIM_NS=Time.from_nanoseconds(time),
    )


def currency(code: str | None) -> EnumValue | None:
    return _CURRENCIES.get(code or "")


# Two codes have had several numbers.
_CURRENCIES = {str(each): each for each in DICTIONARY.enums("CURRENCY").values() if each}
_CURRENCIES |= {"BRL": DICTIONARY.enum("CURRENCY", 986), "RUB": DICTIONARY.enum("CURRENCY", 643)}


@lru_cache(maxsize=1024)
def date_of(days: int | None) -> datetime.date | None:
    """Any 64-bit time in nanoseconds is within the range of a date."""
    return None if days is None else _EPOCH + datetime.timedelta(days)
