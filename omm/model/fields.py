"""The field list: values by field id, which a dictionary gives their names and types."""

import datetime
import difflib
from collections.abc import Callable, ItemsView, Iterator, Mapping, ValuesView
from decimal import Decimal, InvalidOperation
from typing import Any, Self, cast

import attrs

from omm.dictionary import Dictionary, FieldDef
from omm.errors import UsageError
from omm.model.values import Container, Value, listing_of, plain, rmtes_text, type_of
from omm.primitives import TEXT_TYPES, DataType, DateTime, Rmtes, Time, real_of

FieldKey = int | str  # a field's id, or the name of a field that came in JSON and has no id

_TEXTS = *TEXT_TYPES, DataType.XML, DataType.JSON
_BUFFERS = DataType.BUFFER, DataType.OPAQUE, DataType.ANSI_PAGE


@attrs.frozen(eq=False)
class Style:
    """A way to give a list's values by acronym. This is not part of the API.

    `convert` takes a value, its field and the dictionary. It keeps no state, and if it is None the values stay as they
    are. A codec may make these results without calling it, so it must agree on them:

    - An integer stays as it is, and so does a Real. With `floats`, a Real is the nearest `float`.
    - A text of printable ASCII with no space at either end is a plain `str`.
    - A time is a `datetime.time`. With `times_as_text`, it is its parts with colons between, up to the first blank.
    """

    convert: Callable[[Value, FieldDef | None, Dictionary], object] | None
    floats: bool = False
    times_as_text: bool = False

    def apply(self, values: Mapping[FieldKey, Value], dictionary: Dictionary) -> dict[FieldKey, Any]:
        convert, find, styled = self.convert, dictionary.by_key.get, dict[FieldKey, Any]()
        for key, value in values.items():
            field = find(key)
            styled[key if field is None else field.acronym] = (
                convert(value, field, dictionary) if convert else value
            )
        return styled


UNCHANGED = Style(None)
_PLAIN = Style(lambda value, _field, _dictionary: plain(value, False))
_PLAIN_FLOATS = Style(lambda value, _field, _dictionary: plain(value, True), floats=True)


class FieldList(Container, Mapping[FieldKey, Any]):
    """A read-only mapping of field values, by acronym or by id. A blank is `None`; an absent field raises `KeyError`.

    Iteration gives acronyms, or the id of a field that the dictionary lacks. A field from the network is `bytes` if
    the dictionary lacks it, or if it does not fit its type. Over WebSocket an unknown field has no id, so it is kept
    under its name.

    `dictionary` names the fields. `number` names the list's record template. It plays no part in equality, and an
    `Image` does not keep it.

    The constructor converts each of `values` to its field's type, by the built-in dictionary unless `dictionary` is
    another. It raises `UsageError` for an unknown acronym, and for a value that does not fit. A `float` for a Real is
    the decimal that it stands for, so `0.1 + 0.2` is 0.3, and `1 / 3` is rounded to 14 places. A `str` for RMTES is
    text: NUL is dropped, and an escape becomes U+FFFD. Give a partial update as `bytes`.
    """

    __slots__ = ("dictionary", "number", "values_by_id")
    data_type = DataType.FIELD_LIST
    values_by_id: Mapping[FieldKey, Value]  # Readers may use this mapping, but must not change it.

    def __init__(
        self,
        values: Mapping[Any, object] | None = None,
        dictionary: Dictionary | None = None,
        number: int | None = None,
    ) -> None:
        self.dictionary = Dictionary.builtin() if dictionary is None else dictionary
        self.number = number
        converted: dict[FieldKey, Any] = {}
        self.values_by_id = converted
        for key, value in (values or {}).items():
            field = self.dictionary.get(key)
            if field is not None:
                converted[field.fid] = convert(value, field, self.dictionary)
            elif isinstance(key, int) or (isinstance(values, FieldList) and key in values.values_by_id):
                converted[key] = value
            else:
                raise UsageError(no_such_field(str(key), self.dictionary))

    @classmethod
    def from_ids(cls, values: Mapping[Any, Any], dictionary: Dictionary, number: int | None = None) -> Self:
        """Make a list of values that already have their fields' types. It checks nothing, and keeps the mapping.

        This is not part of the API.
        """
        fields = object.__new__(cls)
        fields.values_by_id, fields.dictionary, fields.number = values, dictionary, number
        return fields

    def by_id(self) -> dict[int, Any]:
        """Return the values by field id, in the order that they came. A field with no id is there by name."""
        values: Any = self.values_by_id
        try:
            copy: dict[int, Any] = values.copy()
        except AttributeError:
            return dict(values.items())
        return copy

    def to_dict(self, *, floats: bool = False) -> dict[FieldKey, Any]:
        """Return plain values by acronym. An enum is its display, and Reals stay `Decimal` unless `floats` is set."""
        return self.in_style(_PLAIN_FLOATS if floats else _PLAIN)

    def in_style(self, style: Style) -> dict[FieldKey, Any]:
        """Return the converted values by acronym. This is not part of the API."""
        values = self.values_by_id
        # Values that are still encoded have a way of their own, which gives None if it does not apply.
        own = getattr(values, "in_style", None)
        return (own and own(style, self.dictionary)) or style.apply(values, self.dictionary)

    def get(self, key: FieldKey, default: Any = None) -> Any:
        """Return the value of a field, or `default` if the list does not have it."""
        if type(key) is not int and (field := self.dictionary.by_key.get(key)) is not None:
            key = field.fid
        return self.values_by_id.get(key, default)

    def items(self) -> ItemsView[FieldKey, Any]:
        """Return each acronym with its value, in the order that they came."""
        return self.in_style(UNCHANGED).items()

    def values(self) -> ValuesView[Any]:
        """Return the values, in the order that they came."""
        return self.values_by_id.values()

    def __getitem__(self, key: FieldKey) -> Any:
        field = None if type(key) is int else self.dictionary.by_key.get(key)
        try:
            return self.values_by_id[key if field is None else field.fid]
        except KeyError:
            raise KeyError(key) from None

    def __contains__(self, key: object) -> bool:
        if not isinstance(key, (int, str)):
            return False
        field = self.dictionary.by_key.get(key)
        return (key if field is None else field.fid) in self.values_by_id

    def __iter__(self) -> Iterator[FieldKey]:
        return map(self._name_of, self.values_by_id)

    def __len__(self) -> int:
        return len(self.values_by_id)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, FieldList):
            return self.values_by_id == other.values_by_id
        return super().__eq__(other)

    def __repr__(self) -> str:
        return f"FieldList({dict(self)!r})"

    def __str__(self) -> str:
        return listing_of({str(name): value for name, value in self.items()})

    def _name_of(self, fid: FieldKey) -> FieldKey:
        field = self.dictionary.get(fid)
        return fid if field is None else field.acronym


def no_such_field(name: str, dictionary: Dictionary) -> str:
    """Word the error for an unknown acronym, with those that are most like it."""
    close = difflib.get_close_matches(name.upper(), [field.acronym for field in dictionary], n=3)
    return f"the dictionary has no field {name!r}" + (f"; did you mean {', '.join(close)}?" if close else "")


def convert(value: object, field: FieldDef, dictionary: Dictionary) -> Value:
    """Give a value the type of its field, or raise `UsageError`."""
    if value is None:
        return None
    if isinstance(value, str) and field.type is DataType.RMTES_STRING:
        return rmtes_text(value, field.acronym)
    try:
        converted = _converted(value, field, dictionary)
    except (InvalidOperation, UsageError):
        converted = None
    if converted is None:
        raise UsageError(f"{field.acronym} is of type {field.type}, and cannot hold {value!r}")
    return converted


def _converted(value: object, field: FieldDef, dictionary: Dictionary) -> Value:
    """Return the value in its field's type, or None if it does not fit."""
    match field.type, value:
        case DataType.REAL, float(number):
            return real_of(number)
        case DataType.REAL, (Decimal() | int() | str()) as exact:
            return Decimal(exact)
        case DataType.UINT, int(whole):
            return int(whole) if 0 <= whole < 2**64 else None
        case DataType.INT, int(whole):
            return int(whole) if -(2**63) <= whole < 2**63 else None
        case DataType.ENUM, int(whole) if 0 <= whole <= 0xFFFF:
            return dictionary.enum(field.fid, whole)
        case DataType.ENUM, str(display):
            choices = dictionary.enums(field.fid).values()
            return next((each for each in choices if str(each) == display.strip()), None)
        case DataType.FLOAT | DataType.DOUBLE, (Decimal() | int() | float()) as any_number:
            return float(any_number)
        case DataType.RMTES_STRING, bytes(raw):
            return Rmtes(raw)
        case DataType.TIME, datetime.time() as time:
            return Time.from_time(time)
        case DataType.DATE_TIME, datetime.datetime() as moment:
            return DateTime(moment.date(), Time.from_time(moment.time()))
        case _, datetime.datetime():
            return None
        case _, str():
            return value if field.type in _TEXTS else None
        case _, bytes():
            return value if field.type in _BUFFERS else None
    return cast(Value, value) if type_of(value) is field.type else None
