"""An item that is a map of field lists, such as a symbol list or reference data."""

from collections.abc import Callable
from typing import Any

from omm.model.containers import Map, MapAction, MapEntry
from omm.model.fields import FieldList
from omm.model.messages import UpdateType
from omm.model.primitives import DataType
from omm.model.quick import field_list, new_entry, new_map
from omm.provider import Item
from omm_sbe.market.fields import DICTIONARY, Values

LazyValues = Values | Callable[[], Values]  # A function is called only once somebody wants the row.


class Table:
    __slots__ = ("_key_type", "_rows", "item")

    def __init__(self, key_type: DataType) -> None:
        self._rows: dict[Any, LazyValues] = {}
        self.item = Item(self._image, "Waiting for the venue's instrument definitions")
        self._key_type = key_type

    def get(self, key: Any) -> Values | None:
        return self._read(key) if key in self._rows else None

    def _read(self, key: Any) -> Values:
        row = self._rows[key]
        if callable(row):
            row = self._rows[key] = row()
        return row

    def put(self, key: Any, values: LazyValues) -> None:
        if not self.item.streams:
            self._rows[key] = values
            return
        old, self._rows[key] = self.get(key), values
        row = self._read(key)
        if old is None:
            self._send(MapAction.ADD, key, field_list(row, DICTIONARY))
        elif row != old:
            changes = {fid: row.get(fid) for fid in old | row if row.get(fid) != old.get(fid)}
            self._send(MapAction.UPDATE, key, field_list(changes, DICTIONARY))

    def delete(self, key: Any) -> None:
        if self._rows.pop(key, None) is not None:
            self._send(MapAction.DELETE, key, None)

    def _send(self, action: MapAction, key: Any, row: FieldList | None) -> None:
        self.item.update(new_map([new_entry(action, key, row)], None, self._key_type), UpdateType.UNSPECIFIED)

    def _image(self) -> Map:
        entries = [
            MapEntry(MapAction.ADD, key, field_list(self._read(key), DICTIONARY)) for key in self._rows
        ]
        return Map(entries, None, self._key_type)
