"""From JSON to containers (sections 11 to 19), with fields typed by the dictionary."""

import re
from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from decimal import Decimal
from typing import Any

from omm.codecs.errors import WireError
from omm.codecs.json import values
from omm.codecs.json.displays import by_display
from omm.codecs.json.form import dumps, type_name
from omm.codecs.json.values import READERS, items, members, named
from omm.dictionary import Dictionary, FieldDef
from omm.errors import UsageError
from omm.model.containers import (
    Array,
    ElementList,
    FilterAction,
    FilterEntry,
    FilterList,
    Map,
    MapAction,
    MapEntry,
    Series,
    Vector,
    VectorAction,
    VectorEntry,
)
from omm.model.fields import FieldList
from omm.model.primitives import DataType, Misfit
from omm.model.quick import field_list

MAX_DEPTH = 16  # as in RWF
Form = dict[str, Any]
_FIELD_ID = re.compile(r"-?[1-9][0-9]{0,9}")
_TYPES = {name: each for each in DataType for name in (str(each), type_name(each), int(each))}
_PAYLOADS = {type_name(each): each for each in DataType if each > DataType.NO_DATA}


def take(form: Form, key: str, read: Callable[[Any], Any], default: Any = ...) -> Any:
    """A member, which is needed unless it has a default. An error never quotes it, since it may be a token."""
    value = form.get(key)
    if value is None:
        if default is ...:
            raise WireError(f"the member {key!r} is missing")
        return default
    try:
        return read(value)
    except (TypeError, ValueError) as error:
        raise WireError(f"{key[:80]!r} must be {error}") from None


def _type(value: Any) -> DataType:
    if type(value) not in (str, int) or value not in _TYPES:
        raise ValueError("an OMM type")
    return _TYPES[value]


def _looks_like(form: Form) -> DataType | None:
    """The type of a container, from its members. Its entries must be applied, and not replace those before."""
    if "KeyType" in form:
        return DataType.MAP
    if type(form.get("Data")) is list and "Type" in form:
        return DataType.ARRAY
    entries = form.get("Entries")
    first = entries[0] if type(entries) is list and entries and type(entries[0]) is dict else {}
    if "Index" in first:
        return DataType.VECTOR
    return DataType.FILTER_LIST if "ID" in first else None


def _refuse(name: str, expected: str) -> None:
    raise WireError(f"the field {name} must be {expected}")


class ContainerReader:
    """`on_unknown` is told of each field that no dictionary has, and `on_misfit` of each value of a wrong type.

    Unless they raise, the first is kept under its name, and the second as a `Misfit`.
    """

    def __init__(
        self, on_unknown: Callable[[str], None], on_misfit: Callable[[str, str], None] = _refuse
    ) -> None:
        self.dictionaries: Mapping[int, Dictionary] = {1: Dictionary.builtin()}
        self.usual: Set[int] = frozenset()  # if not empty, the ids of the only dictionaries to choose from
        self.chosen: set[int] = set()  # It gains the id of each that is chosen from several.
        self._on_unknown = on_unknown
        self._on_misfit = on_misfit

    def message(self, form: Form, depth: int) -> Any:
        raise NotImplementedError

    def payload(self, form: Form, depth: int) -> Any:
        """The container among the members of a message, a key, a summary or an entry."""
        for key in form:
            if (kind := _PAYLOADS.get(key)) is not None:
                return self._member(form, key, kind, depth)
        return None

    def _member(self, form: Form, key: str, kind: DataType, depth: int) -> Any:
        return take(form, key, lambda value: self._value(value, kind, depth), None)

    def _value(self, value: Any, kind: DataType, depth: int) -> Any:
        if value is None or kind is DataType.NO_DATA:
            return None
        if (read := READERS.get(kind)) is not None:
            return read(value)
        if kind is DataType.JSON:
            return dumps(value)
        if depth > MAX_DEPTH:
            raise WireError(f"containers are nested more than {MAX_DEPTH} deep")
        if kind not in _CONTAINERS:
            raise ValueError("of a known type")
        return getattr(self, _CONTAINERS[kind])(members(value), depth + 1)

    def _dictionary_for(self, form: Form) -> Dictionary:
        """JSON does not say which, so it is the one that has most of the names, and the standard one in a tie."""
        known = self.dictionaries
        if len(known) == 1:
            return next(iter(known.values()))
        choice = self.usual & known.keys() or known.keys()
        chosen = min(choice, key=lambda each: (-sum(name in known[each] for name in form), each != 1))
        if form:
            self.chosen.add(chosen)
        return known[chosen]

    def _fields(self, form: Form, depth: int) -> FieldList:
        dictionary, read = self._dictionary_for(form), dict[Any, Any]()
        for name, value in form.items():
            field = dictionary.get(name)
            if field is None and _FIELD_ID.fullmatch(name):
                read[int(name)] = self._by_id(name, value, dictionary, depth)
            elif field is None:
                self._on_unknown(name)
                read[name] = self._untyped(name, value, depth)
            else:
                try:
                    read[field.fid] = None if value is None else self._field(value, field, dictionary, depth)
                except (TypeError, ValueError) as error:
                    read[field.fid] = self._misfit(value, field, depth, str(error))
        return field_list(read, dictionary)

    def _misfit(self, value: Any, field: FieldDef, depth: int, expected: str) -> Any:
        """Later updates only change a nested container, so one that is lost costs the whole item."""
        if field.type in _CONTAINERS and field.type is not DataType.ARRAY:
            _refuse(field.acronym, expected)
        with suppress(TypeError, ValueError):
            return self._value(values.from_other_spelling(value, field), field.type, depth)
        self._on_misfit(field.acronym, expected)
        return Misfit((value if type(value) is str else dumps(value)).encode())

    def _by_id(self, name: str, value: Any, dictionary: Dictionary, depth: int) -> Any:
        """Our server sends a field that it cannot name under its id, and spells its value as an element's."""
        value = None if value is None else self._elements({name: value}, depth)[name]
        try:
            return FieldList({int(name): value}, dictionary)[int(name)]
        except UsageError:
            return value if isinstance(value, bytes) else Misfit(str(value).encode())

    def _untyped(self, name: str, value: Any, depth: int) -> Any:
        """A number, text or a blank is itself. An object is the container that it looks like, or else its text."""
        if type(value) is str:
            return READERS[DataType.RMTES_STRING](value)
        if type(value) is dict and (kind := _looks_like(value)) is not None:
            return self._member({name: value}, name, kind, depth)
        if type(value) in (int, Decimal):
            with suppress(ValueError):
                number = READERS[DataType.REAL](value)
                return value if type(value) is int else number
        return None if value is None else dumps(value)

    def _field(self, value: Any, field: FieldDef, dictionary: Dictionary, depth: int) -> Any:
        if field.type is not DataType.ENUM:
            return self._value(value, field.type, depth)
        if type(value) is not str:
            return dictionary.enum(field.fid, values.uint16(value))
        table = dictionary._tables.get(field.fid)
        return value if table is None else by_display(table).get(value, value)

    def _elements(self, form: Form, depth: int) -> ElementList:
        read, types = {}, {}
        for name, value in form.items():
            if type(value) is dict:
                types[name] = take(value, "Type", _type)
                read[name] = self._member({name: value.get("Data")}, name, types[name], depth)
            elif type(value) in (str, bool):
                read[name] = value if type(value) is str else int(value)
            else:
                number = DataType.INT if type(value) is int and value < 0 else DataType.UINT
                read[name] = self._member(
                    form, name, DataType.REAL if type(value) is Decimal else number, depth
                )
        return ElementList(read, types)

    def _array(self, form: Form, _depth: int) -> Array:
        kind = take(form, "Type", _type)
        if kind not in READERS or kind > DataType.NO_DATA:
            raise WireError(f"an array cannot be of {kind}")
        data = take(form, "Data", lambda each: [self._value(one, kind, 0) for one in items(each)], ())
        return Array(data, kind, take(form, "Length", values.uint16, 0))

    def _table(self, form: Form, depth: int) -> tuple[list[Form], Any, int | None]:
        entries = take(form, "Entries", lambda each: list(map(members, items(each))), [])
        summary = self.payload(take(form, "Summary", members, {}), depth)
        return entries, summary, take(form, "CountHint", values.uint30, None)

    def _entry(self, kind: Any, actions: Any, form: Form, place: Any, depth: int) -> Any:
        action = take(form, "Action", lambda each: named(actions, each))
        return kind(action, place, self.payload(form, depth), take(form, "PermData", values.buffer, None))

    def _map(self, form: Form, depth: int) -> Map:
        (rows, summary, hint), key_type = self._table(form, depth), take(form, "KeyType", _type)
        if key_type >= DataType.NO_DATA or key_type is DataType.ARRAY:
            raise WireError(f"a map's keys cannot be of {key_type}")
        entries = [
            self._entry(MapEntry, MapAction, row, self._key(row, key_type, depth), depth) for row in rows
        ]
        return Map(entries, summary, key_type, hint, take(form, "KeyFieldID", values.int16, None))

    def _key(self, row: Form, kind: DataType, depth: int) -> Any:
        if "Key" not in row:
            raise WireError("the member 'Key' of a map's entry is missing")
        return self._member(row, "Key", kind, depth)

    def _series(self, form: Form, depth: int) -> Series:
        """Section 17.2 shows entries that are bare fields."""
        rows, summary, hint = self._table(form, depth)
        named_rows = [row if not row or row.keys() & _PAYLOADS else {"Fields": row} for row in rows]
        return Series([self.payload(row, depth) for row in named_rows], summary, hint)

    def _vector(self, form: Form, depth: int) -> Vector:
        rows, summary, hint = self._table(form, depth)
        entries = [
            self._entry(VectorEntry, VectorAction, row, take(row, "Index", values.uint30), depth)
            for row in rows
        ]
        return Vector(entries, summary, take(form, "SupportSorting", values.flag, False), hint)

    def _filter_list(self, form: Form, depth: int) -> FilterList:
        rows, _, hint = self._table(form, depth)
        entries = [
            self._entry(FilterEntry, FilterAction, row, take(row, "ID", values.uint8), depth) for row in rows
        ]
        return FilterList(entries, hint)


_CONTAINERS = {
    DataType.ARRAY: "_array",
    DataType.FIELD_LIST: "_fields",
    DataType.ELEMENT_LIST: "_elements",
    DataType.FILTER_LIST: "_filter_list",
    DataType.VECTOR: "_vector",
    DataType.MAP: "_map",
    DataType.SERIES: "_series",
    DataType.MSG: "message",
}
