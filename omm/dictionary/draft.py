"""Gathers definitions from files or from the network, and refuses those that contradict each other."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import attrs

from omm.dictionary.definitions import FIDS, EnumTable, FieldDef
from omm.errors import DictionaryError

Place = tuple[str | None, int | None]  # a path and a line
NETWORK: Place = (None, None)


class Lines(Mapping[int, Place]):
    """Places in one file. Only their line numbers are kept, since few are ever asked for."""

    def __init__(self, path: str, numbers: dict[int, int]) -> None:
        self._path = path
        self._numbers = numbers

    def __getitem__(self, key: int) -> Place:
        return self._path, self._numbers[key]

    def __iter__(self) -> Iterator[int]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)


class _Use(NamedTuple):
    """A field's enum table, with the places where each of its values was given."""

    table: EnumTable
    places: Mapping[int, Place]


class Draft:
    """A dictionary in the making. Where two sources differ only in their wording, the first one stands."""

    def __init__(self) -> None:
        self.fields: dict[str | int, FieldDef] = {}  # by acronym and by id
        self.field_tags: dict[str, str] = {}
        self.enum_tags: dict[str, str] = {}
        self.id = 0
        self._id_place = NETWORK
        self._places: ChainMap[int, Place] = ChainMap()
        self._uses: dict[int, _Use] = {}

    @property
    def tables(self) -> dict[int, EnumTable]:
        return {fid: use.table for fid, use in self._uses.items()}

    def set_id(self, dictionary_id: int, place: Place) -> None:
        """Note a DictionaryId. 0 means none in particular, and goes with any."""
        if not -16383 <= dictionary_id <= 16383:
            raise DictionaryError(f"DictionaryId {dictionary_id} is not within -16383 to 16383", *place)
        if not self.id:
            self.id, self._id_place = dictionary_id, place
        elif dictionary_id not in (0, self.id):
            raise _conflict(f"DictionaryId is {dictionary_id}", place, str(self.id), self._id_place)

    def add_field(self, field: FieldDef, place: Place) -> None:
        fields, fid = self.fields, field.fid
        old = fields.get(fid) or fields.get(field.acronym)
        if old is None:
            check_fid(fid, place)
            fields[fid] = fields[field.acronym] = field
            self._places[fid] = place
            return
        for name in attrs.fields_dict(FieldDef):
            ours, theirs = getattr(field, name), getattr(old, name)
            if ours != theirs and name != "long_name":
                subject = f"field {fid}" if name == "acronym" else field.acronym
                raise _conflict(f"{subject} has {name} {ours}", place, str(theirs), self._places[old.fid])

    def add_fields(self, fields: Sequence[FieldDef], places: Lines) -> None:
        """As `add_field` for each. `places` has their ids, in the same order."""
        new: dict[str | int, FieldDef] = dict(zip(places, fields, strict=True))
        new.update(zip(map(attrgetter("acronym"), fields), fields, strict=True))
        allowed = 0 not in new and min(places, default=1) in FIDS and max(places, default=1) in FIDS
        if allowed and len(new) == 2 * len(fields) and self.fields.keys().isdisjoint(new.keys()):
            self.fields |= new
            self._places.maps.append(places)  # type: ignore[arg-type]  # Only the first map is written to.
        else:
            for field in fields:
                self.add_field(field, places[field.fid])

    def add_table(self, fids: list[int], table: EnumTable, places: Mapping[int, Place]) -> None:
        """Give `table` to these fields. One that has a table already gets the values of both."""
        new = _Use(table, places)
        joined: dict[EnumTable, _Use] = {}  # Fields that shared a table go on sharing one.
        for fid in fids:
            old = self._uses.get(fid)
            if old and old.table not in joined:
                joined[old.table] = _join(fid, old, new)
            self._uses[fid] = joined[old.table] if old else new

    def check_acronym(self, acronym: str, fid: int, place: Place) -> None:
        """Refuse an enum table whose id belongs to another field."""
        field = self.fields.get(fid)
        if field and field.acronym != acronym:
            raise _conflict(f"field {fid} has acronym {acronym}", place, field.acronym, self._places[fid])


def check_fid(fid: int, place: Place) -> None:
    if not fid:
        raise DictionaryError("field id 0 is reserved", *place)
    if fid not in FIDS:
        raise DictionaryError(f"field id {fid} is not within -32768 to 32767", *place)


def _join(fid: int, old: _Use, new: _Use) -> _Use:
    for number, (display, _) in new.table.rows.items():
        known = old.table.rows.get(number)
        if known and known[0].strip() != display.strip():
            claim = f"value {number} of field {fid} has display {display!r}"
            raise _conflict(
                claim, new.places.get(number, NETWORK), repr(known[0]), old.places.get(number, NETWORK)
            )
    return _Use(EnumTable(new.table.rows | old.table.rows), {**new.places, **old.places})


def _conflict(claim: str, place: Place, other: str, other_place: Place) -> DictionaryError:
    if other_place == NETWORK:
        return DictionaryError(f"{claim}, but had {other} before", *place)
    return DictionaryError(f"{claim} here, but {other} at {other_place[0]}:{other_place[1]}", *place)
