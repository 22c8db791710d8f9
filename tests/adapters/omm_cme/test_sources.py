"""The options of the source, and the real captures. tests/feeds checks the real books against their truth."""

import datetime
import json
from collections import defaultdict
from decimal import Decimal

import pytest
import sbedecoder

import omm
from omm.cli.main import main
from omm_sbe.capture import read_capture
from tests.support.helpers import books, messages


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
    assert [feed["gaps"] for feed in stats["feeds"].values()] == [0]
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


def test_the_real_definitions_are_a_whole_list_with_reference_data(shared):
    source = real(shared, "definitions-v5.pcap", "cme-mdp3-v5")
    assert messages(source, "*", "SymbolList")[-1].state.ok
    (future,), (spread,) = (messages(source, name, "ReferenceData")[-1].payload for name in ("ESU6", "10123"))
    wanted = {
        "PRC_TICK": 25,
        "DISP_FACTR": Decimal("0.01"),
        "BOOK_DEPTH": 10,
        "CURRENCY": "USD",
        "LOT_SIZE": 50,
    }
    wanted |= {"SECURITY_ID": 2615, "LSTTRDDATE": datetime.date(2016, 9, 16), "XMIC_CODE": "XCME"}
    assert wanted.items() <= future.value.to_dict().items()
    assert [str(leg["LEG_SIDE"]) for leg in spread.value["LEGS"]] == ["S", "B"]


def read_with_sbedecoder(capture, schema_path):
    """Each instrument's trades, and its volumes."""
    schema, trades, volumes, seen = sbedecoder.MDPSchema(), defaultdict(list), defaultdict(list), set()
    schema.parse(str(schema_path))
    parser = sbedecoder.SBEParser(sbedecoder.MDPMessageFactory(schema))
    for _, _, packet in read_capture(capture):
        for message in () if packet[:4] in seen else parser.parse(packet, offset=12):
            for each in message.no_md_entries if message.template_id.value in (37, 42) else ():
                name, size = str(each.security_id.value), each.md_entry_size.value
                if message.template_id.value == 37:
                    volumes[name].append(size)
                else:
                    side = {"Buy": 1, "Sell": 2}.get(each.aggressor_side.enumerant, 0)
                    trades[name].append((round(each.md_entry_px.value, 7), size, side))
        seen.add(packet[:4])
    return trades, volumes


@pytest.mark.parametrize("start", ["", "&start=empty"])
def test_real_trades_and_volumes_are_those_that_sbedecoder_reads(shared, start):
    capture, schema = shared / "captures/cme/market-open-v6.pcapng", shared / "sbe/schemas/cme-mdp3-v6.xml"
    expected, trades, volumes = read_with_sbedecoder(capture, schema), defaultdict(list), defaultdict(list)

    def take(event):
        if isinstance(update := event.message, omm.Update):
            name, fields = event.handle.request.name, update.fields
            if update.update_type == omm.UpdateType.TRADE:
                trades[name].append(
                    (float(fields["TRDPRC_1"]), fields["TRDVOL_1"], fields["AGGRS_SID1"].number)
                )
            if "ACVOL_1" in fields:
                volumes[name].append(fields["ACVOL_1"])

    with omm.Consumer(f"cme:{capture}?schema={schema}{start}") as consumer:
        consumer.register_batch(omm.Request(), sorted({*expected[0], *expected[1]}), take)
        consumer.run()
    assert sum(map(len, trades.values())) == 355
    assert (trades, volumes) == expected


def test_no_real_implied_book_contradicts_itself(shared):
    source = real(shared, "market-open-v6.pcapng", "cme-mdp3-v6", "&start=empty&book_depth=10")
    names = [f"{name}.implied" for name, book in last_books(source).items() if book.state.ok]
    last = {book.item: book for book in books(source, *names)}
    assert [name for name in names if not last[name].state.ok] == []
    assert max(len(book.bids) for book in last.values()) == 2
