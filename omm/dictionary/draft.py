"""Gathers definitions from files or from the network, and refuses those that contradict each other."""

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import attrs

from omm import log
from omm.dictionary.definitions import FIDS, EnumTable, FieldDef, is_reserved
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
        """Releases of one dictionary differ in lengths, add ripples and name reserved ids. That is no conflict."""
        fields, fid = self.fields, field.fid
        old, namesake = fields.get(fid), fields.get(field.acronym)
        if namesake is not None and namesake is not old:
            raise _conflict(
                f"{field.acronym} has fid {fid}", place, str(namesake.fid), self._places[namesake.fid]
            )
        if old is None:
            check_fid(fid, place)
            fields[fid] = fields[field.acronym] = field
            self._places[fid] = place
        elif old != field:
            self._check_agreement(field, place, old)
            kept = field if is_reserved(old) and not is_reserved(field) else old
            del fields[old.acronym]
            fields[fid] = fields[kept.acronym] = attrs.evolve(
                kept, ripple_to=old.ripple_to or field.ripple_to
            )

    def _check_agreement(self, field: FieldDef, place: Place, old: FieldDef) -> None:
        elsewhere = self._places[old.fid]
        if field.acronym != old.acronym and not (is_reserved(field) or is_reserved(old)):
            raise _conflict(f"field {field.fid} has acronym {field.acronym}", place, old.acronym, elsewhere)
        if field.type is not old.type:
            raise _conflict(f"{field.acronym} has type {field.type}", place, str(old.type), elsewhere)
        if field.ripple_to and old.ripple_to and field.ripple_to != old.ripple_to:
            raise _conflict(
                f"{field.acronym} has ripple_to {field.ripple_to}", place, str(old.ripple_to), elsewhere
            )

    def remove_field(self, fid: int) -> None:
        del self.fields[self.fields.pop(fid).acronym]

    def add_fields(self, fields: Sequence[FieldDef], places: Lines) -> None:
        """As `add_field` for each, but a taken acronym costs only its field. `places` has the ids, in order."""
        new: dict[str | int, FieldDef] = dict(zip(places, fields, strict=True))
        new.update(zip(map(attrgetter("acronym"), fields), fields, strict=True))
        allowed = 0 not in new and min(places, default=1) in FIDS and max(places, default=1) in FIDS
        if allowed and len(new) == 2 * len(fields) and self.fields.keys().isdisjoint(new.keys()):
            self.fields |= new
            self._places.maps.append(places)  # type: ignore[arg-type]  # Only the first map is written to.
        else:
            for field in fields:
                namesake, place = self.fields.get(field.acronym), places[field.fid]
                if namesake is None or namesake.fid == field.fid or field.fid in self.fields:
                    self.add_field(field, place)
                else:
                    check_fid(field.fid, place)
                    warn(
                        f"{field.acronym} is field {namesake.fid} already, so field {field.fid} has no name",
                        place,
                    )

    def add_table(self, fids: list[int], table: EnumTable, places: Mapping[int, Place]) -> None:
        """Give `table` to these fields. One that has a table already gets the values of both."""
        new = _Use(table, places)
        joined: dict[EnumTable, _Use] = {}  # Fields that shared a table go on sharing one.
        for fid in fids:
            old = self._uses.get(fid)
            if old and old.table not in joined:
                joined[old.table] = _join(fid, old, new)
            self._uses[fid] = joined[old.table] if old else new

    def disputing(self, fids: list[int], table: EnumTable) -> list[int]:
        """Those of the fields whose present table gives one of these values another display."""
        return [
            fid for fid in fids if fid in self._uses and disputed(self._uses[fid].table, table) is not None
        ]

    def remove_table(self, fid: int) -> None:
        del self._uses[fid]

    def takes_table(self, acronym: str, fid: int, place: Place) -> bool:
        """A table belongs to its id (Table 45), unless the acronym beside that is another field's."""
        field = self.fields.get(fid)
        if field is None or field.acronym == acronym:
            return True
        takes = acronym not in self.fields
        outcome = (
            "The table goes by the id" if takes else f"{acronym} is another field, so this line is left out"
        )
        warn(f"field {fid} is {acronym} here, but {field.acronym} among the fields. {outcome}", place)
        return takes


def warn(cause: str, place: Place) -> None:
    log.warn("a line of a dictionary file is doubtful", why=str(DictionaryError(cause, *place)))


def check_fid(fid: int, place: Place) -> None:
    if not fid:
        raise DictionaryError("field id 0 is reserved", *place)
    if fid not in FIDS:
        raise DictionaryError(f"field id {fid} is not within -32768 to 32767", *place)


def disputed(old: EnumTable, new: EnumTable) -> int | None:
    """The first value to which they give different displays."""
    shared = (number for number in new.rows if number in old.rows)
    return next((each for each in shared if old.rows[each][0].strip() != new.rows[each][0].strip()), None)


def _join(fid: int, old: _Use, new: _Use) -> _Use:
    if (number := disputed(old.table, new.table)) is not None:
        claim = f"value {number} of field {fid} has display {new.table.rows[number][0]!r}"
        known = repr(old.table.rows[number][0])
        raise _conflict(claim, new.places.get(number, NETWORK), known, old.places.get(number, NETWORK))
    return _Use(EnumTable(new.table.rows | old.table.rows), {**new.places, **old.places})


def _conflict(claim: str, place: Place, other: str, other_place: Place) -> DictionaryError:
    if other_place == NETWORK:
        return DictionaryError(f"{claim}, but had {other} before", *place)
    return DictionaryError(f"{claim} here, but {other} at {other_place[0]}:{other_place[1]}", *place)
