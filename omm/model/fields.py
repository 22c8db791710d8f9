"""The field list: values by field id, named and typed by a dictionary."""

import datetime
import difflib
from collections.abc import Iterator, Mapping
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any

from omm.dictionary import Dictionary, FieldDef
from omm.errors import UsageError
from omm.model.containers import Container, plain, rmtes_text, type_of
from omm.model.primitives import DataType, DateTime, Time, real_of
from omm.model.rmtes import Rmtes
from omm.model.slots import FieldSlots

_TEXT = DataType.ASCII_STRING, DataType.UTF8_STRING, DataType.RMTES_STRING, DataType.XML, DataType.JSON


if TYPE_CHECKING:
    _Mapping = Mapping[str | int, Any]
else:  # Mapping's methods without its metaclass, which makes `isinstance` several times slower.
    _BORROWED = "__module__ __slots__ __reversed__ __contains__ __eq__ get keys items values"
    _members = {name: getattr(Mapping, name) for name in _BORROWED.split()}
    _Mapping = Mapping.register(type("Mapping", (), _members))


class FieldList(FieldSlots, Container, _Mapping):
    """Field values, read by acronym or id. Blank is `None`; an absent field raises `KeyError`.

    Iteration gives acronyms, or the id of a field that the dictionary lacks. If such a field came in JSON it has
    no id, and is kept under its name. The constructor converts each value to its field's type, by the built-in
    dictionary unless another is given.
    """

    __slots__ = ()
    data_type = DataType.FIELD_LIST

    def __init__(
        self,
        values: Mapping[Any, Any] | None = None,
        dictionary: Dictionary | None = None,
        number: int | None = None,
    ) -> None:
        self._number = number
        self._dictionary = known = Dictionary.builtin() if dictionary is None else dictionary
        self._values: dict[int, Any] = {}
        for key, value in (values or {}).items():
            field = known.get(key)
            if field is not None:
                self._values[field.fid] = None if value is None else _convert(value, field, known)
            elif isinstance(key, int) or (isinstance(values, FieldList) and key in values._values):
                self._values[key] = value
            else:
                raise UsageError(no_such_field(str(key), known))

    def __getitem__(self, key: str | int) -> Any:
        if isinstance(key, int):
            return self._values[key]
        try:
            return self._values[self._dictionary._by_key[key].fid]
        except KeyError:
            values: dict[Any, Any] = self._values
            if key in values:
                return values[key]
            raise KeyError(key) from None

    def __iter__(self) -> Iterator[str | int]:
        known = self._dictionary._by_key
        return (known[fid].acronym if fid in known else fid for fid in self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        return self._values == other._values if isinstance(other, FieldList) else super().__eq__(other)

    def __repr__(self) -> str:
        return f"FieldList({dict(self)!r})"

    @property
    def number(self) -> int | None:
        """The field list number, which names a record template. It plays no part in equality."""
        return getattr(self, "_number", None)  # `field_list` saves the time of setting it.

    def by_id(self) -> dict[int, Any]:
        """The values by field id, in the order they came. A field that has no id is there by name."""
        return dict(self._values)

    def to_dict(self, *, floats: bool = False) -> dict[str | int, Any]:
        """Plain values by acronym: enums as their display, and Reals as `Decimal` unless `floats` is set."""
        return {name: plain(value, floats) for name, value in zip(self, self._values.values(), strict=True)}

    def to_plain(self, floats: bool) -> dict[str | int, Any]:
        return self.to_dict(floats=floats)


def numbered_field_list(values: dict[int, Any], dictionary: Dictionary, number: int | None) -> FieldList:
    fields = FieldList(None, dictionary, number)
    fields._values = values
    return fields


def no_such_field(name: str, dictionary: Dictionary) -> str:
    close = difflib.get_close_matches(name.upper(), [field.acronym for field in dictionary], n=3)
    return f"the dictionary has no field {name!r}" + (f"; did you mean {', '.join(close)}?" if close else "")


def _convert(value: Any, field: FieldDef, dictionary: Dictionary) -> Any:
    kind = field.type
    if kind is DataType.RMTES_STRING and isinstance(value, str):
        return rmtes_text(value, field.acronym)
    try:
        if kind is DataType.REAL and isinstance(value, Decimal | int | float | str):
            return real_of(value) if isinstance(value, float) else Decimal(value)
        if kind is DataType.ENUM and isinstance(value, int) and 0 <= value <= 0xFFFF:
            return dictionary.enum(field.fid, value)
        if kind is DataType.ENUM and isinstance(value, str):
            return next(each for each in dictionary.enums(field.fid).values() if str(each) == value.strip())
        if kind in (DataType.INT, DataType.UINT) and isinstance(value, int):
            lowest = 0 if kind is DataType.UINT else -(2**63)
            if lowest <= value < lowest + 2**64:
                return int(value)
        elif kind in (DataType.FLOAT, DataType.DOUBLE) and isinstance(value, int | float | Decimal):
            return float(value)
        elif kind in _TEXT and isinstance(value, str):
            return value
        elif kind is DataType.RMTES_STRING and isinstance(value, bytes):
            return Rmtes(value)
        elif kind in (DataType.BUFFER, DataType.OPAQUE, DataType.ANSI_PAGE) and isinstance(value, bytes):
            return value
        elif kind is DataType.TIME and isinstance(value, datetime.time):
            return Time.from_time(value)
        elif isinstance(value, datetime.datetime):
            if kind is DataType.DATE_TIME:
                return DateTime(value.date(), Time.from_time(value.time()))
        elif type_of(value) is kind:
            return value
    except (InvalidOperation, StopIteration, UsageError):
        pass
    raise UsageError(f"{field.acronym} is of type {kind}, and cannot hold {value!r}")
