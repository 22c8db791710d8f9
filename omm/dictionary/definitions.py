"""What a dictionary is made of: field definitions and enum tables."""

import re
from collections import deque
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import attrs

from omm.model.primitives import DataType, EnumValue

FIDS = range(-32768, 32768)  # but for 0, which switches dictionary within a field list
UINT16 = range(65536)
# The vendor reserves ids under such names as PRE_TS008 and PREREAL089, and names them in a later release.
_RESERVED = re.compile(r"PRE\w*\d{3}(?:_[MN]S)?")

# The keywords of the FIELD TYPE column, with their numbers in the network form.
MARKETFEED_TYPES = {
    "NONE": -1,
    "TIME_SECONDS": 0,
    "INTEGER": 1,
    "NUMERIC": 2,
    "DATE": 3,
    "PRICE": 4,
    "ALPHANUMERIC": 5,
    "ENUMERATED": 6,
    "TIME": 7,
    "BINARY": 8,
    "LONG_ALPHANUMERIC": 9,
    "OPAQUE": 10,
}


@attrs.frozen
class FieldDef:
    """One field of a dictionary.

    `ripple_to` is the id of the field that takes this one's old value at an update. `rwf_length` is a
    hint for caches. `marketfeed_type` (a keyword such as "PRICE") and `length` describe the field in the
    older Marketfeed format, and `enum_length` is the width of an enum's displays.
    """

    fid: int
    acronym: str
    long_name: str
    type: DataType
    ripple_to: int | None = None
    rwf_length: int = 0
    marketfeed_type: str = "NONE"
    length: int = 0
    enum_length: int = 0


def is_reserved(field: FieldDef) -> bool:
    return field.fid > 0 and _RESERVED.fullmatch(field.acronym) is not None


def field_defs(count: int, **columns: Iterable[Any]) -> list[FieldDef]:
    """Many fields, from a column for each attribute. A frozen class's constructor takes four times as long."""
    fields = list(map(object.__new__, [FieldDef] * count))
    for name in attrs.fields_dict(FieldDef):
        deque(map(getattr(FieldDef, name).__set__, fields, columns[name]), maxlen=0)
    return fields


class EnumTable:
    """The values of one or more enum fields. `rows` holds each number's display and meaning."""

    __slots__ = ("_values", "rows")

    def __init__(self, rows: dict[int, tuple[str, str]]) -> None:
        self.rows = rows
        self._values: dict[int, EnumValue] = {}

    def value(self, number: int) -> EnumValue | None:
        value = self._values.get(number)
        if value is None and (row := self.rows.get(number)):
            value = self._values.setdefault(number, EnumValue(number, str(row[0]), row[1]))
        return value

    def values(self) -> Mapping[int, EnumValue]:
        """Every value, in the order of the numbers."""
        found = ((number, self.value(number)) for number in sorted(self.rows))
        return MappingProxyType({number: value for number, value in found if value is not None})
