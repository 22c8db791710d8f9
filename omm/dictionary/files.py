"""The two file formats: RDMFieldDictionary and enumtype.def (RDM Usage Guide 5.5.2 and 5.6.2)."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from omm import log, textfile
from omm.dictionary.definitions import MARKETFEED_TYPES, UINT16, EnumTable, FieldDef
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
# These are the `type` of a `FieldDef`, and the columns that follow its `ripple_to`.
_Types = tuple[DataType, tuple[int, str, int, int]]


def load(paths: Iterable[str | os.PathLike[str]]) -> Draft:
    files = [_File(found) for path in paths for found in _find(path)]
    draft = Draft()
    for file in files:
        _add_tags(draft, file)
    lines = [line for file in files if file.holds_fields for line in _field_lines(file)]
    # A field may ripple to one of a later file. Of two fields with one acronym, the first has it.
    fids = {acronym: fid for _, acronym, _, fid, _, _ in reversed(lines)}
    # Thousands of fields share a few hundred spellings of their types, so each spelling is read only once.
    types: dict[str, _Types] = {}
    for place, acronym, long_name, fid, target, text in lines:
        if text not in types:
            types[text] = _types(text, place)
        data_type, others = types[text]
        ripple_to = None if target == "NULL" else fids.get(target)
        if ripple_to is None and target.upper() != "NULL":
            _warn(f"{acronym} ripples to {target[:40]!r}, which is not defined", place)
        _add_field(draft, FieldDef(fid, acronym, long_name, data_type, ripple_to, *others), place)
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
            elif tag := _TAG.match(line):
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


def _field_lines(file: _File) -> Iterator[tuple[Place, str, str, int, str, str]]:
    """Yield each field's place, acronym, long name, id and ripple target, and the text that gives its types."""
    first_lines: dict[int, int] = {}
    for number, line in file.rows.items():
        place, match = (file.path, number), _FIELD.match(line)
        if not match:
            raise _bad_line(_FIELD_FORM, line, place)
        fid = int(match[3])
        if first_lines.setdefault(fid, number) != number:
            raise DictionaryError(f"field {fid} is defined twice: also on line {first_lines[fid]}", *place)
        yield place, match[1], match[2], fid, match[4], match[5]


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
    return rwf_type, (rwf_length, marketfeed_type, length, enum_length)


def _add_field(draft: Draft, field: FieldDef, place: Place) -> None:
    """Add the field. A new field whose acronym is taken is left out, and the rest of the file still loads."""
    namesake = draft.fields.get(field.acronym)
    if namesake is None or field.fid in draft.fields:
        draft.add_field(field, place)
    else:
        check_fid(field.fid, place)
        _warn(f"{field.acronym} is field {namesake.fid} already, so field {field.fid} has no name", place)


def _add_tables(draft: Draft, file: _File) -> None:
    """Add each table of the file. A table is the lines that list its fields, and then those of its values."""
    first_lines: dict[int, int] = {}
    fields: dict[int, bool] = {}  # For each field that is listed, this says whether it takes the table.
    rows: dict[int, tuple[str, str]] = {}
    places: dict[int, Place] = {}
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
                _, first = places[value]
                raise DictionaryError(f"value {value} is given twice: also on line {first}", *place)
            rows[value] = Rmtes(bytes.fromhex(hexadecimal)) if display is None else display, meaning
            places[value] = place
        elif match := _TABLE_FIELD.fullmatch(line):
            if rows:
                draft.add_table(filter(fields.get, fields), EnumTable(rows), places)
                fields, rows, places = {}, {}, {}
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
    draft.add_table(filter(fields.get, fields), EnumTable(rows), places)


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
