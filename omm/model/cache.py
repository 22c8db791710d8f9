"""Applies changes to a payload, whatever its containers. No payload is ever altered: each change makes a new one."""

from collections.abc import Iterable
from typing import Any

import attrs

from omm.model import rmtes
from omm.model.containers import (
    Container,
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
    check_payload,
    kind_of,
)
from omm.model.fields import FieldList
from omm.model.messages import Message, Update, UpdateType
from omm.model.quick import field_list


class Cache:
    """One item's payload. The rows of a map are kept by key, so a change costs no more in a large one."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.rows: dict[Any, Any] = {}
        self.permissions: dict[Any, bytes] = {}  # the permission data of the rows that have any
        self.head: Any = None  # the payload, or of a map, all but its entries

    def apply(self, message: Message) -> None:
        """Take in the payload of a refresh, of a part of one, or of an update."""
        change = message.payload
        if change is None:
            return
        check_payload(change, "a payload")
        is_update = isinstance(message, Update)
        if is_update and self.head is not None and not _alike(change, self.head):
            return  # A service's broadcast data comes on every item, and is no part of any.
        ripple = ripples(message)
        if isinstance(change, Map):
            _apply_entries(self.rows, self.permissions, change, ripple)
            self.head = _map_head(self.head, change, ripple)
        elif not is_update and isinstance(change, Series) and isinstance(self.head, Series):
            self.head = attrs.evolve(self.head, entries=[*self.head, *change])
        else:
            self.head = merged(self.head, change, ripple)

    @property
    def payload(self) -> Any:
        return _with_rows(self.head, self.rows, self.permissions) if isinstance(self.head, Map) else self.head


def ripples(message: Message) -> bool:
    """Whether the values that it replaces move on to other fields (RDM guide, section 2.6.4)."""
    return isinstance(message, Update) and not (
        message.do_not_ripple or message.update_type == UpdateType.CORRECTION
    )


def ripple_depths(payload: object) -> dict[int, int]:
    """For each field whose earlier values `payload` also has, how many of them."""
    if not isinstance(payload, FieldList):
        return {}
    depths, values, dictionary = {}, payload._values, payload._dictionary
    for first in values:
        fid, depth = first, 0
        while (field := dictionary.get(fid)) and field.ripple_to and field.ripple_to in values:
            fid, depth = field.ripple_to, depth + 1
            depths[first] = depth
            if depth == len(values):  # A dictionary's ripples can form a ring.
                break
    return depths


def merged(old: Any, change: Any, ripple: bool = False) -> Any:
    """`old` after `change`. A primitive, an array or a series is replaced whole."""
    if isinstance(change, rmtes.Rmtes) and change.partial:
        return rmtes.encode(old if isinstance(old, str) else "").apply(change)
    if not isinstance(change, Container):
        return change
    if not _alike(old, change):
        old = None
    if isinstance(change, FieldList):
        return _fields({} if old is None else old._values, change, ripple)
    if isinstance(change, ElementList):
        old = old or ElementList()
        values = {name: merged(old.get(name), value, ripple) for name, value in change.items()}
        return ElementList(old._values | values, old._types | change._types)
    if isinstance(change, Map):
        rows = {entry.key: entry.value for entry in old or ()}
        permissions = {entry.key: entry.permission_data for entry in old or () if entry.permission_data}
        _apply_entries(rows, permissions, change, ripple)
        return _with_rows(_map_head(old, change, ripple), rows, permissions)
    if isinstance(change, Vector):
        return _vector(old, change, ripple)
    if isinstance(change, FilterList):
        return _filters(old or (), change, ripple)
    return change


def _alike(one: object, other: object) -> bool:
    return type(one) is type(other) or kind_of(one) is kind_of(other)


def _within(old: Any, change: Any, ripple: bool) -> Any:
    """For a summary or an entry, where no value means no change."""
    return old if change is None else merged(old, change, ripple)


def _fields(old: dict[int, Any], change: FieldList, ripple: bool) -> FieldList:
    values, dictionary = dict(old), change._dictionary
    if ripple:
        moved: set[int] = set()  # A dictionary's ripples can form a ring.
        for fid in change._values:
            while fid in old and fid not in moved and (field := dictionary.get(fid)) and field.ripple_to:
                moved.add(fid)
                values[field.ripple_to], fid = old[fid], field.ripple_to
    for fid, value in change._values.items():
        values[fid] = merged(old.get(fid), value, ripple)
    return field_list(values, dictionary)


def _apply_entries(
    rows: dict[Any, Any], permissions: dict[Any, bytes], entries: Iterable[MapEntry], ripple: bool
) -> None:
    for entry in entries:
        if entry.permission_data is not None and entry.action != MapAction.DELETE:
            permissions[entry.key] = entry.permission_data
        elif permissions and entry.action != MapAction.UPDATE:
            permissions.pop(entry.key, None)
        if entry.action == MapAction.DELETE:
            rows.pop(entry.key, None)
        elif entry.action == MapAction.ADD:
            rows[entry.key] = merged(None, entry.value)
        else:
            rows[entry.key] = _within(rows.get(entry.key), entry.value, ripple)


def _map_head(old: Any, change: Map, ripple: bool) -> Map:
    before = old if isinstance(old, Map) else Map(key_type=change.key_type, key_field_id=change.key_field_id)
    key_type = change.key_type if change.entries else before.key_type
    return Map([], _within(before.summary, change.summary, ripple), key_type, None, before.key_field_id)


def _with_rows(head: Map, rows: dict[Any, Any], permissions: dict[Any, bytes]) -> Map:
    entries = [MapEntry(MapAction.ADD, key, value, permissions.get(key)) for key, value in rows.items()]
    return attrs.evolve(head, entries=entries)


def _changed(old: Any, entry: Any, ripple: bool) -> tuple[Any, bytes | None]:
    """The value and the permission data after `entry` updates `old`, which is such a pair, or None."""
    value, permission = old or (None, None)
    given = entry.permission_data
    return _within(value, entry.value, ripple), permission if given is None else given


def _vector(old: Vector | None, change: Vector, ripple: bool) -> Vector:
    rows = {entry.index: (entry.value, entry.permission_data) for entry in old or ()}
    for entry in change:
        at = entry.index
        if entry.action == VectorAction.INSERT:
            rows = {index + (index >= at): value for index, value in rows.items()}
        if entry.action in (VectorAction.CLEAR, VectorAction.DELETE):
            rows.pop(at, None)
        elif entry.action == VectorAction.UPDATE:
            rows[at] = _changed(rows.get(at), entry, ripple)
        else:
            rows[at] = _changed(None, entry, False)
        if entry.action == VectorAction.DELETE:
            rows = {index - (index > at): value for index, value in rows.items()}
    entries = [VectorEntry(VectorAction.SET, index, *rows[index]) for index in sorted(rows)]
    summary = _within(None if old is None else old.summary, change.summary, ripple)
    return Vector(entries, summary, change.sortable)


def _filters(old: Iterable[FilterEntry], change: FilterList, ripple: bool) -> FilterList:
    rows = {entry.id: (entry.value, entry.permission_data) for entry in old}
    for entry in change:
        if entry.action == FilterAction.CLEAR:
            rows.pop(entry.id, None)
        else:
            before = rows.get(entry.id) if entry.action == FilterAction.UPDATE else None
            rows[entry.id] = _changed(before, entry, ripple)
    return FilterList([FilterEntry(FilterAction.SET, number, *row) for number, row in rows.items()])
