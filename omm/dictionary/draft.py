"""Gathers definitions from files or from the network, and refuses those that contradict each other."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import attrs

from omm.dictionary.definitions import FIDS, EnumTable, FieldDef, is_reserved
from omm.errors import DictionaryError

# A place is the path and the line of a definition. A definition from the network has neither.
Place = tuple[str | None, int | None]
NETWORK: Place = (None, None)


class _PlacedTable(NamedTuple):
    table: EnumTable
    places: Mapping[int, Place]


class Draft:
    """A dictionary in the making. Where two sources differ only in their wording, the first one stands."""

    def __init__(self) -> None:
        self.fields: dict[str | int, FieldDef] = {}  # Each field is here by its acronym and by its id.
        self.field_tags: dict[str, str] = {}
        self.enum_tags: dict[str, str] = {}
        self.id = 0
        self._id_place = NETWORK
        self._places: dict[int, Place] = {}
        self._tables: dict[int, _PlacedTable] = {}

    @property
    def tables(self) -> dict[int, EnumTable]:
        return {fid: placed.table for fid, placed in self._tables.items()}

    def set_id(self, dictionary_id: int, place: Place) -> None:
        """Note a DictionaryId. The id 0 means none in particular, and goes with any other."""
        if not -16383 <= dictionary_id <= 16383:
            raise DictionaryError(f"DictionaryId {dictionary_id} is not within -16383 to 16383", *place)
        if not self.id:
            self.id, self._id_place = dictionary_id, place
        elif dictionary_id not in (0, self.id):
            raise _conflict(f"DictionaryId is {dictionary_id}", place, self.id, self._id_place)

    def add_field(self, field: FieldDef, place: Place) -> None:
        """Add a field, or raise `DictionaryError` if it contradicts an earlier one.

        Releases of one dictionary differ in lengths, add ripples and name reserved ids. Those are no conflicts.
        """
        fields, fid = self.fields, field.fid
        old, namesake = fields.get(fid), fields.get(field.acronym)
        if namesake is not None and namesake is not old:
            raise _conflict(f"{field.acronym} has fid {fid}", place, namesake.fid, self._places[namesake.fid])
        if old is None:
            check_fid(fid, place)
            fields[fid] = fields[field.acronym] = field
            self._places[fid] = place
        elif old != field:
            self._check_agreement(field, place, old)
            kept = field if is_reserved(old) and not is_reserved(field) else old
            kept = attrs.evolve(kept, ripple_to=old.ripple_to or field.ripple_to)
            del fields[old.acronym]
            fields[fid] = fields[kept.acronym] = kept

    def _check_agreement(self, field: FieldDef, place: Place, old: FieldDef) -> None:
        name, old_place = field.acronym, self._places[old.fid]
        if name != old.acronym and not (is_reserved(field) or is_reserved(old)):
            raise _conflict(f"field {field.fid} has acronym {name}", place, old.acronym, old_place)
        if field.type is not old.type:
            raise _conflict(f"{name} has type {field.type}", place, old.type, old_place)
        if field.ripple_to and old.ripple_to and field.ripple_to != old.ripple_to:
            raise _conflict(f"{name} has ripple_to {field.ripple_to}", place, old.ripple_to, old_place)

    def remove_field(self, fid: int) -> None:
        del self.fields[self.fields.pop(fid).acronym]

    def add_table(self, fids: Iterable[int], table: EnumTable, places: Mapping[int, Place]) -> None:
        """Give `table` to these fields. A field that has a table already gets the values of both."""
        new = _PlacedTable(table, places)
        joined: dict[EnumTable, _PlacedTable] = {}  # Fields that shared a table go on sharing one.
        for fid in fids:
            old = self._tables.get(fid)
            if old and old.table not in joined:
                joined[old.table] = _join(fid, old, new)
            self._tables[fid] = joined[old.table] if old else new

    def disputes(self, fid: int, table: EnumTable) -> bool:
        return fid in self._tables and self._tables[fid].table.first_dispute(table) is not None

    def remove_table(self, fid: int) -> None:
        del self._tables[fid]


def check_fid(fid: int, place: Place) -> None:
    if not fid:
        raise DictionaryError("field id 0 is reserved", *place)
    if fid not in FIDS:
        raise DictionaryError(f"field id {fid} is not within -32768 to 32767", *place)


def _join(fid: int, old: _PlacedTable, new: _PlacedTable) -> _PlacedTable:
    if (number := old.table.first_dispute(new.table)) is not None:
        claim = f"value {number} of field {fid} has display {new.table.rows[number][0]!r}"
        known = repr(old.table.rows[number][0])
        raise _conflict(claim, new.places.get(number, NETWORK), known, old.places.get(number, NETWORK))
    return _PlacedTable(EnumTable(new.table.rows | old.table.rows), {**new.places, **old.places})


def _conflict(claim: str, place: Place, earlier: object, earlier_place: Place) -> DictionaryError:
    if earlier_place == NETWORK:
        return DictionaryError(f"{claim}, but had {earlier} before", *place)
    path, line = earlier_place
    return DictionaryError(f"{claim} here, but {earlier} at {path}:{line}", *place)
