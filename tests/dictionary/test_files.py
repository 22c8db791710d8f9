import codecs
import gzip
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from omm.dictionary import Dictionary, FieldDef, files
from omm.errors import DictionaryError, UsageError
from omm.primitives import DataType
from tests import ROOT

FIELDS = """\
!tag Version 2.1
!tag DictionaryId 1
PRICE  "Prix payé"  6  OLD   PRICE       17       REAL64  7
OLD    "Before"     7  NULL  PRICE       17       REAL64  7
TICK   "Direction" 14  NULL  ENUMERATED  2 ( 1 )  ENUM    1
MY_TICK "Ours"     -7  NULL  ENUMERATED  2 ( 1 )  ENUM    1
"""
ENUMS = """\
!tag DT_Version 9.5
TICK     14
MY_TICK  -7
! VALUE DISPLAY MEANING
  0  " "    flat… or so
  1  #DE#   up
  2  "£ !"
"""
BID = 'BID "Bid" 22 NULL PRICE 17 REAL64 7\n'


def test_fields_tags_and_a_shared_table_are_read(load):
    dictionary = load(ENUMS, FIELDS)
    assert dictionary[6] == FieldDef(6, "PRICE", "Prix payé", DataType.REAL, 7, 7, "PRICE", 17, 0)
    assert dictionary[-7] == FieldDef(-7, "MY_TICK", "Ours", DataType.ENUM, None, 1, "ENUMERATED", 2, 1)
    assert (dictionary.version, dictionary.enum_version, dictionary.id) == ("2.1", "9.5", 1)
    table = [(value.display, value.meaning) for value in dictionary.enums("TICK").values()]
    assert table == [(" ", "flat… or so"), ("⇧", "up"), ("£ !", "")]
    assert dictionary.enum(-7, 1) is dictionary.enum("TICK", 1)


FORMS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip(),
    "ctrl-z": lambda text: text + "\x1a",
    "tabs": lambda text: re.sub("  +", "\t", text),
    "indented": lambda text: text.replace("\n", " \n\n  "),
    "tight brackets": lambda text: text.replace("2 ( 1 )", "2(1)"),
    "trailing comments": lambda text: re.sub(r"(?m)(  7|  14)$", r"\1 ! note", text),
    "keyword case": lambda text: re.sub("NULL|ENUM\\w*|REAL|!tag \\w+|#DE#", lambda m: m[0].swapcase(), text),
    "cp1252 with a mark": lambda text: codecs.BOM_UTF8 + text.encode("cp1252"),
    "mixed encodings": lambda text: text.encode().replace("…".encode(), b"\x85"),
} | {
    name: lambda text, name=name: text.encode(name)
    for name in ("utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
}


@pytest.mark.parametrize("form", FORMS)
def test_the_way_a_file_was_saved_makes_no_difference(load, contents, form):
    dictionary = load(FORMS[form](FIELDS), FORMS[form](ENUMS))
    assert contents(dictionary) == contents(load(FIELDS, ENUMS))
    assert (dictionary.version, dictionary.enum_version) == ("2.1", "9.5")


def test_a_unicode_line_separator_does_not_end_a_meaning(load):
    assert load('T 1\n0 "a" one\x85two\u2028three').enum(1, 0).meaning == "one\x85two\u2028three"


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (BID + "ASK Ask 25 NULL PRICE 17 REAL64 7", 2, "expected ACRONYM"),
        ("ASK Ask 25 NULL PRICE 17 REAL64 7\n" + BID, 1, "expected ACRONYM"),
        (BID + 'ASK "Ask" 25 NULL PRICE 17', 2, "expected FIELD_TYPE LENGTH"),
        (BID.replace("PRICE", "COST"), 1, "found 'COST'"),
        (BID.replace("REAL64", "MONEY"), 1, "found 'MONEY'"),
        (BID.replace("22", "32768"), 1, "32768 is not within"),
        (BID.replace("22", "9" * 5000), 1, "expected a field"),
        (BID.replace("17", "65536"), 1, "lengths within"),
        ("!tag DictionaryId one\n" + BID, 1, "found 'one'"),
        ('0 "a"', 1, "before any ACRONYM FID"),
        ('T 1\n0 "a"\n0 "b"', 3, "also on line 2"),
        ('T 1\n65536 "a"', 2, "not within 0 to 65535"),
        ("T 1\n0 #DEF#", 2, "hex bytes"),
        ('T 1\n1 "1"\n2 10\n3 "100"', 3, "in quotes"),
        ('T 1\n1 "1"\n-2 +10 ! note\n3 "100"', 3, "in quotes"),
        ('T 1\n0 "a', 2, "in quotes"),
        ('T 1\n0 "a"\nT 1\n0 "a"', 3, "listed twice"),
        ('T 1\n0 "a"\nU 2', 3, "ends before"),
        ('T 0\n0 "a"', 1, "reserved"),
        ("<html>", 1, "found '<html>'"),
        ("! a comment", None, "holds no fields"),
        ("", None, "holds no fields"),
        (gzip.compress(BID.encode(), mtime=0), 1, "not a text file"),
        (BID.encode("utf-16")[:-1], None, "damaged UTF-16"),
    ],
    ids=lambda value: str(value)[:20].replace("\0", ""),
)
def test_a_bad_line_is_named_with_its_cause(load, tmp_path, text, line, cause):
    with pytest.raises(DictionaryError, match=cause) as caught:
        load(text)
    assert (caught.value.path, caught.value.line) == (str(tmp_path / "a"), line)


def test_files_may_repeat_each_other_and_the_first_wording_stands(load):
    again = FIELDS.replace("Before", "Earlier").replace("2.1", "3.0")
    dictionary = load(FIELDS, again, ENUMS, 'TICK 14\n1 #DE# rising\n3 "x"')
    assert (len(dictionary), dictionary["OLD"].long_name, dictionary.version) == (4, "Before", "2.1")
    assert (list(dictionary.enums("TICK")), dictionary.enum("TICK", 1).meaning) == ([0, 1, 2, 3], "up")
    assert list(dictionary.enums("MY_TICK")) == [0, 1, 2]


def test_a_field_may_ripple_to_one_in_a_later_file(load):
    assert load(BID.replace("NULL", "OLD"), FIELDS)["BID"].ripple_to == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BID.replace("22", "7"), "c:1: field 7 has acronym BID here, but OLD at .*a:4"),
        ('OLD "" 7 NULL PRICE 17 INT64 7', "c:1: OLD has type Int here, but Real at .*a:4"),
        ('TICK 14\n1 "+"', "c:2: value 1 of field 14 has display '\\+' here, but '⇧' at .*b:6"),
        ('PRICE "" 6 TICK PRICE 17 REAL64 7', "c:1: PRICE has ripple_to 14 here, but 7 at .*a:3"),
        ("!tag DictionaryId 2\n" + BID, "c:1: DictionaryId is 2 here, but 1 at .*a:2"),
    ],
)
def test_a_conflict_names_both_places(load, text, message):
    with pytest.raises(DictionaryError, match=message):
        load(FIELDS, ENUMS, text)


@pytest.mark.parametrize("apart", [False, True])
def test_a_taken_acronym_costs_only_the_later_field(load, caplog, apart):
    later = BID.replace("22", "-23") + 'ASK "Ask" 25 NULL PRICE 17 REAL64 7'
    dictionary = load(BID, later) if apart else load(BID + later)
    assert [(each.acronym, each.fid) for each in dictionary] == [("BID", 22), ("ASK", 25)]
    assert "BID is field 22 already, so field -23 has no name" in caplog.text


def test_a_ripple_to_no_field_costs_only_the_ripple(load, caplog):
    assert load(BID.replace("NULL", "BID_1"))["BID"].ripple_to is None
    assert "a:1: BID ripples to 'BID_1'" in caplog.text


@pytest.mark.parametrize("spelling", ["REAL", "REAL32", "real64", "REAL_8RB"])
def test_a_type_may_have_any_width(load, spelling):
    assert load(BID.replace("REAL64", spelling))["BID"].type is DataType.REAL


@pytest.mark.parametrize(("acronym", "display"), [("SPARE_17", "⇧"), ("PRICE", None)])
def test_a_table_goes_by_its_id_unless_its_acronym_is_another_fields(load, caplog, acronym, display):
    dictionary = load(FIELDS, ENUMS.replace("TICK     14", f"{acronym} 14"))
    assert (dictionary.enum("TICK", 1).display, dictionary.enum("MY_TICK", 1).display) == (display, "⇧")
    assert f"b:2: field 14 is {acronym} here, but TICK" in caplog.text


@pytest.mark.parametrize("order", [1, -1])
def test_an_older_release_loads_beside_the_built_in_one(shared, order):
    paths = [shared / "dictionaries/rdm-4.10.06", ROOT / "etc/RDM"]
    both, ours = Dictionary.load(*paths[::order]), Dictionary.builtin()
    assert all(both[each.fid].type is each.type for each in Dictionary.load(paths[0]))
    assert all(
        (both[each.acronym].fid, both[each.fid].ripple_to) == (each.fid, each.ripple_to) for each in ours
    )
    assert "PRE_TS008" not in both


def test_a_missing_file_is_named_by_its_whole_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(DictionaryError) as caught:
        Dictionary.load("conf/fields")
    assert caught.value.path == str(tmp_path / "conf/fields")


def test_a_directory_needs_the_pair_in_any_case(tmp_path):
    (tmp_path / "rdmfielddictionary").write_bytes(FIELDS.encode())
    with pytest.raises(DictionaryError, match=r"holds no enumtype\.def"):
        Dictionary.load(tmp_path)
    (tmp_path / "ENUMTYPE.DEF").write_bytes(ENUMS.encode())
    assert Dictionary.load(str(tmp_path)).enum("TICK", 1).display == "⇧"


def test_no_file_a_missing_file_and_a_huge_file_are_refused(load, tmp_path, monkeypatch):
    with pytest.raises(UsageError, match="builtin"):
        Dictionary.load()
    with pytest.raises(DictionaryError, match="nowhere: cannot be read"):
        Dictionary.load(tmp_path / "nowhere")
    monkeypatch.setattr(files, "MAX_BYTES", len(BID))
    assert len(load(BID)) == 1
    with pytest.raises(DictionaryError, match="larger than the limit"):
        load(BID + " ")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([FIELDS, ENUMS]), st.integers(0, 280), st.integers(0, 9), st.binary(max_size=4))
def test_a_damaged_file_loads_or_is_refused_in_one_line(load, text, start, length, junk):
    data = text.encode()
    try:
        outcome = repr(load(data[:start] + junk + data[start + length :]))
    except DictionaryError as error:
        outcome = str(error)
    assert outcome.isprintable()


def test_the_vendors_pair_loads_whole(vendor):
    assert (len(vendor), vendor.version, vendor.enum_version, vendor.id) == (15595, "4.20.34", "18.91", 1)
    assert sum(vendor.table(field.fid) is not None for field in vendor) == 2113
    assert vendor[vendor["TRDPRC_1"].ripple_to].acronym == "TRDPRC_2"
    assert [str(vendor.enum("ACT_TP_1", number)) for number in (2, 27)] == ["⇧", "B⇩"]
    assert vendor.enum("CLR_CTRY", 248).meaning.startswith("Å")


def test_the_vendors_older_pair_loads_whole(shared):
    dictionary = Dictionary.load(shared / "dictionaries/rdm-4.10.06")
    assert (len(dictionary), dictionary.version, dictionary.id) == (8740, "4.10.06", 0)
    assert sum(bool(dictionary.enums(field.fid)) for field in dictionary) == 684


def test_the_vendors_boundary_ids_load(shared):
    folder = shared / "dictionaries/edge-cases"
    dictionary = Dictionary.load(folder / "enumtypeBoundary.def", folder / "RDMFieldDictionaryBoundary")
    assert [field.fid for field in dictionary] == [-32768, 1, 6, 7, 8, 9, 10, 32767]
    assert dictionary.enum(-32768, 2).display == dictionary.enum("MAX_FID", 2).display == "MIN"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("DuplicateFid", ":45: field 1 is defined twice: also on line 41"),
        ("InvalidRWFType", ":41: .*'UNKNOWN'"),
        ("ZeroFid", ":41: field id 0 is reserved"),
    ],
)
def test_the_vendors_bad_files_are_refused(shared, name, message):
    with pytest.raises(DictionaryError, match=message):
        Dictionary.load(shared / f"dictionaries/edge-cases/RDMFieldDictionary{name}")


def test_two_releases_of_the_enum_tables_load_apart_but_not_together(shared):
    paths = [shared / f"dictionaries/edge-cases/enumtype{number}.def" for number in (1, 2)]
    assert [Dictionary.load(path).enum(4, 13).display for path in paths] == ["DEX", "ALB"]
    with pytest.raises(DictionaryError, match=r"enumtype2\.def:48: .* at .*enumtype1\.def:57"):
        Dictionary.load(*paths)
