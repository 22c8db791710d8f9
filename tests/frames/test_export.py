import csv
import json
import signal
from decimal import Decimal

import pytest
from pyarrow import parquet

import omm
from tests.support.waiting import until

DEPTH = 150


def rows_of(path):
    if path.suffix == ".parquet":
        return parquet.read_table(path).drop_columns("time").to_pylist()
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def side(row, name):
    cells = [(row[f"{name}_{number}"], row[f"{name}_size_{number}"]) for number in range(1, DEPTH + 1)]
    return [[Decimal(price), Decimal(size)] for price, size in cells if price not in ("", None)]


@pytest.mark.parametrize(
    ("venue", "name", "suffix"),
    [
        ("smallx", "clean", "csv"),
        ("smallx", "failover", "parquet"),
        ("trfx", "gaps", "parquet"),
        ("trfx", "new-week", "csv"),
    ],
)
def test_the_last_row_of_each_item_is_its_final_book(shared, command, tmp_path, venue, name, suffix):
    capture, out = shared / "captures" / venue / name, tmp_path / f"out.{suffix}"
    result = command("export", f"{venue}:{capture}.pcap", "--out", out, "--depth", DEPTH)
    assert (result.status, list(tmp_path.iterdir())) == (0, [out])
    last = {row["item"]: row for row in rows_of(out)}
    for item, book in json.loads(capture.with_suffix(".expected.json").read_text())["final"].items():
        assert last[item]["state"] == book["state"]
        for which in ("bid", "ask") if "bids" in book else ():
            assert side(last[item], which) == [list(map(Decimal, each)) for each in book[f"{which}s"]]


def test_no_text_cell_can_run_as_a_formula(provider, command, tmp_path):
    texts = ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "a;=1", "a\n=1", "\uff1d1"]
    for text in texts:
        provider.feed.publish(text, {"DSPLY_NAME": text, "BID": "-1.5"})
    with omm.Server(provider, ws=0) as server:
        out = tmp_path / "out.CSV"
        command("export", f"ws://{server.ws_address}", "--kind=snapshot", "--out", out, "--", *texts)
    rows = rows_of(out)
    assert [row["BID"] for row in rows] == ["-1.5"] * len(texts)
    spelled = ["'=1+1", "'+1", "'-1", "'@A1", "' =1", "\\t=1", "a;'=1", "a\\n=1", "'\uff1d1"]
    assert [row["item"] for row in rows] == spelled


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["NONE", "--out", "old.csv"], "NONE"),
        (["--out", "old.csv", "--kind", "trades", "--depth", "2"], "--depth goes with"),
        (["--out", "new.xlsx"], ".parquet or .csv"),
        (["--out", "nowhere/new.csv"], "cannot write nowhere/new.csv"),
    ],
)
def test_a_failure_leaves_the_old_file_and_no_other(script, command, tmp_path, monkeypatch, more, words):
    source = script.snapshots().ticks(2).source
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.csv").write_text("old")
    result = command("export", source, *more)
    assert (result.status, words in result.err, (tmp_path / "old.csv").read_text()) == (1, True, "old")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["old.csv", "script.pcap"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_live_export_with_a_whole_file(start, tmp_path, number):
    process = start("export", "sim:trfx", "--out", tmp_path / "out.csv", "--depth", "20")
    until(lambda: any(each.stat().st_size for each in tmp_path.iterdir()))
    assert not (tmp_path / "out.csv").exists()
    process.send_signal(number)
    assert process.wait(30) == 0
    assert rows_of(tmp_path / "out.csv")[-1]["ask_size_20"] is not None


def test_rows_are_quotes_unless_a_kind_or_a_depth_is_given(command, tmp_path):
    command("export", "sim:trfx", "--out", tmp_path / "out.csv", "--seconds", "0.5")
    assert (tmp_path / "out.csv").read_text("utf-8-sig").splitlines()[0].endswith("bid,bid_size,ask,ask_size")
