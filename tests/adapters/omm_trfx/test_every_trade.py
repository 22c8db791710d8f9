"""Each trade that arrives is published once, whatever is known of its book, and a lost one shows."""

import pytest

from omm import frames
from omm_trfx import trades as held
from tests.adapters.omm_trfx.packets import incremental, level, new, trade, trades


def rows(tape, *items):
    """The item, size and state of each trade, and each loss that follows the first."""
    table = frames.trades(tape.source, *items, arrow=True).to_pylist()
    told = [
        (row["item"], int(row["size"]), row["state"]) if row["type"] == "Trade" else "lost"
        for row in table
        if row["type"] == "Trade"
        or (row["item"] == "EUR=" and "Trades packets" in (row["reason"] or "") and row["state"] == "Suspect")
    ]
    return [each for at, each in enumerate(told) if each != "lost" or told[at - 1 : at] != ["lost"]]


def send(tape, size, security=1, **more):
    tape.send(trades(security, trade("1.3", size)), feed="trades", **more)


@pytest.mark.parametrize("items", [(), ("EUR=",)], ids=["every item", "by name"])
def test_trades_before_the_definition_before_the_book_and_during_recovery_are_all_ok(tape, items):
    send(tape, 1)
    tape.begin()
    send(tape, 2)
    tape.snapshot(1, 10, 100)
    send(tape, 3)
    tape.lose()
    send(tape, 4)
    assert rows(tape, *items) == [("EUR=", size, "Ok") for size in (1, 2, 3, 4)]


@pytest.mark.parametrize("defined", [True, False], ids=["defined", "defined later"])
def test_a_lost_trade_shows_though_the_book_was_never_known(tape, defined):
    if defined:
        tape.begin()
    send(tape, 1)
    tape.lose(trades(1, trade("1.3", 2)), feed="trades")
    send(tape, 3)
    tape.define(1, "EUR/USD")
    assert rows(tape, "EUR=")[:3] == [("EUR=", 1, "Ok"), "lost", ("EUR=", 3, "Ok")]


@pytest.mark.parametrize(("lines", "told"), [("", ["lost"]), ("A", []), ("B", [])])
def test_a_hole_among_the_heartbeats_before_the_first_trade_is_a_loss_unless_a_line_fills_it(
    tape, lines, told
):
    tape.join()
    for heard in "AB", "AB", lines, "AB", "AB":
        tape.wait(1)
        tape.send(feed="trades", lines=heard)
    send(tape, 2)
    assert rows(tape, "EUR=") == [*told, ("EUR=", 2, "Ok")]


def test_the_loss_of_a_captures_first_trade_shows_by_the_heartbeat_before_it(tape):
    tape.join()
    tape.send(feed="trades")
    send(tape, 1, lines="")
    send(tape, 2)
    assert rows(tape, "EUR=") == ["lost", ("EUR=", 2, "Ok")]


def test_a_trade_whose_id_a_capture_never_defines_is_listed_under_the_id(tape):
    tape.join()
    send(tape, 1, security=77)
    assert rows(tape) == [("77", 1, "Ok")]


@pytest.mark.parametrize(("defined", "row"), [(True, ("GBP=", 1, "Ok")), (False, ("EUR=", 1, "Suspect"))])
def test_a_trade_under_an_id_that_may_have_been_dealt_again_waits_for_the_definition(tape, defined, row):
    tape.join()
    tape.lose()
    tape.send(incremental(1, 2, new("B", "2.5", 1)))
    send(tape, 1)
    tape.snapshot(1, 2, 104, level("B", "2.5", 1))
    if defined:
        tape.define(1, "GBP/USD")
    assert rows(tape) == [row]


def test_trades_past_the_bound_on_those_that_wait_are_a_loss_that_shows(tape, monkeypatch):
    monkeypatch.setattr(held, "MAX_HELD", 8)
    for size in range(1, 11):
        send(tape, size)
    tape.join()
    table = frames.trades(tape.source, "EUR=", arrow=True).to_pylist()
    assert [row["size"] for row in table if row["type"] == "Trade"] == [9, 10]
    assert any("were dropped" in (row["reason"] or "") for row in table)
