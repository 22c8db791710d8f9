"""What a dictionary is made of: field definitions and enum tables."""

import re
from collections import deque
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import attrs

from omm.primitives import DataType, EnumValue

# No field has the id 0, which switches to another dictionary within a field list.
FIDS = range(-32768, 32768)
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
    """One field of a dictionary. It is immutable.

    `fid` is the field's id, `acronym` its name, `long_name` its description and `type` its `DataType`.
    `ripple_to` is the id of the field that takes this field's old value at an update, or `None`.
    `rwf_length` is a hint for caches. `marketfeed_type` (a keyword such as `"PRICE"`) and `length` describe
    the field in the older Marketfeed format, and `enum_length` is the width of an enum's displays.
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


def field_defs(fids: Collection[int], **columns: Iterable[object]) -> list[FieldDef]:
    """Make many fields from a column for each other attribute. The constructor takes three times as long."""
    fields = [object.__new__(FieldDef) for _ in fids]
    for name in attrs.fields_dict(FieldDef):
        deque(
            map(getattr(FieldDef, name).__set__, fields, fids if name == "fid" else columns[name]), maxlen=0
        )
    return fields


def is_reserved(field: FieldDef) -> bool:
    return field.fid > 0 and _RESERVED.fullmatch(field.acronym) is not None


def same_field(one: FieldDef, other: FieldDef) -> bool:
    """Return whether two definitions of one id agree in name and type. A reserved name agrees with any."""
    named_alike = one.acronym == other.acronym or is_reserved(one) or is_reserved(other)
    return named_alike and one.type is other.type


class Borrowed(NamedTuple):
    """A field that a field list took from another dictionary. `field` is None if that dictionary lacks it."""

    dictionary_id: int
    fid: int
    field: FieldDef | None


class EnumTable:
    """The values of one or more enum fields. `rows` holds each number's display and meaning."""

    def __init__(self, rows: dict[int, tuple[str, str]]) -> None:
        self.rows = rows
        self._values: dict[int, EnumValue] = {}

    def value(self, number: int) -> EnumValue | None:
        value = self._values.get(number)
        if value is None and (row := self.rows.get(number)):
            value = self._values.setdefault(number, EnumValue(number, str(row[0]), row[1]))
        return value

    def values(self) -> Mapping[int, EnumValue]:
        found = ((number, self.value(number)) for number in sorted(self.rows))
        return MappingProxyType({number: value for number, value in found if value is not None})

    def first_dispute(self, other: "EnumTable") -> int | None:
        """Return the first number that the two tables display differently, apart from padding."""
        for number, (display, _) in other.rows.items():
            if number in self.rows and self.rows[number][0].strip() != display.strip():
                return number
        return None

    def includes(self, other: "EnumTable") -> bool:
        """Return whether this table has every value of the other, with the same display."""
        return other.rows.keys() <= self.rows.keys() and self.first_dispute(other) is None
