"""The containers that need no dictionary. Handles share a message, so treat all of them as read-only."""

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, ClassVar, SupportsIndex

import attrs

from omm.errors import UsageError
from omm.model import rmtes
from omm.model.names import Named
from omm.model.primitives import DataType, DateTime, EnumValue, PartialDate, Qos, Time, real_of
from omm.model.slots import MapEntrySlots, MapSlots
from omm.model.state import State

HIDDEN = "(hidden)"
SECRETS = {"Password", "AuthenticationToken", "AuthenticationExtended", "ApplicationAuthorizationToken"}

_TYPES: tuple[tuple[type | tuple[type, ...], DataType], ...] = (
    (EnumValue, DataType.ENUM),
    (Decimal, DataType.REAL),
    (float, DataType.DOUBLE),
    (bytes, DataType.BUFFER),
    (DateTime, DataType.DATE_TIME),
    ((datetime.date, PartialDate), DataType.DATE),
    (Time, DataType.TIME),
    (Qos, DataType.QOS),
    (State, DataType.STATE),
)


def type_of(value: object) -> DataType:
    """The OMM type that a Python value has when nothing else declares one."""
    if isinstance(value, Container):
        return value.data_type
    if isinstance(value, str):
        return DataType.ASCII_STRING if value.isascii() else DataType.UTF8_STRING
    for kind, data_type in _TYPES:
        if isinstance(value, kind):
            return data_type
    if isinstance(value, int):
        return DataType.UINT if value >= 0 else DataType.INT
    if value is None:
        return DataType.NO_DATA
    raise UsageError(f"a {type(value).__name__} is no OMM value")


def kind_of(value: object) -> type:
    """The class of a value, for comparing. A list that a codec fills on demand counts as its public class."""
    kind = type(value)
    return getattr(kind, "stands_for", kind)


def plain(value: Any, floats: bool) -> Any:
    """`value` in types of the standard library alone."""
    if isinstance(value, Decimal):
        return float(value) if floats else value
    if isinstance(value, EnumValue):
        return int(value) if value.display is None else str(value)
    if isinstance(value, Time):
        return value.to_time()
    if isinstance(value, DateTime) and isinstance(value.date, datetime.date) and value.time:
        return datetime.datetime.combine(value.date, value.time.to_time())
    if isinstance(value, str | DateTime | PartialDate | Qos | State):
        return str(value)
    return value.to_plain(floats) if isinstance(value, Container) else value


def rmtes_text(text: str, place: str) -> str:
    """Text for an RMTES value. A command in it would mean something else on each transport."""
    if rmtes.looks_partial(text):
        raise UsageError(f"{place}: a str is text, so give a partial update as bytes or as an omm.Rmtes")
    return rmtes.as_text(text)


def check_payload(value: object, place: str) -> None:
    """Refuse what looks like a container and would be taken for an opaque value."""
    if isinstance(value, (dict, list, tuple)):
        raise UsageError(f"{place} is a container, such as an omm.FieldList, not a {type(value).__name__}")


def _typed(value: Any, kind: DataType | None, place: str) -> Any:
    """A value for which its author has declared a type."""
    if kind is DataType.REAL and isinstance(value, float):
        return real_of(value)
    return rmtes_text(value, place) if kind is DataType.RMTES_STRING and isinstance(value, str) else value


class Container:
    """What can be a message's payload, or be nested in one."""

    __slots__ = ()
    data_type: ClassVar[DataType]

    def to_plain(self, floats: bool) -> Any:
        return self

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        return object.__reduce_ex__(self, 2)  # The older protocols cannot make a compiled base class.

    def __str__(self) -> str:
        from omm.model.text import render  # The printer has to know every container.

        return render(self)


@attrs.define(init=False)
class Array(Container):
    """Primitives of one type. `item_length` is their fixed width on the wire, or 0."""

    data_type = DataType.ARRAY
    items: tuple[Any, ...]
    item_type: DataType
    item_length: int

    def __init__(
        self, items: Iterable[Any] = (), item_type: DataType | None = None, item_length: int = 0
    ) -> None:
        self.items = tuple(items)
        self.item_type = kind = _common_type(self.items) if item_type is None else DataType.parse(item_type)
        if kind is DataType.REAL or kind is DataType.RMTES_STRING:
            self.items = tuple(_typed(item, kind, "an array's item") for item in self.items)
        self.item_length = item_length

    def __iter__(self) -> Iterator[Any]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, index: int) -> Any:
        return self.items[index]

    def to_plain(self, floats: bool) -> list[Any]:
        return [plain(item, floats) for item in self.items]


def _common_type(values: Iterable[object]) -> DataType:
    types = {type_of(value) for value in values if value is not None}
    for wide, narrow in (DataType.INT, DataType.UINT), (DataType.UTF8_STRING, DataType.ASCII_STRING):
        if wide in types:
            types.discard(narrow)
    if len(types) > 1:
        raise UsageError(f"the values must have one type, not {', '.join(map(str, sorted(types)))}")
    return types.pop() if types else DataType.BUFFER


class ElementList(Container, Mapping[str, Any]):
    """Named values that carry their own types. `types` overrides what `type_of` makes of a value."""

    __slots__ = ("_types", "_values", "number")
    data_type = DataType.ELEMENT_LIST

    def __init__(
        self,
        values: Mapping[str, Any] | None = None,
        types: Mapping[str, DataType] | None = None,
        number: int | None = None,
    ) -> None:
        self.number = number
        self._values = dict(values or {})
        self._types = dict(types or {})
        for name, kind in self._types.items():
            if type(kind) is not DataType:
                kind = self._types[name] = DataType.parse(kind)
            if name in self._values:
                self._values[name] = _typed(self._values[name], kind, name)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"ElementList({self._shown()!r})"

    def _shown(self) -> dict[str, Any]:
        return {name: HIDDEN if name in SECRETS else value for name, value in self._values.items()}

    def type_of(self, name: str) -> DataType:
        return self._types.get(name) or type_of(self._values[name])

    def to_dict(self, *, floats: bool = False) -> dict[str, Any]:
        """The elements as plain values; Reals stay `Decimal` unless `floats` is set."""
        return {name: plain(value, floats) for name, value in self._values.items()}

    def to_plain(self, floats: bool) -> dict[str, Any]:
        return self.to_dict(floats=floats)


class _Entries(Container):
    """A container that iterates over its `entries`."""

    __slots__ = ()
    entries: Sequence[Any]

    def _check(self, kind: type | None) -> None:
        """`kind` is the class of the entries, if they have one. A codec's own sequence is not read."""
        check_payload(getattr(self, "summary", None), "a summary")
        entries: Iterable[Any] = self.entries
        if type(entries) is not list and not isinstance(entries, Sequence):
            entries = self.entries = list(entries)  # type: ignore[misc]
        for entry in entries if isinstance(entries, (list, tuple, str)) else ():
            if kind is None:
                check_payload(entry, "a row")
            elif not isinstance(entry, kind):
                raise UsageError(f"each entry is an omm.{kind.__name__}, not a {type(entry).__name__}")

    def __len__(self) -> int:
        return len(self.entries)

    def to_dict(self, *, floats: bool = False) -> dict[str, Any]:
        """`{"summary": ..., "entries": [...]}` as plain values; Reals stay `Decimal` unless `floats` is set."""
        entries = [
            entry.to_plain(floats) if isinstance(entry, _Entry) else plain(entry, floats)
            for entry in self.entries
        ]
        return {"summary": plain(getattr(self, "summary", None), floats), "entries": entries}

    def to_plain(self, floats: bool) -> dict[str, Any]:
        return self.to_dict(floats=floats)


class _Entry:
    """An action on the value at one place in a container."""

    __slots__ = ()
    place: ClassVar[str]  # the attribute that says where
    actions: ClassVar[type[Named]]
    action: Named
    value: Any

    def __attrs_post_init__(self) -> None:
        if type(self.action) is not self.actions:
            self.action = self.actions.parse(self.action)  # type: ignore[misc]
        check_payload(self.value, "an entry's value")

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        return object.__reduce_ex__(self, 2)  # The older protocols cannot make a compiled base class.

    def to_plain(self, floats: bool) -> dict[str, Any]:
        where = plain(getattr(self, self.place), floats)
        return {"action": str(self.action), self.place: where, "value": plain(self.value, floats)}


class MapAction(Named):
    UPDATE = 1
    ADD = 2
    DELETE = 3


@attrs.define
class MapEntry(MapEntrySlots, _Entry):
    """`ADD` gives the whole value, `UPDATE` what changed in it, and `DELETE` none."""

    place = "key"
    actions = MapAction
    action: MapAction
    key: Any
    value: Any = None
    permission_data: bytes | None = None


@attrs.define
class Map(MapSlots, _Entries):
    """Keyed entries, to be applied in order. `total_count_hint` counts them over all parts of a refresh."""

    data_type = DataType.MAP
    entries: Sequence[MapEntry] = attrs.field(factory=list, eq=list)
    summary: Any = None
    key_type: DataType = attrs.field()
    total_count_hint: int | None = None
    key_field_id: int | None = None

    @key_type.default
    def _type_of_keys(self) -> DataType:
        self._check(MapEntry)
        return _common_type(entry.key for entry in self.entries)

    def __attrs_post_init__(self) -> None:
        self._check(MapEntry)
        if type(self.key_type) is not DataType:
            self.key_type = DataType.parse(self.key_type)

    def __iter__(self) -> Iterator[MapEntry]:
        return iter(self.entries)


@attrs.define
class Series(_Entries):
    """Rows of one container type, with no keys."""

    data_type = DataType.SERIES
    entries: Sequence[Any] = attrs.field(factory=list, eq=list)
    summary: Any = None
    total_count_hint: int | None = None

    def __attrs_post_init__(self) -> None:
        self._check(None)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.entries)


class VectorAction(Named):
    UPDATE = 1
    SET = 2
    CLEAR = 3
    INSERT = 4
    DELETE = 5


@attrs.define
class VectorEntry(_Entry):
    place = "index"
    actions = VectorAction
    action: VectorAction
    index: int
    value: Any = None
    permission_data: bytes | None = None


@attrs.define
class Vector(_Entries):
    """Entries by position. `INSERT` and `DELETE` move the later ones, and need `sortable`."""

    data_type = DataType.VECTOR
    entries: Sequence[VectorEntry] = attrs.field(factory=list, eq=list)
    summary: Any = None
    sortable: bool = False
    total_count_hint: int | None = None

    def __attrs_post_init__(self) -> None:
        self._check(VectorEntry)

    def __iter__(self) -> Iterator[VectorEntry]:
        return iter(self.entries)


class FilterAction(Named):
    UPDATE = 1
    SET = 2
    CLEAR = 3


@attrs.define
class FilterEntry(_Entry):
    place = "id"
    actions = FilterAction
    action: FilterAction
    id: int
    value: Any = None
    permission_data: bytes | None = None


@attrs.define
class FilterList(_Entries):
    """Categories of data by number, which a request's `filter` selects."""

    data_type = DataType.FILTER_LIST
    entries: Sequence[FilterEntry] = attrs.field(factory=list, eq=list)
    total_count_hint: int | None = None

    def __attrs_post_init__(self) -> None:
        self._check(FilterEntry)

    def __iter__(self) -> Iterator[FilterEntry]:
        return iter(self.entries)
