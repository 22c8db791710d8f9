"""A table's way into Arrow, pandas and Parquet gives what Arrow itself makes of each cell."""

import decimal
import io
import random
from decimal import Decimal

import pyarrow
import pytest
from pyarrow import parquet

import omm
from omm import frames
from omm.frames import arrow, export
from omm.frames.table import Kind, Table
from tests.support.helpers import messages

REAL = pyarrow.decimal128(38, 14)
WIDEST = "9" * 24 + "." + "9" * 14


def one_column(kind, cells, floats=False):
    return arrow.to_arrow(Table({"x": kind}, [(each,) for each in cells]), floats)["x"]


def test_decimals_are_exact_whatever_the_context():
    chance = random.Random(1)
    digits = (chance.randint(-(10**size), 10**size) for size in chance.choices(range(20), k=2000))
    cells = [Decimal(f"{each}E{chance.randint(-14, 4)}") for each in digits]
    cells += [None, *map(Decimal, (WIDEST, f"-{WIDEST}", "-0", "1E-14", "1E+23", "1.0000000000000000"))]
    for some in cells, cells[:-1]:
        with decimal.localcontext(prec=2, rounding=decimal.ROUND_UP):
            column = one_column(Kind.REAL, some)
        column.validate(full=True)
        assert (column.type, column.to_pylist()) == (REAL, some)
    assert one_column(Kind.REAL, cells, floats=True).to_pylist() == [each and float(each) for each in cells]


@pytest.mark.parametrize("text", ["1E-15", "1E+24", "NaN", "Inf", "1E+400", "1E-400", f"{WIDEST}1"])
def test_a_decimal_that_does_not_fit_is_never_rounded(text):
    with pytest.raises(omm.UsageError, match="does not fit the column x"):
        one_column(Kind.REAL, [Decimal(1), Decimal(text)])


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        (Kind.TEXT, ["", None, "é€\0", "a", "a"] * 3),
        (Kind.MOMENT, [0, None, 2**63 - 1, 1 - 2**63]),
        (Kind.FLOAT, [None, 0.5, float("inf")]),
        (Kind.UINT, [2**64 - 1, None]),
        (Kind.BYTES, [None, None]),
    ],
)
def test_a_column_is_what_arrow_makes_of_its_cells(kind, cells):
    column = one_column(kind, cells)
    column.validate(full=True)
    assert column.equals(pyarrow.chunked_array([cells], column.type))


@pytest.mark.parametrize("kind", ["quotes", "trades", "levels"])
def test_a_capture_gives_the_same_table_by_rows_and_by_batches(shared, monkeypatch, kind):
    monkeypatch.setattr(arrow, "CELLS_A_BATCH", 1000)
    source = f"smallx:{shared}/captures/smallx/gaps.pcap"
    with export.opened(source, {}) as consumer:
        columns, rows, *_ = export.read_table(consumer, kind, (), None, None, None)
        cells = dict(zip(columns, zip(*rows, strict=True), strict=True))
    table, frame = getattr(frames, kind)(source, arrow=True), getattr(frames, kind)(source)
    assert table["time"].num_chunks > 1
    assert table.equals(pyarrow.table(cells, table.schema))
    for name in (name for name in columns if columns[name] is Kind.REAL):
        assert [*map(repr, frame[name])] == [*map(repr, cells[name])]
    with export.opened(source, {}) as consumer:
        arrow.write_parquet(
            export.read_table(consumer, kind, (), None, None, None), file := io.BytesIO(), False
        )
    assert parquet.read_table(file).equals(table)


@pytest.mark.parametrize(
    "capture",
    [
        "smallx:{}/captures/smallx/gaps.pcap",
        "smallx:{}/captures/smallx/reset.pcap",
        "trfx:{}/captures/trfx/gaps.pcap",
        "trfx:{}/captures/trfx/new-week.pcap",
    ],
)
def test_levels_are_the_same_on_an_open_consumer_whose_other_callbacks_miss_nothing(shared, capture):
    source, events = capture.format(shared), []
    table = frames.levels(source, arrow=True)
    with omm.Consumer(source) as consumer:
        assert frames.levels(consumer, arrow=True).equals(table)
    item = table["item"][0].as_py()
    with omm.Consumer(source) as consumer:
        consumer.register_client(omm.Request(item, domain="MarketByPrice"), events.append)
        frames.levels(consumer, item, arrow=True)
    updates = [each.message for each in events if isinstance(each.message, omm.Update)]
    assert updates == [each for each in messages(source, item) if isinstance(each, omm.Update)] != []


def test_an_export_is_given_its_batches_as_the_capture_plays(shared, monkeypatch):
    monkeypatch.setattr("omm.consumer.dispatch.waiting.BATCH", 10)
    with export.opened(f"smallx:{shared}/captures/smallx/clean.pcap", {}) as consumer:
        batches = export.read_table(consumer, "levels", (), None, None, None).batches(20)
        assert sum(not consumer.finished for _ in batches) > 10
