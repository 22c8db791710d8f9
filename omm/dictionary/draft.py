"""Gathers definitions from files or from the network, and refuses those that contradict each other."""

from collections.abc import Iterable, Mapping

import attrs

from omm.dictionary.definitions import FIDS, EnumTable, FieldDef, is_reserved
from omm.errors import DictionaryError

# A place is the path and the line of a definition. A definition from the network has neither.
Place = tuple[str | None, int | None]
NETWORK: Place = (None, None)


class Draft:
    """A dictionary in the making. Where two sources differ only in their wording, the first one stands."""

    def __init__(self, dictionary_id: int = 0) -> None:
        self.fields: dict[str | int, FieldDef] = {}  # Each field is here by its acronym and by its id.
        self.tables: dict[int, EnumTable] = {}
        self.field_tags: dict[str, str] = {}
        self.enum_tags: dict[str, str] = {}
        self.id = dictionary_id
        self._id_place = NETWORK
        # These give each field's place. A tuple for each would keep the garbage collector busy.
        self._paths: dict[int, str | None] = {}
        self._lines: dict[int, int | None] = {}
        self._value_places: dict[EnumTable, Mapping[int, Place]] = {}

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
            raise _conflict(f"{field.acronym} has fid {fid}", place, namesake.fid, self._place_of(namesake))
        if old is None:
            check_fid(fid, place)
            fields[fid] = fields[field.acronym] = field
            self._paths[fid], self._lines[fid] = place
        elif old != field:
            self._check_agreement(field, place, old)
            kept = field if is_reserved(old) and not is_reserved(field) else old
            kept = attrs.evolve(kept, ripple_to=old.ripple_to or field.ripple_to)
            del fields[old.acronym]
            fields[fid] = fields[kept.acronym] = kept

    def _place_of(self, field: FieldDef) -> Place:
        return self._paths[field.fid], self._lines[field.fid]

    def _check_agreement(self, field: FieldDef, place: Place, old: FieldDef) -> None:
        name, old_place = field.acronym, self._place_of(old)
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
        self._value_places.setdefault(table, places)
        joined: dict[EnumTable, EnumTable] = {}  # Fields that shared a table go on sharing one.
        for fid in fids:
            old = self.tables.get(fid)
            if old and old not in joined:
                joined[old] = self._join(fid, old, table)
            self.tables[fid] = joined[old] if old else table

    def _join(self, fid: int, old: EnumTable, new: EnumTable) -> EnumTable:
        before, here = self._value_places[old], self._value_places[new]
        if (number := old.first_dispute(new)) is not None:
            claim = f"value {number} of field {fid} has display {new.rows[number][0]!r}"
            known = repr(old.rows[number][0])
            raise _conflict(claim, here.get(number, NETWORK), known, before.get(number, NETWORK))
        joined = EnumTable(new.rows | old.rows)
        self._value_places[joined] = {**here, **before}
        return joined


def check_fid(fid: int, place: Place) -> None:
    if not fid:
        raise DictionaryError("field id 0 is reserved", *place)
    if fid not in FIDS:
        raise DictionaryError(f"field id {fid} is not within -32768 to 32767", *place)


def _conflict(claim: str, place: Place, earlier: object, earlier_place: Place) -> DictionaryError:
    if earlier_place == NETWORK:
        return DictionaryError(f"{claim}, but had {earlier} before", *place)
    path, line = earlier_place
    return DictionaryError(f"{claim} here, but {earlier} at {path}:{line}", *place)
