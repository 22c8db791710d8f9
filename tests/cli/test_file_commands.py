"""`omm decode`, `schema` and `dict`."""

from collections import Counter
from decimal import Decimal
from pathlib import Path

import pytest

from omm import Dictionary
from tests import ROOT
from tests.adapters.omm_smallx.packets import frame, new, orders
from tests.support.helpers import START

SCHEMA = ROOT / "adapters/omm_smallx/schema.xml"


@pytest.fixture
def one_order(script):
    return script.send(orders(1, 11, new(3, "B", "8.25", 4))).source


def test_decode_prints_a_heading_the_fields_and_each_group_entry(omm, one_order):
    heading, root, group, entry = omm("decode", one_order).lines
    assert heading == "08:00:00.000100000 239.255.1.1:30001 #100 OrderBookIncremental"
    assert root.startswith("  InstrumentId=1 InstrumentMessageNo=11 ")
    assert group.endswith(":")
    assert {"OrderId=3", "Price=8.2500000", "Size=4"} <= set(entry.split())


def test_decode_json_has_the_time_in_nanoseconds_and_exact_prices(omm, one_order):
    (message,) = omm("decode", one_order, "--json").json
    head = [message[key] for key in ("time", "line", "sequence", "template", "name")]
    assert head == [START + 100_000, "239.255.1.1:30001", 100, 7, "OrderBookIncremental"]
    *_, (entry,) = message["fields"].values()
    assert entry["Price"] == Decimal("8.25")


def test_decode_names_a_template_that_the_schema_lacks(omm, script):
    (line,) = omm("decode", script.send(frame(99, b"\0" * 4)).source).lines
    assert line.endswith("#100 (unknown template 99)")


@pytest.mark.parametrize("venue", ["smallx", "trfx"])
def test_decode_shows_a_message_once_for_each_line_that_carried_it(omm, tmp_path, venue):
    assert omm("sim", venue, "--out", tmp_path / "sim.pcap", "--seconds", 0.205) == (0, "", "")
    lines = Counter(each["line"] for each in omm("decode", f"{venue}:{tmp_path}/sim.pcap", "--json").json)
    assert lines["239.255.1.1:30001"] == lines["239.255.2.1:30001"] > 0


def test_decode_of_a_cut_off_file_gives_what_is_whole_and_a_warning(omm, script):
    source = script.ticks(2).source
    path = Path(source.removeprefix("smallx:"))
    path.write_bytes(path.read_bytes()[:-5])
    result = omm("decode", source, "--json")
    assert [each["sequence"] for each in result.json] == [100, 101, 102]
    assert result.err.count("\n") == 1


def cme(shared, name):
    return f"cme:{shared}/captures/cme/{name}.pcap?schema={shared}/sbe/schemas/cme-mdp3-{name[-2:]}.xml"


@pytest.mark.parametrize(
    ("name", "templates", "lines"),
    [("definitions-v5", {27: 5, 29: 10}, 1), ("many-channels-v9", {37: 8, 46: 170, 47: 8, 48: 8}, 18)],
)
def test_real_cme_captures_decode(omm, shared, name, templates, lines):
    messages = omm("decode", cme(shared, name), "--json").json
    assert Counter(each["template"] for each in messages) == templates
    assert len({each["line"] for each in messages}) == lines
    headings = [line for line in omm("decode", cme(shared, name)).lines if not line.startswith(" ")]
    assert [line.split()[-1] for line in headings] == [each["name"] for each in messages]


def test_real_cme_definitions_give_the_list_its_symbols(omm, shared):
    source = cme(shared, "definitions-v5")
    symbols = {each["fields"]["Symbol"] for each in omm("decode", source, "--json").json}
    assert {"ESU6", "ESM6-ESU6"} <= symbols == set(omm("list", source, "--json").json[0]["items"])


def test_no_book_is_ok_in_a_cme_capture_that_joins_late(omm, shared):
    books = omm("book", cme(shared, "many-channels-v9"), "--json", "--each").json
    assert {book["state"] for book in books} == {"Suspect"}


def test_schema_lists_the_templates(omm):
    title, _, _, *rows = omm("schema", SCHEMA).lines
    assert title == "Schema 1, version 6, little-endian"
    assert ["7", "OrderBookIncremental", "25"] in [row.split()[:3] for row in rows]


def test_schema_shows_a_templates_fields_by_id_or_name(omm):
    lines = omm("schema", SCHEMA, 7).lines
    assert lines == omm("schema", SCHEMA, "OrderBookIncremental").lines
    assert lines[3].split() == ["InstrumentId", "48", "0", "4", "int32"]


@pytest.mark.parametrize("field", ["BID", "bid", "22"])
def test_dict_finds_a_field_by_acronym_in_any_case_or_by_id(omm, field):
    (facts,) = omm("dict", field, "--json").json
    assert [facts[key] for key in ("acronym", "fid", "type", "ripples_to", "enums")] == [
        "BID",
        22,
        "Real",
        "BID_1",
        [],
    ]


def test_dict_shows_an_enum_table_with_its_padding(omm):
    lines = omm("dict", "ORDER_SIDE").lines
    assert lines[:2] == ["acronym      ORDER_SIDE", "fid          3428"]
    assert [line[:14] for line in lines[-3:]] == ['      0  "   "', '      1  "BID"', '      2  "ASK"']


def test_dict_with_no_field_gives_the_count_and_versions(omm):
    ours = Dictionary.builtin()
    assert omm("dict", "--json").json == [
        {"fields": len(ours), "version": ours.version, "enum_version": ours.enum_version}
    ]
    assert omm("dict").lines[0].split() == ["fields", str(len(ours))]


def test_dict_joins_ones_own_files_and_takes_a_negative_id(omm, tmp_path):
    options = []
    for name, fid in ("MINE", -7), ("YOURS", -8):
        (tmp_path / name).write_text(f'{name} "Private" {fid} NULL PRICE 17 REAL64 7\n')
        options += ["--dictionary", tmp_path / name]
    assert omm("dict", -7, *options, "--json").json[0]["acronym"] == "MINE"
    assert omm("dict", *options, "--json").json[0]["fields"] == 2
