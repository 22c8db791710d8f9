"""The two file formats: RDMFieldDictionary and enumtype.def (RDM Usage Guide 5.5.2 and 5.6.2)."""

import os
import re
from collections.abc import Iterable
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from omm.dictionary import disk
from omm.dictionary.definitions import MARKETFEED_TYPES, UINT16, EnumTable, field_defs
from omm.dictionary.draft import Draft, Lines, Place, check_fid, warn
from omm.errors import DictionaryError
from omm.model.primitives import DataType
from omm.model.rmtes import Rmtes

_RWF_TYPES = {name: DataType[name] for name in DataType.__members__.keys() - {"UNKNOWN", "NO_DATA"}}
_RWF_TYPES |= {"DATETIME": DataType.DATE_TIME, "ELEM_LIST": DataType.ELEMENT_LIST, "STATUS": DataType.STATE}
_WIDTH = re.compile(r"_?[0-9]+(?:RB)?$")  # as in UINT32 and REAL_4RB; it changes nothing in a field list

_NAME = r"([#-~]++)"
_NUMBER = r"([-+]?[0-9]{1,18})"
_END = r"\s*+(?:!.*)?"
_TAG = re.compile(r"!tag\s+(\S+)\s*(.*)", re.IGNORECASE)
_FIELD = re.compile(rf'{_NAME}\s++"([^"]*+)"\s++{_NUMBER}\s++(\S++)\s++(.+)')
_TYPES = re.compile(rf"(\S++)\s++{_NUMBER}(?:\s*+\(\s*+{_NUMBER}\s*+\)\s*+|\s++)(\S++)\s++{_NUMBER}{_END}")
_USER = re.compile(rf"(?![-+]?[0-9]++\s){_NAME}\s++{_NUMBER}{_END}")
_VALUE = re.compile(rf'{_NUMBER}\s++(?:"([^"]*+)"|#((?:[0-9A-Fa-f]{{2}})*)#)\s*+(.*)')

_FIELD_FORM = 'ACRONYM "LONG NAME" FID RIPPLES_TO FIELD_TYPE LENGTH RWF_TYPE RWF_LEN'
_ENUM_FORM = 'ACRONYM FID, or VALUE "DISPLAY" MEANING with the display in quotes or as #hex bytes#'
# Tags keep the guide's spelling in whatever case a file has them.
_TAG_NAMES = {
    name.lower(): name
    for name in ("Filename", "Desc", "Type", "Version", "Build", "Date", "RT_Version", "DT_Version")
} | {"dictionaryid": "DictionaryId", "build_rdmd": "Build_RDMD"}

_Types = tuple[DataType, int, str, int, int]
_TYPE_NAMES = "type", "rwf_length", "marketfeed_type", "length", "enum_length"


class _File:
    """A file's tags, and its other lines but for comments, with their numbers."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.tags: dict[str, str] = {}
        self.tag_lines: dict[str, int] = {}
        self.rows: dict[int, str] = {}
        for number, line in enumerate(map(str.strip, disk.read_lines(path)), 1):
            if not line:
                continue
            if line[0] != "!":
                self.rows[number] = line
            elif line[1:2] in "tT" and (tag := _TAG.match(line)):
                name = _TAG_NAMES.get(tag[1].lower(), tag[1])
                self.tags.setdefault(name, tag[2])
                self.tag_lines.setdefault(name, number)
        self.holds_fields = self._holds_fields()

    def _holds_fields(self) -> bool:
        # A bad first line is best reported in the terms of its own format.
        for line in islice(self.rows.values(), 20):
            if _FIELD.match(line) and not _VALUE.match(line):
                return True
            if _USER.fullmatch(line) or _VALUE.match(line):
                return False
        if self.tags.get("Type") in ("1", "2"):
            return self.tags["Type"] == "1"
        if not self.rows:
            raise DictionaryError("holds no fields and no enum tables", self.path)
        number, line = next(iter(self.rows.items()))
        raise _bad_line(f"a field ({_FIELD_FORM}) or an enum table (ACRONYM FID)", line, (self.path, number))


def load(paths: Iterable[str | os.PathLike[str]]) -> Draft:
    """Everything that these files and directories define."""
    files = [_File(found) for path in paths for found in disk.find(path)]
    draft = Draft()
    for file in files:
        _add_tags(draft, file)
    _add_fields(draft, [file for file in files if file.holds_fields])
    for file in files:
        if not file.holds_fields:
            _add_tables(draft, file)
    return draft


def _add_tags(draft: Draft, file: _File) -> None:
    tags = draft.field_tags if file.holds_fields else draft.enum_tags
    for name, value in file.tags.items():
        tags.setdefault(name, value)
    if text := file.tags.get("DictionaryId"):
        place = file.path, file.tag_lines["DictionaryId"]
        if not re.fullmatch(_NUMBER, text):
            raise _bad_line("a number as the DictionaryId", text, place)
        draft.set_id(int(text), place)


class _Columns(NamedTuple):
    """The fields of one file. A tuple for each would keep the garbage collector busy."""

    path: str
    lines: dict[int, int]  # by field id
    acronyms: list[str]
    long_names: list[str]
    targets: list[str]
    types: list[str]


def _add_fields(draft: Draft, files: list[_File]) -> None:
    tables = [_columns(file) for file in files]
    fids: dict[str, int] = {}
    for table in reversed(tables):
        fids.update(zip(reversed(table.acronyms), reversed(table.lines), strict=True))
    for table in tables:
        _add_columns(draft, table, fids)


def _columns(file: _File) -> _Columns:
    lines: dict[int, int] = {}
    cells: list[str] = []
    for number, line in file.rows.items():
        match = _FIELD.match(line)
        if not match:
            raise _bad_line(_FIELD_FORM, line, (file.path, number))
        cells += match.groups()
        fid = int(cells[-3])
        if lines.setdefault(fid, number) != number:
            raise DictionaryError(
                f"field {fid} is defined twice: also on line {lines[fid]}", file.path, number
            )
    return _Columns(file.path, lines, cells[0::5], cells[1::5], cells[3::5], cells[4::5])


def _add_columns(draft: Draft, table: _Columns, fids: dict[str, int]) -> None:
    known: dict[str, _Types] = {}  # Thousands of fields share a few hundred spellings of their types.
    types: list[_Types] = []
    ripples: list[int | None] = []
    rows = zip(table.lines.values(), table.acronyms, table.targets, table.types, strict=True)
    try:
        for number, acronym, target, text in rows:
            types.append(known.get(text) or known.setdefault(text, _parse_types(text, (table.path, number))))
            ripples.append(None if target == "NULL" else fids.get(target))
            if ripples[-1] is None and target.upper() != "NULL":
                warn(f"{acronym} ripples to {target[:40]!r}, which is not defined", (table.path, number))
    finally:  # A conflict on an earlier line is the one to report.
        typed = {name: map(itemgetter(at), types) for at, name in enumerate(_TYPE_NAMES)}
        lines = dict(islice(table.lines.items(), len(ripples)))
        fields = field_defs(
            len(lines),
            fid=lines,
            acronym=table.acronyms,
            long_name=table.long_names,
            ripple_to=ripples,
            **typed,
        )
        draft.add_fields(fields, Lines(table.path, lines))


def _parse_types(text: str, place: Place) -> _Types:
    match = _TYPES.fullmatch(text)
    if not match:
        raise _bad_line("FIELD_TYPE LENGTH RWF_TYPE RWF_LEN after the ripple field or NULL", text, place)
    marketfeed_type, rwf_type = match[1].upper(), _WIDTH.sub("", match[4].upper())
    if marketfeed_type not in MARKETFEED_TYPES:
        raise _bad_line(f"a field type ({', '.join(MARKETFEED_TYPES)})", match[1], place)
    if rwf_type not in _RWF_TYPES:
        raise _bad_line("an RWF type, such as UINT64, REAL64, ENUM or RMTES_STRING", match[4], place)
    length, enum_length, rwf_length = lengths = [int(match[group] or 0) for group in (2, 3, 5)]
    if not all(number in UINT16 for number in lengths):
        raise _bad_line("lengths within 0 to 65535", text, place)
    return _RWF_TYPES[rwf_type], rwf_length, marketfeed_type, length, enum_length


def _add_tables(draft: Draft, file: _File) -> None:
    lines: dict[int, int] = {}
    fids: list[int] = []
    rows: dict[int, tuple[str, str]] = {}
    numbers: dict[int, int] = {}  # the line of each value
    strays: set[int] = set()  # ids that are listed under the acronym of another field
    path = file.path
    for number, line in file.rows.items():
        if match := _VALUE.match(line):
            digits, display, hexadecimal, meaning = match.groups()
            value = int(digits)
            if not fids:
                raise DictionaryError("an enum value comes before any ACRONYM FID line", path, number)
            if not 0 <= value <= 0xFFFF:
                raise DictionaryError(f"enum value {value} is not within 0 to 65535", path, number)
            if value in rows:
                raise DictionaryError(
                    f"value {value} is given twice: also on line {numbers[value]}", path, number
                )
            rows[value] = Rmtes(bytes.fromhex(hexadecimal)) if display is None else display, meaning
            numbers[value] = number
        elif match := _USER.fullmatch(line):
            if rows:
                draft.add_table(
                    [each for each in fids if each not in strays], EnumTable(rows), Lines(path, numbers)
                )
                fids, rows, numbers = [], {}, {}
            fid, place = int(match[2]), (path, number)
            check_fid(fid, place)
            if not draft.takes_table(match[1], fid, place):
                strays.add(fid)
            if lines.setdefault(fid, number) != number:
                raise DictionaryError(f"field {fid} is listed twice: also on line {lines[fid]}", *place)
            fids.append(fid)
        else:
            raise _bad_line(_ENUM_FORM, line, (path, number))
    if fids and not rows:
        raise DictionaryError("the file ends before this table has a value", path, lines[fids[0]])
    draft.add_table([each for each in fids if each not in strays], EnumTable(rows), Lines(path, numbers))


def _bad_line(expected: str, found: str, place: Place) -> DictionaryError:
    return DictionaryError(f"expected {expected}, found {' '.join(found[:200].split())[:80]!r}", *place)
