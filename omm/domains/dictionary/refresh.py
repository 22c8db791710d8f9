"""Makes the payloads of a dictionary's refresh (RDM guide, sections 5.4 to 5.6)."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from omm.dictionary import MARKETFEED_TYPES, Dictionary, EnumTable, FieldDef, enums_digest, fields_digest
from omm.domains.dictionary.names import DIGEST, ENUM_TYPE, ENUMS, FIELD_TYPE, FIELDS, Verbosity
from omm.errors import UsageError
from omm.model import Array, DataType, ElementList, LazyEntries, Series, rmtes

_FIELDS_A_PART = 128
_PART_BYTES = 16_000
_ENTRY_BYTES = 60_000  # RWF gives an entry's length in 16 bits.
# The guide has Type unsigned, but the vendor's library sends it signed.
_SUMMARY_TYPES = {"Type": DataType.INT, "DictionaryId": DataType.INT}
_ROW_TYPES = {"FID": DataType.INT, "RIPPLETO": DataType.INT, "TYPE": DataType.INT}


class _SharedTable(NamedTuple):
    table: EnumTable
    fids: list[int]


_Batch = Sequence[FieldDef | _SharedTable]


class _Rows(LazyEntries[ElementList]):
    """The rows of one part. A consumer in this process takes the `original` dictionary, and never reads them."""

    def __init__(self, dictionary: Dictionary, name: str, verbosity: int, batch: _Batch) -> None:
        self.dictionary = dictionary
        self.name = name
        self.verbosity = verbosity
        self.batch = batch

    def __len__(self) -> int:
        return len(self.batch)

    def expand(self) -> list[ElementList]:
        return [
            _field_row(each, self.verbosity)
            if isinstance(each, FieldDef)
            else _table_row(each, self.verbosity)
            for each in self.batch
        ]


def parts(dictionary: Dictionary, name: str, verbosity: int) -> Iterator[Series]:
    """Return the payloads of a refresh of `FIELDS` or `ENUMS`. There is at least one, and it has the summary."""
    summary = _summary(dictionary, name)
    if verbosity == Verbosity.INFO:
        return iter([Series([], summary)])
    rows = [_Rows(dictionary, name, verbosity, batch) for batch in _batches(dictionary, name, verbosity)]
    return iter([Series(rows[0], summary, sum(map(len, rows))), *map(Series, rows[1:])])


def are_ours(payloads: Sequence[object]) -> bool:
    """Return whether `parts` made all of these payloads, in this process."""
    return len(_our_rows(payloads)) == len(payloads)


def original(payloads: Sequence[object]) -> Dictionary | None:
    """Return the dictionary from which `parts` made these payloads, if they hold all of it and nothing else."""
    rows = [each for each in _our_rows(payloads) if each.verbosity == Verbosity.VERBOSE]
    if len(rows) < len(payloads) or len({each.dictionary for each in rows}) != 1:
        return None
    dictionary = rows[0].dictionary
    for name in FIELDS, ENUMS:
        if [each.batch for each in rows if each.name == name] != _batches(
            dictionary, name, Verbosity.VERBOSE
        ):
            return None
    return dictionary


def _our_rows(payloads: Sequence[object]) -> list[_Rows]:
    return [each.entries for each in payloads if isinstance(each, Series) and isinstance(each.entries, _Rows)]


def _summary(dictionary: Dictionary, name: str) -> ElementList:
    if name == FIELDS:
        elements = {
            "Type": FIELD_TYPE,
            "DictionaryId": dictionary.id,
            "Version": _ascii(dictionary.version),
            DIGEST: fields_digest(dictionary),
        }
    elif name == ENUMS:
        elements = {
            "Type": ENUM_TYPE,
            "DictionaryId": dictionary.id,
            "RT_Version": _ascii(dictionary.enum_tags.get("RT_Version", "")),
            "DT_Version": _ascii(dictionary.enum_version),
            "Version": _ascii(dictionary.enum_version),
            DIGEST: enums_digest(dictionary),
        }
    else:
        raise UsageError(f"{name!r} is no dictionary; choose from {FIELDS}, {ENUMS}")
    return ElementList(elements, _SUMMARY_TYPES)


@lru_cache(maxsize=8)
def _batches(dictionary: Dictionary, name: str, verbosity: int) -> list[_Batch]:
    """Return the fields or the tables of each part."""
    if name == ENUMS:
        return list(_table_batches(dictionary, verbosity))
    fields = list(dictionary)
    return [fields[start : start + _FIELDS_A_PART] for start in range(0, len(fields) or 1, _FIELDS_A_PART)]


def _table_batches(dictionary: Dictionary, verbosity: int) -> Iterator[list[_SharedTable]]:
    batch: list[_SharedTable] = []
    room = _PART_BYTES
    for shared in map(_SharedTable._make, dictionary.table_users().items()):
        size = _table_size(shared, _has_meanings(shared, verbosity))
        if batch and size > room:
            yield batch
            batch, room = [], _PART_BYTES
        batch.append(shared)
        room -= size
    yield batch


def _table_size(shared: _SharedTable, with_meanings: bool) -> int:
    """Return about how many bytes a table's row takes."""
    rows = shared.table.rows.values()
    size = 60 + 2 * len(shared.fids) + sum(4 + len(display) for display, _ in rows)
    if with_meanings:
        size += sum(1 + len(meaning.encode(errors="replace")) for _, meaning in rows)
    return size


def _has_meanings(shared: _SharedTable, verbosity: int) -> bool:
    """Meanings are optional at any verbosity, so a table that they would make too large goes without them."""
    return verbosity >= Verbosity.VERBOSE and _table_size(shared, True) <= _ENTRY_BYTES


def _field_row(field: FieldDef, verbosity: int) -> ElementList:
    row = {
        "NAME": field.acronym,
        "FID": field.fid,
        "RIPPLETO": field.ripple_to or 0,
        "TYPE": MARKETFEED_TYPES[field.marketfeed_type],
        "LENGTH": field.length,
        "RWFTYPE": int(field.type),
        "RWFLEN": field.rwf_length,
    }
    if verbosity >= Verbosity.NORMAL:
        row["ENUMLENGTH"] = field.enum_length
        row["LONGNAME"] = _ascii(field.long_name)
    return ElementList(row, _ROW_TYPES)


def _table_row(shared: _SharedTable, verbosity: int) -> ElementList:
    table, fids = shared
    displays = [display for display, _ in table.rows.values()]
    row = {"FIDS": Array(fids, DataType.INT, 2), "VALUE": Array(table.rows, DataType.ENUM)}
    if "".join(displays).isascii():
        row["DISPLAY"] = Array(map(str, displays), DataType.ASCII_STRING)
    else:
        row["DISPLAY"] = Array(map(rmtes.encode, displays), DataType.RMTES_STRING)
    if _has_meanings(shared, verbosity):
        meanings = [meaning for _, meaning in table.rows.values()]
        text_type = DataType.ASCII_STRING if "".join(meanings).isascii() else DataType.UTF8_STRING
        row["MEANING"] = Array(meanings, text_type)
    return ElementList(row)


def _ascii(text: str) -> str:
    return text.encode("ascii", "replace").decode()
