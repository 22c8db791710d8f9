"""Whether two dictionaries read a field alike."""

import hashlib
from collections.abc import Mapping
from functools import cache, lru_cache
from operator import attrgetter

import attrs

from omm.dictionary.definitions import EnumTable, FieldDef, is_reserved
from omm.dictionary.draft import disputed
from omm.dictionary.lookup import Dictionary

_COLUMNS = attrgetter(*attrs.fields_dict(FieldDef))
_READING = attrgetter("acronym", "type", "ripple_to")
_BOOK_FIELDS = {"BID": 22, "ASK": 25, "BIDSIZE": 30, "ASKSIZE": 31, "ACC_SIZE": 4356}
_BOOK_FIELDS |= {"ORDER_PRC": 3427, "ORDER_SIDE": 3428, "ORDER_SIZE": 3429}


def digest(content: object) -> str:
    """A short text that stands for the `repr` of `content`."""
    return hashlib.sha256(repr(content).encode(errors="backslashreplace")).hexdigest()[:32]


@lru_cache(maxsize=8)
def fields_digest(dictionary: Dictionary) -> str:
    return digest(list(map(_COLUMNS, dictionary)))


@lru_cache(maxsize=8)
def enums_digest(dictionary: Dictionary) -> str:
    tables = table_users(dictionary).items()
    return digest(sorted((sorted(fids), sorted(table.rows.items())) for table, fids in tables))


def table_users(dictionary: Dictionary) -> dict[EnumTable, list[int]]:
    """Each enum table, with the ids of the fields that have it."""
    users: dict[EnumTable, list[int]] = {}
    for key, table in dictionary._tables.items():
        if isinstance(key, int):
            users.setdefault(table, []).append(key)
    return users


def alike(one: Dictionary, other: Dictionary) -> bool:
    """Whether a client could not tell them apart."""
    return one is other or all(
        part(one) == part(other)
        for part in (attrgetter("id", "version", "enum_version"), fields_digest, enums_digest)
    )


@lru_cache(maxsize=8)
def only_adds(old: Dictionary, new: Dictionary) -> bool:
    """Whether all that `old` says of a field or an enum value still holds in `new`."""
    if old is new:
        return True
    if not all((twin := new.get(field.fid)) and _READING(twin) == _READING(field) for field in old):
        return False
    pairs = {(table, new._tables.get(fid)) for table, fids in table_users(old).items() for fid in fids}
    return all(twin and _displays(table).items() <= _displays(twin).items() for table, twin in pairs)


def same_field(one: FieldDef, other: FieldDef) -> bool:
    """For two with one id. A name that only reserves the id contradicts no other."""
    named_alike = one.acronym == other.acronym or is_reserved(one) or is_reserved(other)
    return named_alike and one.type is other.type


@lru_cache(maxsize=8)
def contradicts(one: Dictionary, other: Dictionary) -> bool:
    """Whether they give an id different names or types, or an enum value different displays."""
    if not all(same_field(field, other.get(field.fid) or field) for field in one):
        return True
    pairs = {
        (table, other._tables.get(fid, table)) for table, fids in table_users(one).items() for fid in fids
    }
    return any(disputed(table, twin) is not None for table, twin in pairs)


def additions(old: Dictionary | None, new: Dictionary) -> list[int]:
    """The ids of the fields that `old` lacks, or of which it lacks an enum value."""
    if old is None or old is new:
        return [field.fid for field in new] if old is None else []
    more_values = cache(lambda table, twin: twin is None or not table.rows.keys() <= twin.rows.keys())
    return [
        fid
        for fid in (field.fid for field in new)
        if fid not in old or (fid in new._tables and more_values(new._tables[fid], old._tables.get(fid)))
    ]


def _displays(table: EnumTable) -> Mapping[int, str]:
    return {number: display.strip() for number, (display, _) in table.rows.items()}


def moved_book_field(dictionary: Dictionary) -> str | None:
    """A field of a book that it defines otherwise than the RDM does. Books are built by the RDM's numbers."""
    for acronym, fid in _BOOK_FIELDS.items():
        by_name, by_id = dictionary.get(acronym), dictionary.get(fid)
        if (by_name and by_name.fid != fid) or (
            by_id and by_id.acronym != acronym and acronym.startswith("ORDER_")
        ):
            return acronym
    bid, ask = ((dictionary.enum("ORDER_SIDE", side).display or "").strip().upper() for side in (1, 2))
    return "ORDER_SIDE" if bid.startswith(("A", "S", "O")) or ask.startswith("B") else None


def fingerprint(dictionary: Dictionary) -> str:
    """Return a text that is equal for two dictionaries of one id if no client could tell them apart."""
    versions = dictionary.version, dictionary.enum_version
    return repr((*versions, fields_digest(dictionary), enums_digest(dictionary)))
