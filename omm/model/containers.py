"""Element lists and the four tables. Handles share a message, so treat every container as read-only."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar

import attrs

from omm.errors import UsageError
from omm.model.values import (
    Container,
    MapKey,
    Payload,
    Value,
    check_payload,
    common_type,
    labelled,
    listing_of,
    one_line,
    plain,
    type_of,
    typed,
)
from omm.primitives import DataType, Named

HIDDEN = "(hidden)"
SECRETS = {"Password", "AuthenticationToken", "AuthenticationExtended", "ApplicationAuthorizationToken"}


class ElementList(Container, Mapping[str, Any]):
    """A read-only mapping of named values, each of which carries its own type.

    `types` declares the `DataType` of any element whose value does not imply it. `number` names the list's record
    template, and plays no part in equality.
    """

    __slots__ = ("number", "types", "values_by_name")
    data_type = DataType.ELEMENT_LIST

    def __init__(
        self,
        values: Mapping[str, object] | None = None,
        types: Mapping[str, DataType] | None = None,
        number: int | None = None,
    ) -> None:
        self.number = number
        self.types = {name: DataType.parse(kind) for name, kind in (types or {}).items()}
        self.values_by_name: Mapping[str, Any] = {
            name: typed(value, self.types.get(name), name) for name, value in (values or {}).items()
        }

    @classmethod
    def from_typed(cls, values: Mapping[str, Value], types: dict[str, DataType], number: int | None) -> Self:
        """Make a list of values that already have their types. It checks nothing, and keeps both mappings.

        This is not part of the API.
        """
        elements = cls(number=number)
        elements.values_by_name, elements.types = values, types
        return elements

    def type_of(self, name: str) -> DataType:
        """Return the type that was declared for an element, or else the one that its value implies."""
        return self.types.get(name) or type_of(self.values_by_name[name])

    def to_dict(self, *, floats: bool = False) -> dict[str, Any]:
        """Return plain values by name. Reals stay `Decimal` unless `floats` is set."""
        return {name: plain(value, floats) for name, value in self.values_by_name.items()}

    def __getitem__(self, name: str) -> Any:
        return self.values_by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.values_by_name)

    def __len__(self) -> int:
        return len(self.values_by_name)

    def __repr__(self) -> str:
        return f"ElementList({self._without_secrets()!r})"

    def __str__(self) -> str:
        return listing_of(self._without_secrets())

    def _without_secrets(self) -> dict[str, object]:
        return {name: HIDDEN if name in SECRETS else value for name, value in self.values_by_name.items()}


class MapAction(Named):
    """What a `MapEntry` does to the value under its key."""

    UPDATE = 1
    ADD = 2
    DELETE = 3


class VectorAction(Named):
    """What a `VectorEntry` does to the value at its index."""

    UPDATE = 1
    SET = 2
    CLEAR = 3
    INSERT = 4
    DELETE = 5


class FilterAction(Named):
    """What a `FilterEntry` does to the value with its id."""

    UPDATE = 1
    SET = 2
    CLEAR = 3


@attrs.define
class MapEntry:
    """A change to the value under one `key` of a map.

    The `action` is a `MapAction`, or its number or name. `ADD` gives the whole `value`, `UPDATE` gives what changed
    in it, and `DELETE` gives none. `permission_data` is the entry's entitlement lock.
    """

    action: MapAction
    key: Any
    value: Any = None
    permission_data: bytes | None = None

    def __attrs_post_init__(self) -> None:
        if type(self.action) is not MapAction:
            self.action = MapAction.parse(self.action)
        check_payload(self.value, "an entry's value")


@attrs.define
class VectorEntry:
    """A change to the `value` at one `index` of a vector.

    The `action` is a `VectorAction`, or its number or name. `permission_data` is the entry's entitlement lock.
    """

    action: VectorAction
    index: int
    value: Any = None
    permission_data: bytes | None = None

    def __attrs_post_init__(self) -> None:
        self.action = VectorAction.parse(self.action)
        check_payload(self.value, "an entry's value")


@attrs.define
class FilterEntry:
    """A change to the `value` of the category with one `id` in a filter list.

    The `action` is a `FilterAction`, or its number or name. `permission_data` is the entry's entitlement lock.
    """

    action: FilterAction
    id: int
    value: Any = None
    permission_data: bytes | None = None

    def __attrs_post_init__(self) -> None:
        self.action = FilterAction.parse(self.action)
        check_payload(self.value, "an entry's value")


Entry = MapEntry | VectorEntry | FilterEntry
_Row = TypeVar("_Row")
_SHIFTS = {VectorAction.INSERT: 1, VectorAction.DELETE: -1}


def place_of(entry: Entry) -> tuple[str, MapKey]:
    """Return the name and the value of the member that says which row an entry changes."""
    if isinstance(entry, MapEntry):
        return "key", entry.key
    return ("index", entry.index) if isinstance(entry, VectorEntry) else ("id", entry.id)


def shift(rows: dict[Any, _Row], entry: Entry) -> bool:
    """Make room in `rows` if the entry inserts into a vector, or close up if it deletes. Tell whether it does."""
    if not isinstance(entry, VectorEntry) or not (step := _SHIFTS.get(entry.action)):
        return False
    moved = {at: rows.pop(at) for at in list(rows) if isinstance(at, int) and at >= entry.index}
    rows.update({at + step: row for at, row in moved.items() if at + step >= entry.index})
    return True


def _plain_row(row: object, floats: bool) -> object:
    if not isinstance(row, Entry):
        return plain(row, floats)
    name, place = place_of(row)
    return {"action": str(row.action), name: plain(place, floats), "value": plain(row.value, floats)}


class _Table(Container, Generic[_Row]):
    """A container that iterates over its `entries`."""

    __slots__ = ("entries",)
    entries: Sequence[_Row]
    _entry_class: ClassVar[type | None] = None  # The rows of a series have no class of their own.

    def __attrs_post_init__(self) -> None:
        """Check the summary and the entries. A lazy sequence, such as a codec makes, is not read."""
        check_payload(summary_of(self), "a summary")
        given: Iterable[_Row] = self.entries
        self.entries = given if isinstance(given, (list, Sequence)) else list(given)
        for entry in self.entries if isinstance(self.entries, (list, tuple, str)) else ():
            if self._entry_class is None:
                check_payload(entry, "a row")
            elif not isinstance(entry, self._entry_class):
                raise UsageError(
                    f"each entry is an omm.{self._entry_class.__name__}, not a {type(entry).__name__}"
                )

    def to_dict(self, *, floats: bool = False) -> dict[str, Any]:
        """Return `{"summary": ..., "entries": [...]}` in plain values. Reals stay `Decimal` unless `floats` is set."""
        entries = [_plain_row(entry, floats) for entry in self.entries]
        return {"summary": plain(summary_of(self), floats), "entries": entries}

    def __iter__(self) -> Iterator[_Row]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __str__(self) -> str:
        summary = summary_of(self)
        lines = [] if summary is None else [labelled("Summary", summary)]
        for number, entry in enumerate(self.entries):
            if isinstance(entry, Entry):
                label = f"{entry.action} {one_line(place_of(entry)[1])}"
                lines.append(label if entry.value is None else labelled(label, entry.value))
            else:
                lines.append(labelled(f"Row {number}", entry))
        return "\n".join(lines)


@attrs.define
class Map(_Table[MapEntry]):
    """Keyed `entries`, each a `MapEntry`, to be applied in order. It iterates over them, and has no lookup by key.

    `summary` is data about the whole map. `key_type` defaults to the type of the keys, and `key_field_id` is the
    field whose values the keys are. `total_count_hint` counts the entries of all parts of a refresh.
    """

    data_type = DataType.MAP
    _entry_class = MapEntry
    entries: Sequence[MapEntry] = attrs.field(factory=list, eq=list)
    summary: Any = None
    key_type: DataType = attrs.field()
    total_count_hint: int | None = None
    key_field_id: int | None = None

    @key_type.default
    def _type_of_keys(self) -> DataType:
        _Table.__attrs_post_init__(self)
        return common_type(entry.key for entry in self.entries)

    def __attrs_post_init__(self) -> None:
        _Table.__attrs_post_init__(self)
        self.key_type = DataType.parse(self.key_type)


@attrs.define
class Series(_Table[Any]):
    """Rows with no keys, all of one container type. It iterates over these `entries`.

    `summary` is data about the whole series. `total_count_hint` counts the rows of all parts of a refresh.
    """

    data_type = DataType.SERIES
    entries: Sequence[Any] = attrs.field(factory=list, eq=list)
    summary: Any = None
    total_count_hint: int | None = None


@attrs.define
class Vector(_Table[VectorEntry]):
    """Values by position. It iterates over its `entries`, each a `VectorEntry`.

    `INSERT` and `DELETE` move the later values, and need `sortable`. `summary` is data about the whole vector.
    `total_count_hint` counts the entries of all parts of a refresh.
    """

    data_type = DataType.VECTOR
    _entry_class = VectorEntry
    entries: Sequence[VectorEntry] = attrs.field(factory=list, eq=list)
    summary: Any = None
    sortable: bool = False
    total_count_hint: int | None = None


@attrs.define
class FilterList(_Table[FilterEntry]):
    """Categories of data, which a request's `filter` selects. It iterates over its `entries`, each a `FilterEntry`.

    `total_count_hint` counts the entries of all parts of a refresh.
    """

    data_type = DataType.FILTER_LIST
    _entry_class = FilterEntry
    entries: Sequence[FilterEntry] = attrs.field(factory=list, eq=list)
    total_count_hint: int | None = None


Table = Map | Series | Vector | FilterList


def summary_of(payload: object) -> Payload:
    """Return the summary of a payload, or None if it has none."""
    return getattr(payload, "summary", None)


def values_in(table: Table) -> Iterator[Payload]:
    """Yield the summary of a table, and then the value of each of its entries."""
    yield summary_of(table)
    yield from table if isinstance(table, Series) else (entry.value for entry in table)


def with_values(table: Table, change: Callable[[Payload], object]) -> Table:
    """Copy a table, with `change` made to its summary and to the value of each of its entries."""
    if isinstance(table, Series):
        return attrs.evolve(table, entries=[*map(change, table)], summary=change(table.summary))
    members: dict[str, Any] = {"entries": [attrs.evolve(entry, value=change(entry.value)) for entry in table]}
    if not isinstance(table, FilterList):
        members["summary"] = change(table.summary)
    return attrs.evolve(table, **members)
