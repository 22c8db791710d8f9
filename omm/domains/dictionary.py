"""The Dictionary domain: a dictionary as the payloads of a refresh (RDM Usage Guide 5.4 to 5.6)."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

from omm import log
from omm.dictionary import Dictionary, FieldDef
from omm.dictionary.comparing import enums_digest, fields_digest, table_users
from omm.dictionary.definitions import FIDS, MARKETFEED_TYPES, UINT16, EnumTable
from omm.dictionary.draft import NETWORK, Draft
from omm.domains import set_definitions
from omm.errors import DictionaryError, UsageError
from omm.model import rmtes
from omm.model.containers import Array, ElementList, Series
from omm.model.names import Named
from omm.model.primitives import DataType

FIELDS = "RWFFld"
ENUMS = "RWFEnum"
DIGEST = "ContentDigest"  # omm's own element of a summary. Unlike the version, it follows the content.
BAD_ROW = "a row of a downloaded dictionary is left out"

FIELD_TYPE, ENUM_TYPE = 1, 2
_FIELDS_A_PART = 128
_PART_BYTES = 16_000
_ENTRY_BYTES = 60_000  # RWF gives an entry's length in 16 bits.
# The guide has Type unsigned, but the vendor's library sends it signed.
_SUMMARY_TYPES = {"Type": DataType.INT, "DictionaryId": DataType.INT}
_ROW_TYPES = {"FID": DataType.INT, "RIPPLETO": DataType.INT, "TYPE": DataType.INT}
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
_OTHER_NAMES = {"FID": "FIDS", "VALUES": "VALUE", "DISPLAYS": "DISPLAY"}  # of a table's arrays


class Verbosity(Named):
    """A request's filter: how much of a dictionary is wanted."""

    INFO = 0x00  # the summary alone
    MINIMAL = 0x03  # no long names or enum lengths
    NORMAL = 0x07  # no meanings
    VERBOSE = 0x0F


def nearest(verbosity: int) -> int:
    """The named verbosity that gives the same parts."""
    return verbosity and max(each for each in Verbosity if each <= max(verbosity, Verbosity.MINIMAL))


_Users = tuple[EnumTable, list[int]]  # a table, and the ids of the fields that have it


class _Rows(Sequence[ElementList]):
    """The entries of one part, made when they are first read. In process, they seldom are."""

    def __init__(self, dictionary: Dictionary, name: str, verbosity: int, items: Sequence[Any]) -> None:
        self.dictionary = dictionary
        self.name = name
        self.verbosity = verbosity
        self._items = items

    @cached_property
    def _rows(self) -> list[ElementList]:
        make: Callable[[Any, int], ElementList] = _field_row if self.name == FIELDS else _table_row
        return [make(item, self.verbosity) for item in self._items]

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: Any) -> Any:
        return self._rows[index]

    def __iter__(self) -> Iterator[ElementList]:
        return iter(self._rows)

    def __eq__(self, other: object) -> bool:
        return self._rows == other

    def __repr__(self) -> str:
        return repr(self._rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self._rows,)


def parts(dictionary: Dictionary, name: str, verbosity: int) -> Iterator[Series]:
    """The payloads, one or more, of a refresh of `FIELDS` or `ENUMS`. The first has the summary."""
    if name == FIELDS:
        summary = {"Type": FIELD_TYPE, "DictionaryId": dictionary.id, "Version": _ascii(dictionary.version)}
        summary[DIGEST] = fields_digest(dictionary)
    elif name == ENUMS:
        summary = {
            "Type": ENUM_TYPE,
            "DictionaryId": dictionary.id,
            "RT_Version": _ascii(dictionary.enum_tags.get("RT_Version", "")),
            "DT_Version": _ascii(dictionary.enum_version),
            "Version": _ascii(dictionary.enum_version),
            DIGEST: enums_digest(dictionary),
        }
    else:
        raise UsageError(f"{name!r} is no dictionary; choose from {FIELDS}, {ENUMS}")
    head = ElementList(summary, _SUMMARY_TYPES)
    if verbosity == Verbosity.INFO:
        return iter([Series([], head)])
    rows = [_Rows(dictionary, name, verbosity, batch) for batch in _batches(dictionary, name, verbosity)]
    return iter([Series(rows[0], head, sum(map(len, rows))), *map(Series, rows[1:])])


def are_ours(payloads: Sequence[Any]) -> bool:
    """Whether `parts` made them all, in this process."""
    return all(isinstance(getattr(payload, "entries", None), _Rows) for payload in payloads)


def original(payloads: Sequence[Any]) -> Dictionary | None:
    """The dictionary that `parts` made these from, if they hold all of it and nothing else."""
    rows = [getattr(payload, "entries", None) for payload in payloads]
    made = [each for each in rows if isinstance(each, _Rows) and each.verbosity == Verbosity.VERBOSE]
    if not made or len(made) < len(rows) or any(each.dictionary is not made[0].dictionary for each in made):
        return None
    dictionary = made[0].dictionary
    for name in FIELDS, ENUMS:
        held = [each._items for each in made if each.name == name]
        if held != _batches(dictionary, name, Verbosity.VERBOSE):
            return None
    return dictionary


@lru_cache(maxsize=8)
def _batches(dictionary: Dictionary, name: str, verbosity: int) -> list[Sequence[Any]]:
    """The fields or the tables of each part. There is at least one."""
    if name == ENUMS:
        return list(_table_batches(dictionary, verbosity))
    fields = list(dictionary)
    return [fields[start : start + _FIELDS_A_PART] for start in range(0, len(fields) or 1, _FIELDS_A_PART)]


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


def _table_batches(dictionary: Dictionary, verbosity: int) -> Iterator[list[_Users]]:
    batch: list[_Users] = []
    room = _PART_BYTES
    for each in table_users(dictionary).items():
        size, _ = _table_size(each, verbosity)
        if batch and size > room:
            yield batch
            batch, room = [], _PART_BYTES
        batch.append(each)
        room -= size
    yield batch


def _table_size(users: _Users, verbosity: int) -> tuple[int, bool]:
    """About how many bytes a table's entry takes, and whether it has the meanings."""
    table, fids = users
    rows = table.rows.values()
    size = 60 + 2 * len(fids) + 4 * len(rows) + len("".join([display for display, _ in rows]))
    if verbosity >= Verbosity.VERBOSE:
        whole = size + len(rows) + len("".join([meaning for _, meaning in rows]).encode(errors="replace"))
        if whole <= _ENTRY_BYTES:  # Meanings are optional, even at this verbosity.
            return whole, True
    return size, False


def _table_row(users: _Users, verbosity: int) -> ElementList:
    table, fids = users
    displays = [display for display, _ in table.rows.values()]
    row = {"FIDS": Array(fids, DataType.INT, 2), "VALUE": Array(table.rows, DataType.ENUM)}
    if "".join(displays).isascii():
        row["DISPLAY"] = Array(map(str, displays), DataType.ASCII_STRING)
    else:
        row["DISPLAY"] = Array(map(rmtes.encode, displays), DataType.RMTES_STRING)
    if _table_size(users, verbosity)[1]:
        meanings = [meaning for _, meaning in table.rows.values()]
        text_type = DataType.ASCII_STRING if "".join(meanings).isascii() else DataType.UTF8_STRING
        row["MEANING"] = Array(meanings, text_type)
    return ElementList(row)


def _ascii(text: str) -> str:
    return text if text.isascii() else text.encode("ascii", "replace").decode()


class Download:
    """Gathers the parts of a field dictionary and of its enum tables, in any order.

    A bad row is left out, and `on_bad_row` is told why. Of two rows that disagree about an id, neither counts.
    """

    def __init__(self, on_bad_row: Callable[[str], None] = lambda why: log.warn(BAD_ROW, why=why)) -> None:
        self._draft = Draft()
        self._on_bad_row = on_bad_row
        self._disputed_fields: set[int] = set()
        self._disputed_tables: set[int] = set()

    def add(self, series: Series) -> None:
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
        """The dictionary of all parts so far."""
        return Dictionary(self._draft)

    def _add_summary(self, summary: dict[str, Any]) -> int | None:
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

    def _add_field(self, row: dict[str, Any]) -> None:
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

    def _add_table(self, row: dict[str, Any]) -> None:
        given = _array(row, "FIDS").items
        fids = [int(each) for each in given if _is_within(each, FIDS) and each]
        if len(fids) < len(given):
            self._on_bad_row(f"the enum table of fields {fids[:5]} also lists an id that no field can have")
        table = EnumTable(self._table_rows(row, fids))
        fids = [each for each in dict.fromkeys(fids) if each not in self._disputed_tables]
        for fid in self._draft.disputing(fids, table):
            self._on_bad_row(f"field {fid} has two enum tables that disagree")
            self._disputed_tables.add(fid)
            self._draft.remove_table(fid)
            fids.remove(fid)
        self._draft.add_table(fids, table, {})

    def _table_rows(self, row: dict[str, Any], fids: list[int]) -> dict[int, tuple[str, str]]:
        numbers, array, said = _array(row, "VALUE").items, _array(row, "DISPLAY"), row.get("MEANING")
        if len(numbers) != len(array):
            raise DictionaryError(f"the enum table of fields {fids[:5]} has not one DISPLAY for each VALUE")
        meanings = (
            said.items if isinstance(said, Array) and len(said) == len(numbers) else [""] * len(numbers)
        )
        rows: dict[int, tuple[str, str]] = {}
        disputed = set()
        for number, item, meaning in zip(numbers, array, meanings, strict=True):
            if not _is_within(number, UINT16):
                self._on_bad_row(f"the enum table of fields {fids[:5]} has the VALUE {number!r:.40}")
                continue
            display = _display(item, array.item_type)
            if rows.setdefault(int(number), (display, _text(meaning, "MEANING")))[0] != display:
                self._on_bad_row(f"the enum table of fields {fids[:5]} has two displays for {int(number)}")
                disputed.add(int(number))
        return {number: each for number, each in rows.items() if number not in disputed}


def _elements(value: object) -> dict[str, Any]:
    if not isinstance(value, ElementList):
        raise DictionaryError(f"a dictionary must be made of ElementLists, not {type(value).__name__}")
    return value._values  # Mapping.get() would double the time that a download takes.


def _number(row: dict[str, Any], name: str, allowed: range, default: int | None = None) -> int:
    value = row.get(name)
    if value is None and default is not None:
        return default
    if isinstance(value, int) and _is_within(value, allowed):
        return int(value)
    raise DictionaryError(f"{name} must be a number within {allowed[0]} to {allowed[-1]}, not {value!r:.40}")


def _is_within(value: object, allowed: range) -> bool:
    return isinstance(value, int) and allowed.start <= value < allowed.stop


def _array(row: dict[str, Any], name: str) -> Array:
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
    if isinstance(item, rmtes.Rmtes):
        return item
    text = _text(item, "DISPLAY")
    # The vendor's library sends RMTES bytes, such as the tick arrows, in an array that it calls ASCII.
    if (item_type is DataType.ASCII_STRING or isinstance(item, bytes)) and not (
        text.isascii() and text.isprintable()
    ):
        with suppress(UnicodeEncodeError):
            return rmtes.Rmtes(text.encode("latin-1", "surrogateescape"))
    return text


read_sets, FIELD_SETS, ELEMENT_SETS = set_definitions.read, 8, 9
