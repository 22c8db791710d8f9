import datetime
import sys
from decimal import Decimal

import pandas
import pyarrow
import pytest
from pyarrow import compute

import omm
from omm import frames
from tests.support.helpers import books, messages


@pytest.fixture
def smallx(shared):
    return f"smallx:{shared}/captures/smallx/gaps.pcap"


def test_levels_have_a_row_for_each_book_with_its_state(script):
    source = script.snapshots().ticks(2).gap().snapshots().source
    table = frames.levels(source, "ALFA", depth=2)
    assert list(table.columns[:7]) == ["time", "service", "item", "state", "reason", "bid_1", "bid_size_1"]
    assert list(zip(table.state, table.bid_size_1, strict=True)) == [
        ("Ok", 1),
        ("Ok", 2),
        ("Ok", 3),
        ("Suspect", 3),
        ("Ok", 4),
    ]
    assert (str(table.time.dtype), type(table.bid_1[0]), table.bid_2[0]) == (
        "datetime64[ns, UTC]",
        Decimal,
        None,
    )
    assert "lost" in table.reason[3]


def test_quotes_are_the_top_of_each_book_to_the_nanosecond(smallx):
    quotes, levels = (
        frames.quotes(smallx, "/SM75F26", arrow=True),
        frames.levels(smallx, "/SM75F26", depth=1, arrow=True),
    )
    assert quotes.schema.field("bid").type == pyarrow.decimal128(38, 14)
    quotes, levels = (each.filter(compute.field("state") == "Ok") for each in (quotes, levels))
    assert quotes.rename_columns(levels.column_names).equals(levels)
    times = [
        each.fields["QUOTIM_NS"]
        for each in messages(smallx, "/SM75F26", "MarketPrice")
        if "QUOTIM_NS" in each.fields
    ]
    assert omm.Time.from_nanoseconds(quotes["time"][-1].value) == times[-1]


@pytest.mark.parametrize(("venue", "item"), [("smallx", "/SM75F26"), ("trfx", "EUR=")])
def test_trades_are_each_trade_with_a_row_where_some_may_be_missing(shared, venue, item):
    source = f"{venue}:{shared}/captures/{venue}/gaps.pcap"
    table = frames.trades(source, floats=True).query("item == @item")
    updates = [each for each in messages(source, item, "MarketPrice") if isinstance(each, omm.Update)]
    prices = [
        each.fields["TRDPRC_1"] for each in updates if each.update_type == 2 and "TRDPRC_1" in each.fields
    ]
    trades = table[table.type == "Trade"]
    assert list(trades.price) == list(map(float, prices)) != []
    assert (trades.time.notna().all(), "Buy" in set(trades.aggressor)) == (True, True)
    assert set(table[table.type == "State"].state) == {"Ok", "Suspect"}


def test_a_captures_snapshot_is_its_end_and_reference_data_has_every_instrument(smallx):
    last = {book.item: book for book in books(smallx) if not book.state.closed}
    table = frames.snapshot(smallx, fields=["BID", "CURRENCY", "QUOTIM_NS", "QUOTE_DATE"]).set_index("item")
    assert (
        table.BID.dropna().to_dict()
        == {name: each.bids[0].price for name, each in last.items() if each.bids}
        != {}
    )
    assert (table.CURRENCY.iloc[0], type(table.QUOTE_DATE.iloc[0])) == ("USD", datetime.date)
    assert set(frames.reference(smallx)["item"]) == set(table.index)
    assert list(frames.reference(smallx, "/SM75F26")["item"]) == ["/SM75F26"]


def test_a_snapshot_of_an_open_consumer_keeps_types_blanks_and_states(provider):
    provider.item.update({"NUM_MOVES": 1, "QUOTIM_MS": 2**60 + 1, "EXPIR_DATE": omm.PartialDate(2027, 3)})
    provider.feed.publish("Y", {"BID": None}).set_state(omm.State("Open", "Suspect", text="doubt"))
    with omm.Consumer(provider) as consumer:
        table = frames.snapshot(consumer, "X", "Y")
        assert not consumer.finished
    assert (list(table.state), table.reason[1], table.QUOTIM_MS[0]) == (["Ok", "Suspect"], "doubt", 2**60 + 1)
    assert (table.EXPIR_DATE[0], pandas.isna(table.QUOTIM_MS[1])) == ("2027-03", True)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda source: frames.quotes(source), "say how long"),
        (lambda source: frames.quotes(source, "NONE", seconds=9), "NONE"),
        (lambda source: frames.quotes(source, ["X"], seconds=9), "argument of its own"),
        (lambda source: frames.trades(source, "X", seconds=9, service="B"), "no service 'B'"),
        (lambda source: frames.levels(source, "X", seconds=9, depth=0), "depth must be"),
        (lambda source: frames.snapshot(source, "X", fields=["BIDD"]), "did you mean BID"),
        (lambda source: frames.snapshot(source, "NONE"), "NONE"),
        (lambda source: frames.snapshot(source), "name the items"),
    ],
)
def test_a_mistake_is_named(provider, call, words):
    with pytest.raises(omm.UsageError, match=words):
        call(provider)


def test_a_missing_extra_is_named(provider, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(omm.UsageError, match=r"pandas.*omm-consumer\[frames\]"):
        frames.snapshot(provider, "X")


def test_a_book_is_a_table_in_a_notebook_with_its_text_escaped():
    state, levels = omm.State("Open", "Suspect", text="<i>"), (omm.Level(Decimal("1.10"), Decimal(7)),)
    html = omm.Book("<b>", state, levels)._repr_html_()
    assert "<tr><td>7</td><td>1.10</td><td></td><td></td></tr>" in html
    assert "&lt;b&gt;: Suspect (&lt;i&gt;)" in html


def test_a_time_is_blank_unless_the_item_has_given_it(provider):
    day = {"QUOTE_DATE": datetime.date(2026, 1, 5), "QUOTIM": omm.Time(23, 59, 59)}
    provider.item.update(day)
    provider.feed.publish("LATE")
    provider.every(0.3, lambda: provider.item.update({"BID": 2, "QUOTIM": omm.Time(0, 0, 1)}))
    table = frames.quotes(provider, "X", "LATE", seconds=0.5)
    assert list(zip(table["item"], table.state, table.time.isna(), strict=True)) == [
        ("X", "Ok", False),
        ("X", "Ok", True),
        ("LATE", "Suspect", True),
    ]


def test_an_open_consumer_that_falls_behind_shows_the_loss(provider):
    def burst():
        for price in range(100):
            provider.item.update({"TRDPRC_1": price, "TRDVOL_1": 1})

    with omm.Consumer(provider, queue_limit=10) as consumer:
        provider.every(0.3, burst)
        assert list(frames.trades(consumer, "X", seconds=0.5).state) == ["Ok", "Suspect", "Ok"]
