"""Whether two dictionaries read a field alike."""

import hashlib
from functools import cache, lru_cache
from operator import attrgetter

import attrs

from omm.dictionary.definitions import EnumTable, FieldDef, same_field
from omm.dictionary.lookup import Dictionary

_all_columns = attrgetter(*attrs.fields_dict(FieldDef))
_meaning_columns = attrgetter("acronym", "type", "ripple_to")
_BOOK_FIELDS = {"BID": 22, "ASK": 25, "BIDSIZE": 30, "ASKSIZE": 31, "ACC_SIZE": 4356}
_BOOK_FIELDS |= {"ORDER_PRC": 3427, "ORDER_SIDE": 3428, "ORDER_SIZE": 3429}


def digest(content: object) -> str:
    return hashlib.sha256(repr(content).encode(errors="backslashreplace")).hexdigest()[:32]


@lru_cache(maxsize=8)
def fields_digest(dictionary: Dictionary) -> str:
    return digest(list(map(_all_columns, dictionary)))


@lru_cache(maxsize=8)
def enums_digest(dictionary: Dictionary) -> str:
    tables = dictionary.table_users().items()
    return digest(sorted((sorted(fids), sorted(table.rows.items())) for table, fids in tables))


def fingerprint(dictionary: Dictionary) -> str:
    """Return a text that is equal for two dictionaries of one id if no client could tell them apart."""
    versions = dictionary.version, dictionary.enum_version
    return repr((*versions, fields_digest(dictionary), enums_digest(dictionary)))


def alike(one: Dictionary, other: Dictionary) -> bool:
    return one is other or (one.id == other.id and fingerprint(one) == fingerprint(other))


@lru_cache(maxsize=8)
def only_adds(old: Dictionary, new: Dictionary) -> bool:
    """Return whether all that `old` says of a field or an enum value still holds in `new`."""
    if old is new:
        return True
    for field in old:
        twin = new.get(field.fid)
        if twin is None or _meaning_columns(twin) != _meaning_columns(field):
            return False
    return all(twin and twin.includes(table) for table, twin in _table_pairs(old, new))


@lru_cache(maxsize=8)
def contradicts(one: Dictionary, other: Dictionary) -> bool:
    """Return whether the two give an id different names or types, or an enum value different displays."""
    if not all(same_field(field, other.get(field.fid) or field) for field in one):
        return True
    return any(twin and table.first_dispute(twin) is not None for table, twin in _table_pairs(one, other))


def _table_pairs(one: Dictionary, other: Dictionary) -> set[tuple[EnumTable, EnumTable | None]]:
    """Return each table of `one` with each table that `other` has for the same field."""
    return {(table, other.table(fid)) for table, fids in one.table_users().items() for fid in fids}


def additions(old: Dictionary | None, new: Dictionary) -> list[int]:
    """Return the ids of the fields of `new` that `old` lacks, or of which it lacks an enum value."""
    if old is new:
        return []
    fids = [field.fid for field in new]
    if old is None:
        return fids

    @cache
    def has_more_values(table: EnumTable | None, old_table: EnumTable | None) -> bool:
        return table is not None and (old_table is None or not table.rows.keys() <= old_table.rows.keys())

    return [fid for fid in fids if fid not in old or has_more_values(new.table(fid), old.table(fid))]


def moved_book_field(dictionary: Dictionary) -> str | None:
    """Return a field of a book that the dictionary defines unlike the RDM, by whose numbers books are built."""
    for acronym, fid in _BOOK_FIELDS.items():
        by_name, by_id = dictionary.get(acronym), dictionary.get(fid)
        is_renumbered = by_name is not None and by_name.fid != fid
        is_renamed = by_id is not None and by_id.acronym != acronym
        if is_renumbered or (is_renamed and acronym.startswith("ORDER_")):
            return acronym
    # The sides are swapped if 1 reads as ask, sell or offer, or if 2 reads as bid or buy.
    bid, ask = ((dictionary.enum("ORDER_SIDE", side).display or "").strip().upper() for side in (1, 2))
    return "ORDER_SIDE" if bid.startswith(("A", "S", "O")) or ask.startswith("B") else None
