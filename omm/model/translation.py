"""Checks and translates the field lists of a payload for a reader with other dictionaries.

Each function takes the reader's dictionaries by id.
"""

from collections.abc import Iterable, Iterator, Mapping, Set
from typing import NamedTuple

from omm.dictionary import Dictionary, FieldDef, same_field
from omm.model.containers import ElementList, Table, values_in, with_values
from omm.model.fields import FieldKey, FieldList
from omm.model.messages import Message
from omm.model.values import Container
from omm.primitives import EnumValue


def field_lists(payload: object) -> Iterator[FieldList]:
    """Yield every field list of a payload, however deep it is nested."""
    inner: Iterable[object] = ()
    if isinstance(payload, FieldList):
        yield payload
        inner = payload.values_by_id.values()
    elif isinstance(payload, ElementList):
        inner = payload.values()
    elif isinstance(payload, Table):
        inner = values_in(payload)
    elif isinstance(payload, Message):
        inner = (payload.payload,)
    for each in inner:
        if isinstance(each, Container):
            yield from field_lists(each)


class Undefined(NamedTuple):
    """A field, or one enum value of it, that came under a dictionary which lacks it."""

    dictionary_id: int
    field: FieldKey
    number: int | None = None

    def is_in(self, dictionaries: Mapping[int, Dictionary]) -> bool:
        if isinstance(self.field, str):
            # The field came in JSON, which does not say from which dictionary.
            return any(self.field in each for each in dictionaries.values())
        other = dictionaries.get(self.dictionary_id)
        if other is None or self.number is None:
            return other is not None and self.field in other
        return other.enum(self.field, self.number).display is not None

    def __str__(self) -> str:
        value = "" if self.number is None else f"value {self.number} of "
        place = "" if self.dictionary_id == 1 else f" of dictionary {self.dictionary_id}"
        return f"{value}field {self.field}{place}"


def undefined(payload: object) -> set[Undefined]:
    """Return the fields that have no name, and the enum values that have no display."""
    found = set()
    for fields in field_lists(payload):
        own, known = fields.dictionary, fields.dictionary.by_key
        for key, value in fields.values_by_id.items():
            if key not in known:
                found.add(_undefined(own, key, None))
            elif isinstance(value, EnumValue) and value.display is None:
                found.add(_undefined(own, key, int(value)))
    return found


def _undefined(own: Dictionary, key: FieldKey, number: int | None) -> Undefined:
    dictionary_id, field = own.origin(key) if isinstance(key, int) else (own.id or 1, key)
    return Undefined(dictionary_id, field, number)


def misreading(payload: object, readers: Mapping[int, Dictionary]) -> str | None:
    """Return a text that says what the reader would take for something else, or None if nothing."""
    for fields in field_lists(payload):
        own = fields.dictionary
        reader = readers.get(own.id or 1, own)
        if reader is own:
            continue
        for fid, value in fields.values_by_id.items():
            field, twin = own.get(fid), reader.get(fid)
            if field and twin and not same_field(field, twin):
                return f"{field.acronym} ({field.type}) would be read as {twin.acronym} ({twin.type})"
            if field and isinstance(value, EnumValue) and value.display is not None:
                shown = reader.enum(fid, value)
                if shown.display is not None and str(shown) != str(value):
                    return f"the value {str(value)!r} of {field.acronym} would be read as {str(shown)!r}"
    return None


class Translation:
    """Moves each field and enum value to the number that the reader's dictionary gives its name.

    The fields in `by_id` keep their ids. A field with no counterpart is left out, and its name is put in `lost`.
    """

    def __init__(self, readers: Mapping[int, Dictionary], by_id: Set[int]) -> None:
        self.lost: set[str] = set()
        self._readers = readers
        self._by_id = by_id

    def apply(self, value: object) -> object:
        if isinstance(value, FieldList):
            return self._fields(value)
        if isinstance(value, ElementList):
            return ElementList({name: self.apply(each) for name, each in value.items()}, value.types)
        return with_values(value, self.apply) if isinstance(value, Table) else value

    def _fields(self, fields: FieldList) -> FieldList:
        own, values = fields.dictionary, dict[FieldKey, object]()
        reader = self._readers.get(own.id or 1, own)
        for fid, value in fields.values_by_id.items():
            field = own.get(fid)
            try:
                twin = reader.get(fid) if field is None or fid in self._by_id else reader[field.acronym]
                if field and twin and twin.type is not field.type:
                    raise LookupError
                values[twin.fid if twin else fid] = _renumbered(self.apply(value), twin, reader)
            except LookupError:
                self.lost.add(field.acronym if field else str(fid))
        return FieldList.from_ids(values, reader, fields.number)


def _renumbered(value: object, field: FieldDef | None, reader: Dictionary) -> object:
    """Return the reader's enum value with the same display, or raise `LookupError`. Other values stay as they are."""
    if field is None or not isinstance(value, EnumValue):
        return value
    same_number = reader.enum(field.fid, value)
    if value.display is None or str(same_number) == str(value):
        return same_number
    return {str(each): each for each in reader.enums(field.fid).values()}[str(value)]
