"""Turns JSON into messages and their containers (sections 11 to 19). A dictionary gives each field its type."""

import re
from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from decimal import Decimal
from typing import Any

import msgspec

from omm import model
from omm.codecs.errors import MAX_DEPTH, TOO_DEEP, WireError
from omm.codecs.json import members
from omm.codecs.json.headers import read_message
from omm.codecs.json.members import Members, T, an_object, array_of, constant, needed, optional
from omm.codecs.json.primitives import READERS, JsonMisfit, buffer, by_display, real, respelled
from omm.codecs.json.writing import dumps, type_name
from omm.dictionary import Dictionary, FieldDef
from omm.errors import UsageError
from omm.model import FieldList, Message, Value
from omm.primitives import DataType, Misfit

_FIELD_ID = re.compile(r"-?[1-9][0-9]{0,9}")
_PAYLOAD_TYPES = {type_name(each): each for each in DataType if each > DataType.NO_DATA}
_data_type = members.one_of(
    members.spellings(DataType) | {type_name(each): each for each in DataType}, "an OMM type"
)
_ACTIONS: dict[object, Callable[[object], int]] = {
    model.MapEntry: constant(model.MapAction),
    model.VectorEntry: constant(model.VectorAction),
    model.FilterEntry: constant(model.FilterAction),
}
_parse = msgspec.json.Decoder(float_hook=Decimal).decode


def parse(data: bytes) -> dict[str, Any]:
    """Parse the JSON of one message, with each fraction as a `Decimal`, or raise `WireError`."""
    try:
        form = _parse(data)
    except msgspec.DecodeError as error:
        raise WireError(str(error)) from None
    except (ArithmeticError, ValueError):
        raise WireError("a number is too large") from None
    except RecursionError:
        raise WireError("JSON is nested too deep") from None
    if type(form) is not dict:
        raise WireError("a message must be a JSON object")
    return form


def stream_id_of(form: Members) -> int | None:
    """Return the stream id of a parsed message, even of a malformed one, or None if it has none."""
    found = form.get("ID")
    return found if type(found) is int and -(2**31) <= found < 2**31 else None


def _refuse(name: str, expected: str) -> None:
    raise WireError(f"the field {name} must be {expected}")


class Reader:
    """Reads parsed messages.

    `on_unknown` is given the name of each field that no dictionary has. Unless it raises, the field is kept under
    that name. `on_misfit` is given the name of each field whose value is of a wrong type, and what the value must be.
    Unless it raises, the value is kept as a `Misfit`.

    JSON does not say which of several `dictionaries` a field list uses, so the reader chooses. It chooses among the
    ids in `usual` if that has any, and adds each id that it chooses to `chosen`.
    """

    def __init__(
        self, on_unknown: Callable[[str], None], on_misfit: Callable[[str, str], None] = _refuse
    ) -> None:
        self.dictionaries: Mapping[int, Dictionary] = {1: Dictionary.builtin()}
        self.usual: Set[int] = frozenset()
        self.chosen: set[int] = set()
        self._on_unknown = on_unknown
        self._on_misfit = on_misfit
        self._containers: dict[DataType, Callable[[Members, int], model.Container]] = {
            DataType.ARRAY: self._array,
            DataType.FIELD_LIST: self._field_list,
            DataType.ELEMENT_LIST: self._element_list,
            DataType.MAP: self._map,
            DataType.SERIES: self._series,
            DataType.VECTOR: self._vector,
            DataType.FILTER_LIST: self._filter_list,
            DataType.MSG: self.message,
        }

    def message(self, form: Members, depth: int = 1) -> Message:
        """Read a message, or raise `WireError` with the name of the member at fault."""
        return read_message(form, lambda holder: self._payload(holder, depth + 1), is_nested=depth > 1)

    def _payload(self, form: Members, depth: int) -> Value:
        """Read the container among the members of a message, a key, a summary or an entry."""
        for label, value in form.items():
            if label in _PAYLOAD_TYPES:
                return self._member(label, value, _PAYLOAD_TYPES[label], depth)
        return None

    def _member(self, label: str, value: object, data_type: DataType, depth: int) -> Value:
        return members.read_member(label, value, lambda each: self._value(each, data_type, depth))

    def _value(self, value: object, data_type: DataType, depth: int) -> Value:
        if value is None or data_type is DataType.NO_DATA:
            return None
        if data_type in READERS:
            return READERS[data_type](value)
        if data_type is DataType.JSON:
            return dumps(value)
        if depth > MAX_DEPTH:
            raise WireError(TOO_DEEP)
        if data_type not in self._containers:
            raise ValueError("of a known type")
        return self._containers[data_type](an_object(value), depth + 1)

    def _field_list(self, form: Members, depth: int) -> FieldList:
        dictionary = self._choose_dictionary(form)
        values: dict[model.FieldKey, object] = {}
        for name, value in form.items():
            field = dictionary.get(name)
            if field is not None:
                values[field.fid] = self._field(value, field, dictionary, depth)
            elif _FIELD_ID.fullmatch(name):
                values[int(name)] = self._field_by_id(name, value, dictionary, depth)
            else:
                self._on_unknown(name)
                values[name] = self._unknown_field(name, value, depth)
        return FieldList.from_ids(values, dictionary)

    def _choose_dictionary(self, form: Members) -> Dictionary:
        """Choose the dictionary that has most of a list's names. The standard dictionary wins a tie."""
        known = self.dictionaries
        if len(known) == 1:
            return next(iter(known.values()))
        choices = self.usual & known.keys() or known.keys()
        chosen = min(choices, key=lambda each: (-sum(name in known[each] for name in form), each != 1))
        if form:
            self.chosen.add(chosen)
        return known[chosen]

    def _field(self, value: object, field: FieldDef, dictionary: Dictionary, depth: int) -> Value:
        try:
            if value is None or field.type is not DataType.ENUM:
                return self._value(value, field.type, depth)
            if type(value) is not str:
                return dictionary.enum(field.fid, members.uint16(value))
        except (TypeError, ValueError) as error:
            return self._misfit(value, field, depth, str(error))
        table = dictionary.table(field.fid)
        return value if table is None else by_display(table).get(value, value)

    def _misfit(self, value: object, field: FieldDef, depth: int, expected: str) -> Value:
        # Later updates only change a nested container, so the loss of one costs the whole item.
        if field.type in self._containers and field.type is not DataType.ARRAY:
            _refuse(field.acronym, expected)
        with suppress(TypeError, ValueError):
            return self._value(respelled(value, field), field.type, depth)
        self._on_misfit(field.acronym, expected)
        return Misfit(value.encode()) if type(value) is str else JsonMisfit(dumps(value).encode())

    def _field_by_id(self, name: str, value: object, dictionary: Dictionary, depth: int) -> object:
        """Read a field that omm's server could not name. It comes under its id, and is spelled as an element is."""
        read = self._element_list({name: value}, depth)[name]
        try:
            return FieldList({int(name): read}, dictionary)[int(name)]
        except UsageError:
            return read if isinstance(read, bytes) else Misfit(str(read).encode())

    def _unknown_field(self, name: str, value: object, depth: int) -> Value:
        """Read a field that has no type. An object is the container that it looks like, or else its JSON text."""
        if value is None or type(value) is str:
            return self._value(value, DataType.RMTES_STRING, depth)
        if type(value) is dict and (data_type := _looks_like(value)) is not None:
            return self._member(name, value, data_type, depth)
        if type(value) in (int, Decimal):
            with suppress(ValueError):
                number = real(value)
                return value if type(value) is int else number
        return dumps(value)

    def _element_list(self, form: Members, depth: int) -> model.ElementList:
        values, types = dict[str, Value](), {}
        for name, value in form.items():
            if type(value) is dict:
                types[name] = needed(value, "Type", _data_type)
                values[name] = self._member(name, value.get("Data"), types[name], depth)
            elif type(value) is bool:
                values[name] = int(value)
            else:
                values[name] = self._member(name, value, _implied_type(value), depth)
        return model.ElementList(values, types)

    def _array(self, form: Members, depth: int) -> model.Array:
        item_type = needed(form, "Type", _data_type)
        if item_type not in READERS or item_type > DataType.NO_DATA:
            raise WireError(f"an array cannot be of {item_type}")
        items = optional(form, "Data", array_of(lambda item: self._value(item, item_type, depth)))
        return model.Array(items or (), item_type, optional(form, "Length", members.uint16) or 0)

    def _map(self, form: Members, depth: int) -> model.Map:
        key_type, entries = needed(form, "KeyType", _data_type), []
        if key_type >= DataType.NO_DATA or key_type is DataType.ARRAY:
            raise WireError(f"a map's keys cannot be of {key_type}")
        for row in _rows(form):
            if "Key" not in row:
                raise WireError("the member 'Key' of a map's entry is missing")
            key = self._member("Key", row["Key"], key_type, depth)
            entries.append(self._entry(model.MapEntry, key, row, depth))
        key_field_id = optional(form, "KeyFieldID", members.int16)
        return model.Map(entries, self._summary(form, depth), key_type, _hint(form), key_field_id)

    def _series(self, form: Members, depth: int) -> model.Series:
        # Section 17.2 shows rows that are bare fields.
        rows = [row if not row or row.keys() & _PAYLOAD_TYPES else {"Fields": row} for row in _rows(form)]
        entries = [self._payload(row, depth) for row in rows]
        return model.Series(entries, self._summary(form, depth), _hint(form))

    def _vector(self, form: Members, depth: int) -> model.Vector:
        rows = [(needed(row, "Index", members.uint30), row) for row in _rows(form)]
        entries = [self._entry(model.VectorEntry, index, row, depth) for index, row in rows]
        sortable = optional(form, "SupportSorting", members.flag) or False
        return model.Vector(entries, self._summary(form, depth), sortable, _hint(form))

    def _filter_list(self, form: Members, depth: int) -> model.FilterList:
        rows = [(needed(row, "ID", members.uint8), row) for row in _rows(form)]
        entries = [self._entry(model.FilterEntry, number, row, depth) for number, row in rows]
        return model.FilterList(entries, _hint(form))

    def _summary(self, form: Members, depth: int) -> Value:
        return self._payload(optional(form, "Summary", an_object) or {}, depth)

    def _entry(self, make: Callable[..., T], place: Value, row: Members, depth: int) -> T:
        action = needed(row, "Action", _ACTIONS[make])
        return make(action, place, self._payload(row, depth), optional(row, "PermData", buffer))


def _rows(table: Members) -> tuple[Members, ...]:
    return optional(table, "Entries", array_of(an_object)) or ()


def _hint(table: Members) -> int | None:
    return optional(table, "CountHint", members.uint30)


def _implied_type(value: object) -> DataType:
    """Return the type of an element that does not state one."""
    if type(value) is str:
        return DataType.ASCII_STRING
    if type(value) is Decimal:
        return DataType.REAL
    return DataType.INT if type(value) is int and value < 0 else DataType.UINT


def _looks_like(form: Members) -> DataType | None:
    """Tell a container's type from its members. Its entries must be applied to those before, and not replace them."""
    if "KeyType" in form:
        return DataType.MAP
    if type(form.get("Data")) is list and "Type" in form:
        return DataType.ARRAY
    entries = form.get("Entries")
    first = entries[0] if type(entries) is list and entries and type(entries[0]) is dict else {}
    if "Index" in first:
        return DataType.VECTOR
    return DataType.FILTER_LIST if "ID" in first else None
