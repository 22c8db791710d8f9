"""The two file formats: RDMFieldDictionary and enumtype.def (RDM Usage Guide 5.5.2 and 5.6.2)."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, repeat
from operator import itemgetter
from pathlib import Path

from omm import log, textfile
from omm.dictionary.definitions import MARKETFEED_TYPES, UINT16, EnumTable, FieldDef, field_defs
from omm.dictionary.draft import Draft, Place, check_fid
from omm.errors import DictionaryError
from omm.primitives import DataType, Rmtes

MAX_BYTES = 32 * 2**20
_PAIR = "RDMFieldDictionary", "enumtype.def"

_RWF_TYPES = {name: DataType[name] for name in DataType.__members__.keys() - {"UNKNOWN", "NO_DATA"}}
_RWF_TYPES |= {"DATETIME": DataType.DATE_TIME, "ELEM_LIST": DataType.ELEMENT_LIST, "STATUS": DataType.STATE}
# A type's width, as in UINT32 and REAL_4RB, changes nothing in a field list.
_WIDTH = re.compile(r"_?[0-9]+(?:RB)?$")

_NAME = r"([#-~]++)"
_NUMBER = r"([-+]?[0-9]{1,18})"
_END = r"\s*+(?:!.*)?"
_TAG = re.compile(r"!tag\s+(\S+)\s*(.*)", re.IGNORECASE)
_FIELD = re.compile(rf'{_NAME}\s++"([^"]*+)"\s++{_NUMBER}\s++(\S++)\s++(.+)')
_TYPES = re.compile(rf"(\S++)\s++{_NUMBER}(?:\s*+\(\s*+{_NUMBER}\s*+\)\s*+|\s++)(\S++)\s++{_NUMBER}{_END}")
_TABLE_FIELD = re.compile(rf"(?![-+]?[0-9]++\s){_NAME}\s++{_NUMBER}{_END}")
_VALUE = re.compile(rf'{_NUMBER}\s++(?:"([^"]*+)"|#((?:[0-9A-Fa-f]{{2}})*)#)\s*+(.*)')

_FIELD_FORM = 'ACRONYM "LONG NAME" FID RIPPLES_TO FIELD_TYPE LENGTH RWF_TYPE RWF_LEN'
_ENUM_FORM = 'ACRONYM FID, or VALUE "DISPLAY" MEANING with the display in quotes or as #hex bytes#'
# Tags keep the guide's spelling in whatever case a file has them.
_TAG_NAMES = {
    name.lower(): name
    for name in ("Filename", "Desc", "Type", "Version", "Build", "Date", "RT_Version", "DT_Version")
} | {"dictionaryid": "DictionaryId", "build_rdmd": "Build_RDMD"}
_TYPE_COLUMNS = "type", "rwf_length", "marketfeed_type", "length", "enum_length"
_Types = tuple[DataType, int, str, int, int]


def load(paths: Iterable[str | os.PathLike[str]]) -> Draft:
    files = [_File(found) for path in paths for found in _find(path)]
    draft = Draft()
    for file in files:
        _add_tags(draft, file)
    tables = [_Columns(file) for file in files if file.holds_fields]
    # A field may ripple to one of a later file. Of two fields with one acronym, the first has it.
    fids: dict[str, int] = {}
    for table in reversed(tables):
        fids.update(zip(reversed(table.acronyms), reversed(table.lines), strict=True))
    for table in tables:
        _add_fields(draft, table, fids)
    for file in files:
        if not file.holds_fields:
            _add_tables(draft, file)
    return draft


def _find(path: str | os.PathLike[str]) -> Iterator[str]:
    """Yield `path` itself, or the pair of files in it if it is a directory."""
    path = os.path.expanduser(path)
    if not os.path.isdir(path):
        # The reader of an error cannot know what a relative path was relative to.
        yield path if os.path.exists(path) else os.path.abspath(path)
        return
    try:
        names = sorted(os.listdir(path))
    except OSError as error:
        raise DictionaryError(f"cannot be read: {error.strerror}", path) from None
    for wanted in _PAIR:
        matches = [wanted] if wanted in names else [name for name in names if name.lower() == wanted.lower()]
        if not matches:
            raise DictionaryError(f"holds no {wanted}; to load other files, name each of them", path)
        yield str(Path(path, matches[0]))


class _File:
    """A file's tags, and by line number its `rows`, which are the lines that are not blank or comments."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.tags: dict[str, str] = {}
        self.tag_lines: dict[str, int] = {}
        self.rows: dict[int, str] = {}
        lines = textfile.read_lines(path, MAX_BYTES, DictionaryError)
        for number, line in enumerate(map(str.strip, lines), 1):
            if line and line[0] != "!":
                self.rows[number] = line
            elif line[1:2] in ("t", "T") and (tag := _TAG.match(line)):
                name = _TAG_NAMES.get(tag[1].lower(), tag[1])
                self.tags.setdefault(name, tag[2])
                self.tag_lines.setdefault(name, number)
        self.holds_fields = self._holds_fields()

    def _holds_fields(self) -> bool:
        # Later lines can tell the format, so that a bad first line is reported in that format's terms.
        for line in islice(self.rows.values(), 20):
            if _FIELD.match(line) and not _VALUE.match(line):
                return True
            if _TABLE_FIELD.fullmatch(line) or _VALUE.match(line):
                return False
        if self.tags.get("Type") in ("1", "2"):
            return self.tags["Type"] == "1"
        if not self.rows:
            raise DictionaryError("holds no fields and no enum tables", self.path)
        number, line = next(iter(self.rows.items()))
        raise _bad_line(f"a field ({_FIELD_FORM}) or an enum table (ACRONYM FID)", line, (self.path, number))


def _add_tags(draft: Draft, file: _File) -> None:
    tags = draft.field_tags if file.holds_fields else draft.enum_tags
    for name, value in file.tags.items():
        tags.setdefault(name, value)
    if text := file.tags.get("DictionaryId"):
        place = file.path, file.tag_lines["DictionaryId"]
        if not re.fullmatch(_NUMBER, text):
            raise _bad_line("a number as the DictionaryId", text, place)
        draft.set_id(int(text), place)


class _Columns:
    """The fields of one file. A tuple for each field would keep the garbage collector busy."""

    def __init__(self, file: _File) -> None:
        self.path = path = file.path
        self.lines: dict[int, int] = {}  # by field id
        self._cells: list[str] = []
        for number, line in file.rows.items():
            if not (match := _FIELD.match(line)):
                raise _bad_line(_FIELD_FORM, line, (path, number))
            self._cells += match.groups()
            if (first := self.lines.setdefault(fid := int(match[3]), number)) != number:
                raise DictionaryError(f"field {fid} is defined twice: also on line {first}", path, number)
        self.acronyms = self._cells[::5]

    def definitions(self, fids: Mapping[str, int]) -> list[FieldDef]:
        """Make the fields. `fids` gives the ids of the fields that they may ripple to."""
        # Thousands of fields share a few hundred spellings of their types, so each spelling is read only once.
        known: dict[str, _Types] = {}
        types, ripples = list[_Types](), list[int | None]()
        rows = zip(self.lines.values(), self.acronyms, self._cells[3::5], self._cells[4::5], strict=True)
        for number, acronym, target, text in rows:
            types.append(known.get(text) or known.setdefault(text, _types(text, (self.path, number))))
            ripples.append(ripple_to := None if target == "NULL" else fids.get(target))
            if ripple_to is None and target.upper() != "NULL":
                _warn(f"{acronym} ripples to {target[:40]!r}, which is not defined", (self.path, number))
        columns = {name: map(itemgetter(at), types) for at, name in enumerate(_TYPE_COLUMNS)}
        return field_defs(
            self.lines, acronym=self.acronyms, long_name=self._cells[1::5], ripple_to=ripples, **columns
        )


def _add_fields(draft: Draft, table: _Columns, fids: Mapping[str, int]) -> None:
    """A new field whose acronym is taken is left out, and the rest of the file still loads."""
    known = draft.fields
    for field, place in zip(
        table.definitions(fids), zip(repeat(table.path), table.lines.values()), strict=True
    ):
        if field.acronym not in known or field.fid in known:
            draft.add_field(field, place)
        else:
            check_fid(field.fid, place)
            first = known[field.acronym]
            _warn(f"{field.acronym} is field {first.fid} already, so field {field.fid} has no name", place)


def _types(types: str, place: Place) -> _Types:
    match = _TYPES.fullmatch(types)
    if not match:
        raise _bad_line("FIELD_TYPE LENGTH RWF_TYPE RWF_LEN after the ripple field or NULL", types, place)
    marketfeed_type, rwf_type = match[1].upper(), _RWF_TYPES.get(_WIDTH.sub("", match[4].upper()))
    if marketfeed_type not in MARKETFEED_TYPES:
        raise _bad_line(f"a field type ({', '.join(MARKETFEED_TYPES)})", match[1], place)
    if rwf_type is None:
        raise _bad_line("an RWF type, such as UINT64, REAL64, ENUM or RMTES_STRING", match[4], place)
    length, enum_length, rwf_length = int(match[2]), int(match[3] or 0), int(match[5])
    if not (length in UINT16 and enum_length in UINT16 and rwf_length in UINT16):
        raise _bad_line("lengths within 0 to 65535", types, place)
    return rwf_type, rwf_length, marketfeed_type, length, enum_length


class _Places(Mapping[int, Place]):
    """The place of each value of a table, which is made only if a conflict needs it."""

    def __init__(self, path: str, lines: dict[int, int]) -> None:
        self._path, self._lines = path, lines

    def __getitem__(self, value: int) -> Place:
        return self._path, self._lines[value]

    def __iter__(self) -> Iterator[int]:
        return iter(self._lines)

    def __len__(self) -> int:
        return len(self._lines)


def _add_tables(draft: Draft, file: _File) -> None:
    """Add each table of the file. A table is the lines that list its fields, and then those of its values."""
    first_lines: dict[int, int] = {}
    fields: dict[int, bool] = {}  # For each field that is listed, this says whether it takes the table.
    rows: dict[int, tuple[str, str]] = {}
    lines: dict[int, int] = {}  # of each value
    for number, line in file.rows.items():
        place = file.path, number
        if match := _VALUE.match(line):
            digits, display, hexadecimal, meaning = match.groups()
            value = int(digits)
            if not fields:
                raise DictionaryError("an enum value comes before any ACRONYM FID line", *place)
            if value not in UINT16:
                raise DictionaryError(f"enum value {value} is not within 0 to 65535", *place)
            if value in rows:
                raise DictionaryError(f"value {value} is given twice: also on line {lines[value]}", *place)
            rows[value] = Rmtes(bytes.fromhex(hexadecimal)) if display is None else display, meaning
            lines[value] = number
        elif match := _TABLE_FIELD.fullmatch(line):
            if rows:
                draft.add_table(filter(fields.get, fields), EnumTable(rows), _Places(file.path, lines))
                fields, rows, lines = {}, {}, {}
            fid = int(match[2])
            check_fid(fid, place)
            fields[fid] = _takes_table(draft, match[1], fid, place)
            if first_lines.setdefault(fid, number) != number:
                raise DictionaryError(f"field {fid} is listed twice: also on line {first_lines[fid]}", *place)
        else:
            raise _bad_line(_ENUM_FORM, line, place)
    if fields and not rows:
        start = first_lines[next(iter(fields))]
        raise DictionaryError("the file ends before this table has a value", file.path, start)
    draft.add_table(filter(fields.get, fields), EnumTable(rows), _Places(file.path, lines))


def _takes_table(draft: Draft, acronym: str, fid: int, place: Place) -> bool:
    """A table belongs to its id (Table 45), unless the acronym beside the id is another field's."""
    field = draft.fields.get(fid)
    if field is None or field.acronym == acronym:
        return True
    takes = acronym not in draft.fields
    outcome = "The table goes by the id" if takes else f"{acronym} is another field, so this line is left out"
    _warn(f"field {fid} is {acronym} here, but {field.acronym} among the fields. {outcome}", place)
    return takes


def _warn(cause: str, place: Place) -> None:
    log.warn("a line of a dictionary file is doubtful", why=str(DictionaryError(cause, *place)))


def _bad_line(expected: str, found: str, place: Place) -> DictionaryError:
    return DictionaryError(f"expected {expected}, found {' '.join(found[:200].split())[:80]!r}", *place)
