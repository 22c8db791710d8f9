"""The Dictionary domain (RDM guide, chapter 5): a dictionary as the payloads of a refresh."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import attrs

from omm.dictionary import MARKETFEED_TYPES, Dictionary, EnumTable, FieldDef, enums_digest, fields_digest
from omm.errors import UsageError
from omm.model import Array, ElementList, LazyEntries, Series
from omm.primitives import DataType, Named, rmtes

# A dictionary is served in two halves, under these standard names.
FIELDS, ENUMS = "RWFFld", "RWFEnum"
# The Type in a summary says what follows.
FIELD_TYPE, ENUM_TYPE = 1, 2
# This element of a summary is omm's own. Unlike the version, it follows the content.
DIGEST = "ContentDigest"


class Verbosity(Named):
    """A request's filter, which says how much of a dictionary is wanted.

    INFO is the summary alone. MINIMAL adds the fields or the tables, NORMAL the long names and the enum lengths,
    and VERBOSE the meanings.
    """

    INFO = 0x00
    MINIMAL = 0x03
    NORMAL = 0x07
    VERBOSE = 0x0F


def nearest(verbosity: int) -> int:
    """Return the named verbosity that gives the same parts."""
    return verbosity and max(each for each in Verbosity if each <= max(verbosity, Verbosity.MINIMAL))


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


@attrs.define(eq=False, repr=False, slots=False)
class _Rows(LazyEntries[ElementList]):
    """The rows of one part. A consumer in this process takes the `original` dictionary, and never reads them."""

    dictionary: Dictionary
    name: str
    verbosity: int
    batch: _Batch

    def __len__(self) -> int:
        return len(self.batch)

    def expand(self) -> list[ElementList]:
        return [_row(each, self.verbosity) for each in self.batch]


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
    held = [[each.batch for each in rows if each.name == name] for name in (FIELDS, ENUMS)]
    whole = [_batches(dictionary, name, Verbosity.VERBOSE) for name in (FIELDS, ENUMS)]
    return dictionary if held == whole else None


def _our_rows(payloads: Sequence[object]) -> list[_Rows]:
    return [each.entries for each in payloads if isinstance(each, Series) and isinstance(each.entries, _Rows)]


def _summary(dictionary: Dictionary, name: str) -> ElementList:
    if name not in (FIELDS, ENUMS):
        raise UsageError(f"{name!r} is no dictionary; choose from {FIELDS}, {ENUMS}")
    kind = FIELD_TYPE if name == FIELDS else ENUM_TYPE
    summary: dict[str, object] = {"Type": kind, "DictionaryId": dictionary.id}
    if name == FIELDS:
        summary |= {"Version": _ascii(dictionary.version), DIGEST: fields_digest(dictionary)}
    else:
        summary["RT_Version"] = _ascii(dictionary.enum_tags.get("RT_Version", ""))
        summary["DT_Version"] = summary["Version"] = _ascii(dictionary.enum_version)
        summary[DIGEST] = enums_digest(dictionary)
    return ElementList(summary, _SUMMARY_TYPES)


@lru_cache(maxsize=8)
def _batches(dictionary: Dictionary, name: str, verbosity: int) -> list[_Batch]:
    if name == FIELDS:
        fields = list(dictionary)
        return [fields[at : at + _FIELDS_A_PART] for at in range(0, len(fields) or 1, _FIELDS_A_PART)]
    batches, room = [list[_SharedTable]()], _PART_BYTES
    for shared in map(_SharedTable._make, dictionary.table_users().items()):
        size = _table_size(shared, _has_meanings(shared, verbosity))
        if batches[-1] and size > room:
            batches, room = [*batches, []], _PART_BYTES
        batches[-1].append(shared)
        room -= size
    return list(batches)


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


def _row(field: FieldDef | _SharedTable, verbosity: int) -> ElementList:
    if not isinstance(field, FieldDef):
        return _table_row(field, verbosity)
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
