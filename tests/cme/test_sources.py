"""The options of the source, and the real captures. tests/feeds checks the real books against their truth."""

import json

import pytest

import omm
from helpers import books
from omm.cli.main import main


def real(shared, name, schema, more=""):
    return f"cme:{shared}/captures/cme/{name}?schema={shared}/sbe/schemas/{schema}.xml{more}"


def last_books(source):
    return {book.item: book for book in books(source)}


def test_the_real_market_open_has_no_ok_book_without_start_empty(shared):
    every = books(real(shared, "market-open-v6.pcapng", "cme-mdp3-v6"))
    expected = json.loads((shared / "captures/cme/market-open-v6.expected.json").read_text())
    assert {book.item for book in every} >= set(expected["final"])
    assert not any(book.state.ok for book in every)


def test_the_real_lines_a_and_b_are_one_channel_with_no_gap(shared):
    with omm.Consumer(real(shared, "market-open-v6.pcapng", "cme-mdp3-v6", "&start=empty")) as consumer:
        consumer.run()
        stats = consumer.stats()
    assert list(stats["feeds"].values()) == [{"gaps": 0}]
    assert [(line["feed"], line["malformed"]) for line in stats["lines"].values()] == [("incremental", 0)] * 2


@pytest.mark.parametrize("version", [5, 6, 9])
def test_real_definitions_name_their_instruments_under_their_own_or_a_later_schema(shared, version):
    last = last_books(real(shared, "definitions-v5.pcap", f"cme-mdp3-v{version}"))
    assert len(last) == 15
    assert {"ESZ5", "ESZ5-ESH6"} <= set(last)


@pytest.mark.parametrize("version", [9, 13])
def test_real_traffic_of_many_channels_lists_every_instrument_that_has_a_book_entry(shared, capsys, version):
    source = real(shared, "many-channels-v9.pcap", f"cme-mdp3-v{version}")
    assert main(["decode", source, "--json"]) == 0
    decoded = map(json.loads, capsys.readouterr().out.splitlines())
    entries = [entry for each in decoded if each["template"] == 46 for entry in each["fields"]["NoMDEntries"]]
    last = last_books(source)
    assert entries
    assert set(last) == {str(entry["SecurityID"]) for entry in entries}
    assert not any(book.state.ok for book in last.values())


def test_a_schema_too_old_for_the_capture_is_named_as_the_cause(shared):
    with pytest.raises(omm.SourceError, match=r"schema does not fit the capture.*version 9"):
        books(real(shared, "many-channels-v9.pcap", "cme-mdp3-v6", "&start=empty"))


def test_another_venues_capture_holds_no_cme_packets(shared):
    with pytest.raises(omm.SourceError, match=r"holds no CME MDP 3\.0 packets"):
        books(real(shared, "../forms/trfx-vlan.pcap", "cme-mdp3-v9"))


@pytest.mark.parametrize("command", ["book", "decode"])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "?schema=FILE.xml"),
        ("?schema={folder}/missing.xml", "missing.xml"),
        ("?schema={folder}/text.xml", "text.xml"),
        ("?schema={schemas}/tr-fx-matching-v1.xml", "no CME MDP 3.0 schema"),
        ("?schema={schemas}/small-exchange-v6.xml", "no CME MDP 3.0 schema"),
        ("?schema={folder}/no-counts.xml", "has no field 346"),
    ],
)
def test_a_missing_or_wrong_schema_is_one_line(tape, shared, tmp_path, capsys, command, options, cause):
    schemas = shared / "sbe/schemas"
    (tmp_path / "text.xml").write_text("not a schema")
    whole = (schemas / "cme-mdp3-v9.xml").read_bytes()
    (tmp_path / "no-counts.xml").write_bytes(whole.replace(b'id="346"', b'id="9999"'))
    tape.open()
    tape.options = options.format(folder=tmp_path, schemas=schemas)
    assert main([command, tape.source]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_start_takes_only_empty(tape):
    tape.open()
    with pytest.raises(omm.SourceError, match="its only value is empty"):
        omm.Consumer(tape.source, start="full")


def test_a_live_feed_is_refused(tmp_path):
    (tmp_path / "feeds.toml").write_text('[[feed]]\nvenue = "cme"\n')
    with pytest.raises(omm.SourceError, match="only from a capture"):
        omm.Consumer(str(tmp_path / "feeds.toml"))
