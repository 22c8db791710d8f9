"""An item that is a map of field lists, such as a symbol list or reference data."""

from typing import Any

from omm.model.containers import Map, MapAction, MapEntry
from omm.model.fields import FieldList
from omm.model.messages import UpdateType
from omm.model.primitives import DataType
from omm.model.quick import field_list, new_entry, new_map
from omm.provider.item import Item
from omm_sbe.fields import DICTIONARY, Values


class Table:
    __slots__ = ("_key_type", "item", "rows")

    def __init__(self, key_type: DataType) -> None:
        self.rows: dict[Any, Values] = {}
        self.item = Item(self._image, "Waiting for the venue's instrument definitions")
        self._key_type = key_type

    def put(self, key: Any, row: Values) -> None:
        old, self.rows[key] = self.rows.get(key), row
        if not self.item.streams:
            return
        if old is None:
            self._send(MapAction.ADD, key, field_list(row, DICTIONARY))
        elif row != old:
            changes = {fid: row.get(fid) for fid in old | row if row.get(fid) != old.get(fid)}
            self._send(MapAction.UPDATE, key, field_list(changes, DICTIONARY))

    def delete(self, key: Any) -> None:
        if self.rows.pop(key, None) is not None:
            self._send(MapAction.DELETE, key, None)

    def _send(self, action: MapAction, key: Any, row: FieldList | None) -> None:
        self.item.update(new_map([new_entry(action, key, row)], None, self._key_type), UpdateType.UNSPECIFIED)

    def _image(self) -> Map:
        entries = [
            MapEntry(MapAction.ADD, key, field_list(row, DICTIONARY)) for key, row in self.rows.items()
        ]
        return Map(entries, None, self._key_type)
