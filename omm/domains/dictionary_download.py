"""Reads a dictionary from the payloads of a provider's refreshes (RDM guide, chapter 5)."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from omm import log
from omm.dictionary import FIDS, MARKETFEED_TYPES, NETWORK, UINT16, Dictionary, Draft, EnumTable, FieldDef
from omm.domains.dictionary import ENUM_TYPE, FIELD_TYPE
from omm.errors import DictionaryError
from omm.model import Array, ElementList, Series
from omm.primitives import DataType, Rmtes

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
        for fid in fids:
            known = self._draft.tables.get(fid)
            if known and known.first_dispute(table) is not None:
                self._on_bad_row(f"field {fid} has two enum tables that disagree")
                self._disputed_tables.add(fid)
                del self._draft.tables[fid]
        agreed = [each for each in dict.fromkeys(fids) if each not in self._disputed_tables]
        self._draft.add_table(agreed, table, {})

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
