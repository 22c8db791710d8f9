"""Applies changes to a payload, whatever its containers. No payload is altered: each change makes a new one."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from omm.model.containers import (
    ElementList,
    Entry,
    FilterAction,
    FilterEntry,
    FilterList,
    Map,
    MapAction,
    MapEntry,
    Series,
    Table,
    Vector,
    VectorAction,
    VectorEntry,
    place_of,
    shift,
)
from omm.model.fields import FieldKey, FieldList
from omm.model.messages import Message, Update, UpdateType
from omm.model.values import Container, MapKey, Value, check_payload
from omm.primitives import Rmtes, rmtes


class Row(NamedTuple):
    """The value at one place of a map, a vector or a filter list, and its permission data."""

    value: Value = None
    permission_data: bytes | None = None


class CacheChange(NamedTuple):
    """What a message will do to a cache."""

    head: Value
    deleted: set[MapKey]  # A key that is deleted and then added again is both here and in `rows`.
    rows: dict[MapKey, Row]


class Cache:
    """One item's payload. The rows of a map are kept by key, so a change costs no more in a large map."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.rows: dict[Any, Any] = {}
        self.permissions: dict[MapKey, bytes] = {}  # for the rows that have permission data
        self.head: Any = None  # the payload, but without its entries if it is a map

    @property
    def payload(self) -> Any:
        if not isinstance(self.head, Map):
            return self.head
        permissions = self.permissions
        entries = [MapEntry(MapAction.ADD, key, row, permissions.get(key)) for key, row in self.rows.items()]
        return attrs.evolve(self.head, entries=entries)

    def apply(self, message: Message) -> None:
        """Take in the payload of a refresh, of a part of one, or of an update."""
        self.commit(self.prepare(message))

    def prepare(self, message: Message) -> CacheChange:
        """Work out what a message will do, and change nothing."""
        change, head, is_update = message.payload, self.head, isinstance(message, Update)
        check_payload(change, "a payload")
        # A service's broadcast data comes as an update on every item, whatever its type, and is part of none.
        if change is None or (is_update and head is not None and not _is_like(change, head)):
            return CacheChange(head, set(), {})
        if isinstance(change, Map):
            return self._prepare_map(change, ripples(message))
        if not is_update and isinstance(change, Series) and isinstance(head, Series):
            return CacheChange(attrs.evolve(head, entries=[*head, *change]), set(), {})
        return CacheChange(merged(head, change, ripples(message)), set(), {})

    def commit(self, change: CacheChange) -> None:
        """Make a prepared change. If an exception stops this half way, calling it again completes the change."""
        for key in change.deleted:
            self.rows.pop(key, None)
            self.permissions.pop(key, None)
        for key, (value, permission_data) in change.rows.items():
            self.rows[key] = value
            if permission_data is not None:
                self.permissions[key] = permission_data
            elif self.permissions:
                self.permissions.pop(key, None)
        self.head = change.head

    def _prepare_map(self, change: Map, ripple: bool) -> CacheChange:
        deleted: set[MapKey] = set()
        rows: dict[MapKey, Row] = {}
        for entry in change:
            key = entry.key
            if entry.action == MapAction.DELETE:
                deleted.add(key)
                rows.pop(key, None)
            elif entry.action == MapAction.ADD or (key in deleted and key not in rows):
                rows[key] = _updated(Row(), entry, False)
            else:
                before = rows.get(key) or Row(self.rows.get(key), self.permissions.get(key))
                rows[key] = _updated(before, entry, ripple)
        if deleted:
            # A repeated commit adds the deleted keys again, so it must add the new ones again too, in their order.
            deleted.update([key for key in rows if key not in self.rows])
        return CacheChange(_merged_head(self.head, change, ripple), deleted, rows)


def _is_like(change: object, head: object) -> bool:
    return type(change) is type(head) or (isinstance(change, Container) and isinstance(change, type(head)))


def ripples(message: Message) -> bool:
    """Tell whether the values that a message replaces move on to other fields (RDM guide, section 2.6.4)."""
    return isinstance(message, Update) and not (
        message.do_not_ripple or message.update_type == UpdateType.CORRECTION
    )


def ripple_moves(change: FieldList, held: Mapping[FieldKey, object] | None) -> Iterator[tuple[FieldKey, int]]:
    """Yield the source and the target of each value that a change moves on.

    A chain of moves ends at a field that is not among the `held` values, if those are given.
    """
    dictionary = change.dictionary
    # A dictionary's ripples can form a ring, so each field moves only once.
    moved = set[FieldKey]()
    for fid in change.values_by_id:
        while (held is None or fid in held) and fid not in moved:
            field = dictionary.get(fid)
            if field is None or not field.ripple_to:
                break
            moved.add(fid)
            yield fid, field.ripple_to
            fid = field.ripple_to


def ripple_depths(payload: object) -> dict[int, int]:
    """Count, for each field of a payload, how many of its earlier values the payload also has."""
    if not isinstance(payload, FieldList):
        return {}
    depths, values, dictionary = {}, payload.values_by_id, payload.dictionary
    for first in filter(None, map(dictionary.get, values)):
        target, depth = first.ripple_to, 0
        # A dictionary's ripples can form a ring, so the depth has a limit.
        while target and target in values and depth < len(values):
            depths[first.fid] = depth = depth + 1
            field = dictionary.get(target)
            target = field.ripple_to if field else None
    return depths


def merged(old: Value, change: Value, ripple: bool = False) -> Value:
    """Return `old` after `change`. A primitive, an array or a series is replaced whole."""
    if isinstance(change, Rmtes) and change.partial:
        return rmtes.encode(old if isinstance(old, str) else "").apply(change)
    if not isinstance(change, Container):
        return change
    if isinstance(change, FieldList):
        return _merged_fields(old.values_by_id if isinstance(old, FieldList) else {}, change, ripple)
    if isinstance(change, ElementList):
        before = old if isinstance(old, ElementList) else ElementList()
        values = {name: merged(before.get(name), value, ripple) for name, value in change.items()}
        return ElementList({**before, **values}, {**before.types, **change.types})
    if isinstance(change, Map):
        entries = [MapEntry(MapAction.ADD, key, *row) for key, row in _merged_rows(old, change, ripple)]
        return attrs.evolve(_merged_head(old, change, ripple), entries=entries)
    if isinstance(change, Vector):
        rows = sorted(_merged_rows(old, change, ripple))
        summary = _within(old.summary if isinstance(old, Vector) else None, change.summary, ripple)
        return Vector([VectorEntry(VectorAction.SET, at, *row) for at, row in rows], summary, change.sortable)
    if isinstance(change, FilterList):
        rows = _merged_rows(old, change, ripple)
        return FilterList([FilterEntry(FilterAction.SET, number, *row) for number, row in rows])
    return change


def _within(old: Value, change: Value, ripple: bool) -> Value:
    """Merge a summary or the value of an entry, where no value means no change."""
    return old if change is None else merged(old, change, ripple)


def _updated(old: Row, entry: Entry, ripple: bool) -> Row:
    given = entry.permission_data
    return Row(_within(old.value, entry.value, ripple), old.permission_data if given is None else given)


def _merged_fields(old: Mapping[FieldKey, Value], change: FieldList, ripple: bool) -> FieldList:
    values = dict(old)
    if ripple:
        for source, target in ripple_moves(change, old):
            values[target] = old[source]
    for fid, value in change.values_by_id.items():
        values[fid] = merged(old.get(fid), value, ripple)
    return FieldList.from_ids(values, change.dictionary)


def _merged_head(old: Value, change: Map, ripple: bool) -> Map:
    """Return a map after a change, but without its entries."""
    if not isinstance(old, Map):
        old = Map(key_type=change.key_type, key_field_id=change.key_field_id)
    key_type = change.key_type if change.entries else old.key_type
    return Map([], _within(old.summary, change.summary, ripple), key_type, None, old.key_field_id)


def _merged_rows(old: Value, change: Map | Vector | FilterList, ripple: bool) -> list[tuple[Any, Row]]:
    """Return the place and the row of each entry that a table has after a change."""
    before: Iterable[Any] = old if isinstance(old, Table) and old.data_type is change.data_type else ()
    rows = {place_of(entry)[1]: Row(entry.value, entry.permission_data) for entry in before}
    for entry in change:
        _, place = place_of(entry)
        has_shifted = shift(rows, entry)
        if entry.action.name == "UPDATE":
            rows[place] = _updated(rows.get(place, Row()), entry, ripple)
        elif entry.action.name in ("ADD", "SET", "INSERT"):
            rows[place] = _updated(Row(), entry, False)
        elif not has_shifted:
            rows.pop(place, None)
    return list(rows.items())
