"""The field lists of a payload, held against another dictionary than the one that they were made by."""

from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from omm.dictionary.comparing import same_field
from omm.dictionary.definitions import FieldDef
from omm.dictionary.lookup import Dictionary
from omm.model.containers import ElementList, FilterList, Map, Series, Vector
from omm.model.fields import FieldList, numbered_field_list
from omm.model.messages import Message
from omm.model.primitives import EnumValue

_TABLES = Map, Vector, FilterList
_NESTING = (FieldList, ElementList, Series, Message, *_TABLES)


def field_lists(payload: Any) -> Iterator[FieldList]:
    """Every one, however deep it is nested."""
    inner: Any = ()
    if isinstance(payload, FieldList):
        yield payload
        inner = payload._values.values()
    elif isinstance(payload, ElementList):
        inner = payload.values()
    elif isinstance(payload, Series):
        inner = payload.summary, *payload
    elif isinstance(payload, _TABLES):
        inner = getattr(payload, "summary", None), *(entry.value for entry in payload)
    elif isinstance(payload, Message):
        inner = (payload.payload,)
    for each in inner:
        if isinstance(each, _NESTING):
            yield from field_lists(each)


class Undefined(NamedTuple):
    """A field, or one enum value of it, that came under a dictionary which lacks it."""

    dictionary_id: int
    field: str | int
    number: int | None = None

    def is_in(self, dictionaries: Mapping[int, Dictionary]) -> bool:
        if isinstance(self.field, str):  # It came in JSON, which does not say from which dictionary.
            return any(self.field in each for each in dictionaries.values())
        other = dictionaries.get(self.dictionary_id)
        if other is None or self.number is None:
            return other is not None and self.field in other
        return other.enum(self.field, self.number).display is not None

    def __str__(self) -> str:
        value = "" if self.number is None else f"value {self.number} of "
        place = "" if self.dictionary_id == 1 else f" of dictionary {self.dictionary_id}"
        return f"{value}field {self.field}{place}"


def undefined(payload: Any) -> set[Undefined]:
    """The fields that have no name, and the enum values that have no display."""
    found = set()
    for fields in field_lists(payload):
        own = fields._dictionary
        for key, value in fields._values.items():
            if key not in own._by_key:
                found.add(Undefined(*own._origin(key)))
            elif type(value) is EnumValue and value.display is None:
                found.add(Undefined(*own._origin(key), int(value)))
    return found


def misreading(payload: Any, readers: Mapping[int, Dictionary]) -> str | None:
    """What someone with these dictionaries, by id, would take for something else. None if nothing."""
    for fields in field_lists(payload):
        own = fields._dictionary
        reader = readers.get(own.id or 1, own)
        for fid, value in () if reader is own else fields._values.items():
            field, twin = own.get(fid), reader.get(fid)
            if field and twin and not same_field(field, twin):
                return f"{field.acronym} ({field.type}) would be read as {twin.acronym} ({twin.type})"
            if field and isinstance(value, EnumValue) and value.display is not None:
                shown = reader.enum(fid, value)
                if shown.display is not None and str(shown) != str(value):
                    return f"the value {str(value)!r} of {field.acronym} would be read as {str(shown)!r}"
    return None


def translated(payload: Any, readers: Mapping[int, Dictionary], by_id: Container[int], lost: set[str]) -> Any:
    """`payload` with each field and enum value under the number that `readers` give its name.

    The fields in `by_id` keep their ids. One that has no counterpart is left out, and its name is put in `lost`.
    """

    def inner(value: Any) -> Any:
        return translated(value, readers, by_id, lost) if isinstance(value, _NESTING) else value

    if isinstance(payload, FieldList):
        own = payload._dictionary
        reader, values = readers.get(own.id or 1, own), {}
        for fid, value in payload._values.items():
            field = own.get(fid)
            twin = reader.get(fid if field is None or fid in by_id else field.acronym)
            try:
                if twin is None and field is not None and fid not in by_id:
                    raise LookupError
                if twin is not None and field is not None and twin.type is not field.type:
                    raise LookupError
                values[twin.fid if twin else fid] = _renumbered(inner(value), twin, reader)
            except LookupError:
                lost.add(field.acronym if field else str(fid))
        return numbered_field_list(values, reader, payload.number)
    if isinstance(payload, ElementList):
        return ElementList({name: inner(each) for name, each in payload.items()}, payload._types)
    if isinstance(payload, Series):
        return attrs.evolve(payload, entries=[*map(inner, payload)], summary=inner(payload.summary))
    if not isinstance(payload, _TABLES):
        return payload
    parts: dict[str, Any] = {"entries": [attrs.evolve(each, value=inner(each.value)) for each in payload]}
    if not isinstance(payload, FilterList):
        parts["summary"] = inner(payload.summary)
    return attrs.evolve(payload, **parts)


def _renumbered(value: Any, field: FieldDef | None, reader: Dictionary) -> Any:
    """An enum value follows its display. Raises `LookupError` if no value has that."""
    if field is None or not isinstance(value, EnumValue):
        return value
    same_number = reader.enum(field.fid, value)
    if value.display is None or str(same_number) == str(value):
        return same_number
    return {str(each): each for each in reader.enums(field.fid).values()}[str(value)]
