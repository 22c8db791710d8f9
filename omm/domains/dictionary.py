"""The Dictionary domain (RDM guide, chapter 5): dictionaries and set definitions as the payloads of refreshes."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import attrs

from omm import log
from omm.dictionary import (
    FIDS,
    MARKETFEED_TYPES,
    NETWORK,
    UINT16,
    Dictionary,
    Draft,
    EnumTable,
    FieldDef,
    digest,
    enums_digest,
    fields_digest,
)
from omm.errors import DictionaryError, UsageError
from omm.model import (
    Array,
    DataType,
    ElementList,
    LazyEntries,
    Named,
    Rmtes,
    Series,
    Vector,
    VectorAction,
    VectorEntry,
    rmtes,
)

# A dictionary is served in two halves, under these standard names.
FIELDS, ENUMS = "RWFFld", "RWFEnum"
# The Type in a summary says what follows.
FIELD_TYPE, ENUM_TYPE, FIELD_SETS, ELEMENT_SETS = 1, 2, 8, 9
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


BAD_ROW = "a row of a downloaded dictionary is left out"
_MARKETFEED_NAMES = {number: name for name, number in MARKETFEED_TYPES.items()}
# The vendor's library also reads the old 32-bit types, and those of set definitions, as their plain types.
_OTHER_NUMBERS = {
    DataType.INT: (1, 64, 66, 68, 70),
    DataType.UINT: (2, 65, 67, 69, 71),
    DataType.FLOAT: (72,),
    DataType.DOUBLE: (73,),
    DataType.REAL: (7, 74, 75),
    DataType.DATE: (76,),
    DataType.TIME: (77, 78, 83, 84),
    DataType.DATE_TIME: (79, 80, 81, 82),
}
_DATA_TYPES: dict[int, DataType] = {int(each): each for each in DataType if each is not DataType.UNKNOWN}
_DATA_TYPES |= {number: each for each, numbers in _OTHER_NUMBERS.items() for number in numbers}
# The vendor's library also reads a table's arrays under these names.
_OTHER_NAMES = {"FID": "FIDS", "VALUES": "VALUE", "DISPLAYS": "DISPLAY"}
_Row = Mapping[str, object]


class Download:
    """Gathers the parts of a field dictionary and of its enum tables, in any order.

    A bad row is left out, and `on_bad_row` is told why. Of two rows that disagree about an id, neither counts.
    """

    def __init__(self, on_bad_row: Callable[[str], None] = lambda why: log.warn(BAD_ROW, why=why)) -> None:
        self._draft = Draft()
        self._on_bad_row = on_bad_row
        self._disputed_fields: set[int] = set()
        self._disputed_tables: set[int] = set()

    def add(self, series: object) -> None:
        """Take one payload. Raises `DictionaryError` if it is no part of this dictionary at all."""
        if not isinstance(series, Series):
            raise DictionaryError(f"a dictionary's payload must be a Series, not {type(series).__name__}")
        kind = None if series.summary is None else self._add_summary(_elements(series.summary))
        for entry in series.entries:
            try:
                row = _elements(entry)
                # Only the first part need have a summary, so a later one is known by its elements.
                if kind == ENUM_TYPE or (kind is None and isinstance(row.get("FIDS", row.get("FID")), Array)):
                    self._add_table({_OTHER_NAMES.get(name, name): each for name, each in row.items()})
                else:
                    self._add_field(row)
            except DictionaryError as error:
                self._on_bad_row(str(error))

    def build(self) -> Dictionary:
        return Dictionary(self._draft)

    def _add_summary(self, summary: _Row) -> int | None:
        if not summary:
            return None
        kind = _number(summary, "Type", UINT16)
        if kind not in (FIELD_TYPE, ENUM_TYPE):
            raise DictionaryError(f"dictionary type {kind} is neither fields (1) nor enum tables (2)")
        self._draft.set_id(_number(summary, "DictionaryId", FIDS, 0), NETWORK)
        tags = self._draft.field_tags if kind == FIELD_TYPE else self._draft.enum_tags
        for name in "Type", "DictionaryId", "Version", "RT_Version", "DT_Version":
            value = summary.get(name)
            if value is not None:
                tags.setdefault(name, str(value) if isinstance(value, int) else _text(value, name))
        return kind

    def _add_field(self, row: _Row) -> None:
        fid = _number(row, "FID", FIDS)
        acronym = _text(row.get("NAME"), "NAME")
        if not acronym or not acronym.isprintable():
            raise DictionaryError(f"field {fid} has the NAME {acronym[:40]!r}")
        data_type = _DATA_TYPES.get(_number(row, "RWFTYPE", UINT16))
        if data_type is None:
            raise DictionaryError(f"field {fid} has the unknown RWFTYPE {row['RWFTYPE']}")
        field = FieldDef(
            fid,
            acronym,
            _text(row.get("LONGNAME"), "LONGNAME"),
            data_type,
            _number(row, "RIPPLETO", FIDS, 0) or None,
            _number(row, "RWFLEN", UINT16, 0),
            _MARKETFEED_NAMES.get(_number(row, "TYPE", FIDS, -1), "NONE"),
            _number(row, "LENGTH", UINT16, 0),
            _number(row, "ENUMLENGTH", UINT16, 0),
        )
        if fid in self._disputed_fields:
            return
        try:
            self._draft.add_field(field, NETWORK)
        except DictionaryError:
            if fid in self._draft.fields:
                self._disputed_fields.add(fid)
                self._draft.remove_field(fid)
            raise

    def _add_table(self, row: _Row) -> None:
        given = _array(row, "FIDS").items
        fids = [int(each) for each in given if _is_within(each, FIDS) and each]
        if len(fids) < len(given):
            self._on_bad_row(f"the enum table of fields {fids[:5]} also lists an id that no field can have")
        table = EnumTable(self._table_rows(row, fids))
        fids = [each for each in dict.fromkeys(fids) if each not in self._disputed_tables]
        for fid in [each for each in fids if self._draft.disputes(each, table)]:
            self._on_bad_row(f"field {fid} has two enum tables that disagree")
            self._disputed_tables.add(fid)
            self._draft.remove_table(fid)
            fids.remove(fid)
        self._draft.add_table(fids, table, {})

    def _table_rows(self, row: _Row, fids: list[int]) -> dict[int, tuple[str, str]]:
        numbers, displays, meanings = _array(row, "VALUE"), _array(row, "DISPLAY"), row.get("MEANING")
        table = f"the enum table of fields {fids[:5]}"
        if len(numbers) != len(displays):
            raise DictionaryError(f"{table} has not one DISPLAY for each VALUE")
        if not isinstance(meanings, Array) or len(meanings) != len(numbers):
            meanings = Array([""] * len(numbers))
        rows: dict[int, tuple[str, str]] = {}
        disputed = set()
        for number, item, meaning in zip(numbers, displays, meanings, strict=True):
            if not _is_within(number, UINT16):
                self._on_bad_row(f"{table} has the VALUE {number!r:.40}")
                continue
            display = _display(item, displays.item_type)
            if rows.setdefault(int(number), (display, _text(meaning, "MEANING")))[0] != display:
                self._on_bad_row(f"{table} has two displays for {int(number)}")
                disputed.add(int(number))
        return {number: each for number, each in rows.items() if number not in disputed}


def _elements(value: object) -> _Row:
    if not isinstance(value, ElementList):
        raise DictionaryError(f"a dictionary must be made of ElementLists, not {type(value).__name__}")
    return value.values_by_name


def _number(row: _Row, name: str, allowed: range, default: int | None = None) -> int:
    value = row.get(name)
    if value is None and default is not None:
        return default
    if isinstance(value, int) and _is_within(value, allowed):
        return int(value)
    raise DictionaryError(f"{name} must be a number within {allowed[0]} to {allowed[-1]}, not {value!r:.40}")


def _is_within(value: object, allowed: range) -> bool:
    return isinstance(value, int) and allowed.start <= value < allowed.stop


def _array(row: _Row, name: str) -> Array:
    value = row.get(name)
    if not isinstance(value, Array):
        raise DictionaryError(f"an enum table's {name} must be an Array, not {value!r:.40}")
    return value


def _text(value: object, name: str) -> str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if value is None:
        return ""
    raise DictionaryError(f"{name} must be text, not {value!r:.40}")


def _display(item: object, item_type: DataType) -> str:
    if isinstance(item, Rmtes):
        return item
    text = _text(item, "DISPLAY")
    # The vendor's library sends RMTES bytes, such as the tick arrows, in an array that it calls ASCII.
    may_be_rmtes = item_type is DataType.ASCII_STRING or isinstance(item, bytes)
    if may_be_rmtes and not (text.isascii() and text.isprintable()):
        with suppress(UnicodeEncodeError):
            return Rmtes(text.encode("latin-1", "surrogateescape"))
    return text


_SETS_A_PART = 100
_Layout = tuple[tuple[int | str, int], ...]


def _layouts(sets: Mapping[int, Iterable[tuple[int | str, int]]]) -> dict[int, _Layout]:
    made = {number: tuple((key, int(data_type)) for key, data_type in rows) for number, rows in sets.items()}
    if len({isinstance(key, str) for rows in made.values() for key, _ in rows}) > 1:
        raise UsageError("set definitions are of field ids or of element names, not of both")
    return made


@attrs.frozen
class SetDefinitions:
    """Global set definitions, with their `version`.

    `sets` gives the members of each set, in order, by the set's id. A member is a pair of a field id (or an
    element's name) and the number of its type.
    """

    sets: dict[int, _Layout] = attrs.field(converter=_layouts, hash=False)
    version: str = ""


def set_parts(definitions: SetDefinitions, summary_only: bool) -> Iterator[Vector]:
    named = any(isinstance(key, str) for layout in definitions.sets.values() for key, _ in layout)
    summary = {
        "Type": ELEMENT_SETS if named else FIELD_SETS,
        "DictionaryId": 0,
        "Version": definitions.version.encode(),
        DIGEST: digest(sorted(definitions.sets.items())),
    }
    sets = {} if summary_only else definitions.sets
    entries = [_set_entry(number, layout, named) for number, layout in sets.items()]
    for start in range(0, len(entries) or 1, _SETS_A_PART):
        yield Vector(entries[start : start + _SETS_A_PART], None if start else ElementList(summary))


def _set_entry(number: int, layout: _Layout, named: bool) -> VectorEntry:
    """The guide names only FIDS and TYPES. The other names, and all types, are those of the vendor's library."""
    members = [key.encode() if isinstance(key, str) else key for key, _ in layout]
    keys = Array(members, DataType.BUFFER if named else DataType.INT)
    types = Array([data_type for _, data_type in layout], DataType.INT)
    row = {"NUMENTRIES": len(layout), "NAMES" if named else "FIDS": keys, "TYPES": types}
    return VectorEntry(VectorAction.SET, number, ElementList(row, {"NUMENTRIES": DataType.INT}))


def read_sets(payloads: Iterable[object], version: object) -> SetDefinitions:
    sets = {}
    try:
        for payload in payloads:
            if not isinstance(payload, Vector):
                raise TypeError
            for entry in payload:
                keys = entry.value.get("NAMES", entry.value.get("FIDS"))
                names = (key.decode(errors="replace") if isinstance(key, bytes) else key for key in keys)
                sets[entry.index] = list(zip(names, entry.value["TYPES"], strict=True))
        text = version.decode(errors="replace") if isinstance(version, bytes) else str(version or "")
        return SetDefinitions(sets, text)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise DictionaryError("a set definition needs FIDS or NAMES, and as many TYPES") from None
