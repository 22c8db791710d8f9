"""An item that is a map of field lists, such as a symbol list or reference data."""

from collections.abc import Callable

from omm.domains import reference_data
from omm.model import DataType, FieldList, Map, UpdateType
from omm.provider import Item
from omm_sbe.market.fields import Values, field_list

DEFINING = "Waiting for the venue's instrument definitions"
# A row that is costly to make is given as a function, which is called only once somebody wants the row.
LazyValues = Values | Callable[[], Values]


class Table:
    def __init__(self, key_type: DataType) -> None:
        self.item = Item(self._image, DEFINING)
        self._rows: dict[str | int, LazyValues] = {}
        self._key_type = key_type

    def get(self, key: str | int) -> Values | None:
        row = self._rows.get(key)
        if callable(row):
            row = self._rows[key] = row()
        return row

    def put(self, key: str | int, row: LazyValues | None) -> None:
        """Add or change a row. None deletes it."""
        old = self._fields(key) if self.item.streams else None
        if row is None:
            self._rows.pop(key, None)
        else:
            self._rows[key] = row
        if self.item.streams:
            payload = reference_data.update_payload(key, old, self._fields(key), self._key_type)
            if payload is not None:
                self.item.update(payload, UpdateType.UNSPECIFIED)

    def delete(self, key: str | int) -> None:
        self.put(key, None)

    def _fields(self, key: str | int) -> FieldList | None:
        row = self.get(key)
        return None if row is None else field_list(row)

    def _image(self) -> Map:
        rows = {key: field_list(self.get(key) or {}) for key in self._rows}
        return reference_data.refresh_payload(rows, self._key_type)
