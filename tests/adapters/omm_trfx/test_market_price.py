"""The top of the book, the trades feed and the statistics feed."""

import datetime
from decimal import Decimal

import pytest

import omm
from tests.adapters.omm_trfx.packets import (
    GIVEN,
    PAID,
    change,
    delete,
    incremental,
    new,
    statistic,
    statistics,
    trade,
    trades,
)
from tests.support.helpers import START

PRICE = Decimal("1.3")


def updates(tape, name="EUR="):
    return tape.messages(name, "MarketPrice")[1:]


def test_the_image_has_the_best_levels_and_blanks_for_what_is_not_known(tape):
    tape.join()
    fields = tape.image(domain="MarketPrice").fields
    assert [str(fields[name]) for name in ("BID", "BIDSIZE", "ASK", "ASKSIZE")] == ["1.1", "5", "1.5", "7"]
    assert (fields["DSPLY_NAME"], fields["TRDPRC_1"], fields["HIGH_1"]) == ("EUR/USD", None, None)


def test_only_a_change_at_the_top_is_a_quote_and_an_empty_side_is_blank(tape):
    tape.join()
    tape.send(incremental(1, 11, new("B", "1.0", 1)))
    tape.send(incremental(1, 12, change("B", "1.1", 6)))
    tape.send(incremental(1, 13, delete("S", "1.5")))
    bid, ask = updates(tape)
    assert (bid.update_type, bid.fields["BIDSIZE"], "ASK" in bid.fields) == (omm.UpdateType.QUOTE, 6, False)
    assert (ask.fields["ASK"], ask.fields["ASKSIZE"], "BID" in ask.fields) == (None, None, False)


def test_a_trade_has_its_price_size_side_and_time(tape):
    tape.join()
    tape.send(trades(1, trade("1.3", 2, PAID, START + 1_123_456_789)), feed="trades")
    (update,) = updates(tape)
    assert update.update_type == omm.UpdateType.TRADE
    in_summary = {"PRIMACT_1": PRICE, "ACT_TP_1": 16, "VALUE_DT1": datetime.date(2027, 1, 15)}
    in_summary["VALUE_TS1"] = omm.Time(8, 0, 1, 123)
    time = omm.Time(8, 0, 1, 123, 456, 789)
    dates = {"ACTIV_DATE": datetime.date(2027, 1, 15), "VALUE_DATE": datetime.date(2027, 1, 19)}
    assert dict(update.fields) == in_summary | dates | {
        "ORIGINATOR": "TRM",
        "TRDPRC_1": PRICE,
        "TRDVOL_1": 2,
        "SALTIM_NS": time,
    }
    assert in_summary.items() <= dict(tape.messages()[-1].fields).items()


def test_every_trade_of_a_message_is_an_update_and_the_books_summary_has_the_last(tape):
    tape.join()
    tape.send(trades(1, trade("1.2", 1, GIVEN), trade("1.2", 1, 0), trade("1.3", 1, PAID)), feed="trades")
    assert [each.fields["ACT_TP_1"] for each in updates(tape)] == [18, None, 16]
    _, update = tape.messages()
    assert (update.fields["PRIMACT_1"], len(update.payload)) == (PRICE, 0)


def test_a_size_of_zero_and_the_null_price_are_blank(tape):
    tape.join()
    tape.send(trades(1, trade("1.3", 0), trade(None, 4)), feed="trades")
    seen = [(each.fields["TRDPRC_1"], each.fields["TRDVOL_1"]) for each in updates(tape)]
    assert seen == [(PRICE, None), (None, 4)]


def test_trades_and_statistics_of_an_unknown_id_go_to_nobody(tape):
    tape.join()
    tape.send(trades(9, trade("1.3")), trades(1), feed="trades")
    tape.send(statistics(statistic(9, "7", "1.3"), statistic(1, "W", "1.3")), feed="statistics")
    assert updates(tape) == []


@pytest.mark.parametrize(
    ("kind", "volume", "trade_type", "name"),
    [
        *[("N", None, 255, "BID_HIGH_1"), ("O", None, 255, "ASK_LOW_1")],
        *[("7", None, 255, "HIGH_1"), ("8", None, 255, "LOW_1")],
        *[("7", 40, 255, "SESSION1HI"), ("8", 40, 255, "SESSION1LO")],
        *[("7", 40, 6, "VWAP_HIGH"), ("8", 40, 6, "VWAP_LOW")],
    ],
)
def test_each_statistic_has_its_own_field(tape, kind, volume, trade_type, name):
    tape.join()
    tape.send(statistics(statistic(1, kind, "1.3", volume, trade_type)), feed="statistics")
    (update,) = updates(tape)
    bracket = {"VWAP_HIGH": {"VWAP_HI_TM": "00:00:00.000"}, "VWAP_LOW": {"VWAP_LO_TM": "00:00:00.000"}}
    assert dict(update.fields) == {name: PRICE} | bracket.get(name, {}) | (
        {"ACVOL_1": volume} if volume else {}
    )
    assert tape.image(domain="MarketPrice").fields[name] == PRICE
    assert len(tape.messages()) == 1


def test_a_statistics_message_is_one_update_for_each_pair(tape):
    tape.join()
    entries = statistic(1, "7", "1.3"), statistic(2, "7", "150"), statistic(1, "8", None)
    tape.send(statistics(*entries), feed="statistics")
    assert [dict(each.fields) for each in updates(tape)] == [{"HIGH_1": PRICE, "LOW_1": None}]
    assert [dict(each.fields) for each in updates(tape, "JPY=")] == [{"HIGH_1": 150}]


@pytest.mark.parametrize(
    ("feed", "blank", "kept"), [("trades", "TRDPRC_1", "HIGH_1"), ("statistics", "HIGH_1", "TRDPRC_1")]
)
def test_loss_is_announced_and_blanks_what_it_may_have_changed(tape, feed, blank, kept):
    tape.join()
    tape.send(trades(1, trade("1.3")), feed="trades")
    tape.send(statistics(statistic(1, "7", "1.3")), feed="statistics")
    tape.lose(feed=feed)
    status, refresh = updates(tape)[2:]
    assert (status.state.ok, status.state.text) == (False, f"{feed.title()} packets 101 to 101 were lost")
    assert (refresh.state.ok, refresh.fields[blank], refresh.fields[kept]) == (True, None, PRICE)
    assert tape.story() == ["5@1.1 | 7@1.5"]
    assert tape.image().fields["PRIMACT_1"] == (None if feed == "trades" else PRICE)


def test_lost_trades_do_not_make_a_suspect_pair_ok(tape):
    tape.join()
    tape.send(trades(1, trade("1.3")), feed="trades")
    tape.lose()
    tape.lose(feed="trades")
    assert not tape.image(domain="MarketPrice").state.ok


def test_a_trade_before_the_first_snapshot_is_in_the_first_ok_image(tape):
    tape.begin()
    tape.send(trades(1, trade("1.3")), feed="trades")
    tape.snapshot(1, 10, 100)
    refresh = tape.messages(domain="MarketPrice")[-1]
    assert (refresh.state.ok, refresh.fields["TRDPRC_1"]) == (True, PRICE)
