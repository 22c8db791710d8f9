import gzip
import itertools
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omm.dictionary import Dictionary
from omm.domains import Download, Verbosity
from omm.domains.dictionary import ENUMS, FIELDS, original, parts
from omm.errors import DictionaryError, UsageError
from omm.model import Array, ElementList, Map, Series
from omm.primitives import DataType

TYPES = {"Int": DataType.INT, "UInt": DataType.UINT, "Ascii": DataType.ASCII_STRING}
TYPES |= {"Enum": DataType.ENUM, "Array": DataType.ARRAY}
FIELD = {"NAME": "TICK", "FID": 14, "RWFTYPE": 14}
TABLE = {"FIDS": Array([14]), "VALUE": Array([1, 2]), "DISPLAY": Array(["U", "D"])}


def download(*payloads):
    result = Download()
    for series in payloads:
        result.add(series)
    return result.build()


def served(dictionary, verbosity):
    return [*parts(dictionary, FIELDS, verbosity), *parts(dictionary, ENUMS, verbosity)]


def rows(*values):
    return Series([ElementList(value) for value in values])


def recorded_elements(record):
    values, types = {}, {}
    for entry in record["entries"]:
        value = entry["value"]
        if entry["type"] == "Array":
            value = Array(value["items"], TYPES[value["itemType"]], value["itemLength"])
        values[entry["name"]], types[entry["name"]] = value, TYPES[entry["type"]]
    return ElementList(values, types)


@pytest.fixture(scope="module")
def recorded(shared):
    """The payloads that the vendor's provider sent, by dictionary name."""
    payloads = {FIELDS: [], ENUMS: []}
    with gzip.open(shared / "rssl/conversations/dictionary_download.jsonl.gz") as lines:
        for line in lines:
            message = json.loads(line)["value"]
            if message["domainType"] == 5 and (series := message.get("payload")):
                summary = recorded_elements(series["summary"]) if "summary" in series else None
                entries = [recorded_elements(entry["value"]) for entry in series["entries"]]
                payloads[message["key"]["name"]].append(
                    Series(entries, summary, series.get("totalCountHint"))
                )
    return payloads


def typed(elements):
    return [(name, elements.type_of(name), value) for name, value in elements.items()]


def test_the_vendors_download_gives_the_dictionary_of_its_files(recorded, vendor):
    dictionary = download(*recorded[FIELDS], *recorded[ENUMS])
    assert list(dictionary) == list(vendor)
    assert (dictionary.version, dictionary.enum_version, dictionary.id) == ("4.20.34", "18.91", 1)
    for row in itertools.chain(*recorded[ENUMS]):
        fid = row["FIDS"][-1]
        assert list(dictionary.enums(fid)) == list(vendor.enums(fid))
        for number, display in zip(row["VALUE"], row["DISPLAY"], strict=True):
            if display.isascii():  # The recording has lost the other bytes.
                assert dictionary.enum(fid, number).display == vendor.enum(fid, number).display


def test_we_send_the_fields_that_the_vendor_sends(recorded, vendor):
    ours, theirs = list(parts(vendor, FIELDS, Verbosity.NORMAL)), recorded[FIELDS]
    assert typed(ours[0].summary)[:-1] == typed(theirs[0].summary)
    assert ours[0].total_count_hint == theirs[0].total_count_hint
    assert all(part.summary is None and part.total_count_hint is None for part in ours[1:])
    for our_row, their_row in zip(itertools.chain(*ours), itertools.chain(*theirs), strict=True):
        assert our_row == their_row
    assert typed(ours[0].entries[0]) == typed(theirs[0].entries[0])


def test_we_send_the_tables_that_the_vendor_sends(recorded, vendor):
    ours, theirs = list(parts(vendor, ENUMS, Verbosity.NORMAL)), recorded[ENUMS]
    assert typed(ours[0].summary)[:-1] == typed(theirs[0].summary)
    for our_row, their_row in zip(itertools.chain(*ours), itertools.chain(*theirs), strict=True):
        compared = 3 if "".join(their_row["DISPLAY"]).isascii() else 2
        assert typed(our_row)[:compared] == typed(their_row)[:compared]


def test_no_part_outgrows_a_16_bit_length(vendor):
    for part in parts(vendor, ENUMS, Verbosity.VERBOSE):
        items = [item for row in part for array in row.values() for item in array]
        assert sum(len(item.encode()) + 1 if isinstance(item, str) else 3 for item in items) < 65536


def test_parts_of_both_kinds_may_interleave(contents):
    builtin = Dictionary.builtin()
    pairs = itertools.zip_longest(*(parts(builtin, name, Verbosity.VERBOSE) for name in (ENUMS, FIELDS)))
    dictionary = download(*(part for pair in pairs for part in pair if part is not None))
    assert contents(dictionary) == contents(builtin)
    assert (dictionary.version, dictionary.enum_version, dictionary.id) == ("1.2.0", "1.1.0", 1)


def test_negative_and_boundary_ids_are_served(load):
    fids = [-32768, -7, 22, 32767]
    dictionary = load("".join(f'F{abs(fid)} "" {fid} NULL INTEGER 5 INT64 2\n' for fid in reversed(fids)))
    assert [field.fid for field in download(*served(dictionary, Verbosity.NORMAL))] == fids


def test_each_verbosity_sends_what_it_should():
    info, minimal, normal, verbose = (download(*served(Dictionary.builtin(), level)) for level in Verbosity)
    assert (len(info), info.version, info.enum_version, info.enums(15)) == (0, "1.2.0", "1.1.0", {})
    assert [bool(dictionary["BID"].long_name) for dictionary in (minimal, normal)] == [False, True]
    assert [dictionary.enum(15, 840).meaning for dictionary in (normal, verbose)] == ["", "US Dollar"]


def test_displays_beyond_ascii_are_served_as_rmtes(load):
    (part,) = parts(load('T 1\n0 " "\n1 #DE#\n2 "£"\n3 "€"'), ENUMS, Verbosity.NORMAL)
    displays = part.entries[0]["DISPLAY"]
    assert displays.item_type is DataType.RMTES_STRING
    assert [display.raw for display in displays] == [b" ", b"\xde", b"\xa3", b"\x1b%0\xe2\x82\xac"]


@pytest.mark.parametrize(
    ("item", "item_type", "display"),
    [
        ("\xde", DataType.ASCII_STRING, "⇧"),
        ("\udcde", DataType.ASCII_STRING, "⇧"),
        ("⇧", DataType.ASCII_STRING, "⇧"),
        (b"\xde", DataType.RMTES_STRING, "⇧"),
        ("Þ", DataType.UTF8_STRING, "Þ"),
        (None, DataType.ASCII_STRING, ""),
    ],
    ids=ascii,
)
def test_a_display_is_understood_however_it_was_sent(item, item_type, display):
    dictionary = download(rows(TABLE | {"DISPLAY": Array([item, item], item_type)}))
    assert dictionary.enum(14, 1).display == display


def test_a_built_dictionary_is_not_changed_by_later_parts():
    partway = Download()
    partway.add(rows(FIELD, TABLE))
    first = partway.build()
    partway.add(rows(FIELD | {"NAME": "B", "FID": 2}, TABLE | {"VALUE": Array([3, 4])}))
    assert ("B" in first, list(first.enums("TICK"))) == (False, [1, 2])
    assert list(partway.build().enums("TICK")) == [1, 2, 3, 4]


def test_an_unknown_name_is_the_callers_mistake():
    with pytest.raises(UsageError, match="RWFFld"):
        parts(Dictionary.builtin(), "RWFOther", Verbosity.NORMAL)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (Map(), "must be a Series"),
        (Series([], ElementList({"Type": 3})), "type 3"),
        (Series([], ElementList({"Version": "1"})), "Type must be a number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_payload_that_is_no_dictionary_is_refused(payload, cause):
    with pytest.raises(DictionaryError, match=cause):
        download(payload)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (Series([b"x"]), "made of ElementLists"),
        (rows(FIELD | {"FID": 0}), "reserved"),
        (rows(FIELD | {"FID": 40000}), "FID must be a number within"),
        (rows(FIELD | {"NAME": None}), "has the NAME"),
        (rows(FIELD | {"NAME": "FIRST"}), "FIRST has fid 14, but had 1"),
        (rows(FIELD | {"RWFTYPE": 99}), "unknown RWFTYPE 99"),
        (rows(FIELD | {"RWFTYPE": 0}), "unknown RWFTYPE 0"),
        (rows(FIELD, FIELD | {"RWFTYPE": 8}, FIELD), "TICK has type Real, but had Enum"),
        (rows(FIELD, FIELD | {"NAME": "TOCK"}), "has acronym TOCK, but had TICK"),
        (rows(TABLE | {"VALUE": Array([1])}), "one DISPLAY for each"),
        (rows(TABLE | {"VALUE": Array([1, 1])}), "two displays for 1"),
        (rows(TABLE | {"DISPLAY": "UD"}), "must be an Array"),
        (rows(TABLE, TABLE | {"VALUE": Array([2, 1])}, TABLE), "two enum tables"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_row_costs_only_its_own_field_or_table(payload, cause, caplog):
    first, last = FIELD | {"NAME": "FIRST", "FID": 1}, FIELD | {"NAME": "LAST", "FID": 99}
    dictionary = download(rows(first), payload, rows(last, TABLE | {"FIDS": Array([99])}))
    assert ([each.acronym for each in dictionary], dictionary.enums(14)) == (["FIRST", "LAST"], {})
    assert (dictionary.enum("LAST", 2).display, cause in caplog.text) == ("D", True)


def test_a_bad_value_or_id_costs_no_other_of_its_table():
    dictionary = download(rows(TABLE | {"FIDS": Array([0, 14]), "VALUE": Array([None, 2])}))
    assert {number: each.display for number, each in dictionary.enums(14).items()} == {2: "D"}


@pytest.mark.parametrize("names", [("FID", "VALUE", "DISPLAY"), ("FIDS", "VALUES", "DISPLAYS")])
def test_a_tables_arrays_may_have_the_names_that_the_vendors_library_reads(names):
    assert download(rows(dict(zip(names, TABLE.values(), strict=True)))).enum(14, 2).display == "D"


@pytest.mark.parametrize(
    ("number", "name"), [(1, "Int"), (2, "UInt"), (7, "Real"), (75, "Real"), (84, "Time")]
)
def test_an_old_or_fixed_width_type_is_read_as_the_plain_one(number, name):
    assert str(download(rows(FIELD | {"RWFTYPE": number}))["TICK"].type) == name


def test_a_summary_has_a_digest_that_follows_its_own_half(load):
    def digests(*texts):
        return [part.summary["ContentDigest"] for part in served(load(*texts), Verbosity.INFO)]

    field, table = 'T "" 1 NULL ENUMERATED 1 ENUM 1', 'T 1\n0 "a"'
    before = digests(field, table)
    others = [
        (table, field),
        (field.replace("1 NULL", "2 NULL"), 'U 1\n0 "a"'),
        (field, table.replace("a", "b")),
    ]
    changed = [[new != old for new, old in zip(digests(*each), before, strict=True)] for each in others]
    assert changed == [[False, False], [True, False], [False, True]]


scalars = st.none() | st.integers(-40000, 70000) | st.text(max_size=2) | st.binary(max_size=2) | st.floats()
values = scalars | st.builds(Array, st.lists(scalars, max_size=2), st.just(DataType.ASCII_STRING))
names = st.sampled_from([*FIELD, *TABLE, "RIPPLETO", "TYPE", "LONGNAME", "MEANING"])


@given(st.sampled_from([FIELD, TABLE]), st.dictionaries(names, values, max_size=2))
def test_whatever_a_download_accepts_can_be_served_again(row, damage):
    try:
        dictionary = download(rows(row | damage))
    except DictionaryError:
        dictionary = download(rows(row))
    assert list(download(*served(dictionary, Verbosity.MINIMAL)).by_key) == list(dictionary.by_key)


def test_parts_stand_for_their_dictionary_only_when_they_are_the_whole_of_it(load):
    builtin, other = Dictionary.builtin(), load('ONE "" 1 NULL NONE 0 INT64 1')
    fields, enums = (list(parts(builtin, name, Verbosity.VERBOSE)) for name in (FIELDS, ENUMS))
    assert original(fields + enums) is original(enums + fields) is builtin
    for payloads in (
        fields,
        fields[1:] + enums,
        [*fields, *enums, Series([])],
        [*fields, *parts(builtin, ENUMS, Verbosity.NORMAL)],
        [*fields, *parts(other, ENUMS, Verbosity.VERBOSE)],
    ):
        assert original(payloads) is None
