"""Each trade that arrives is published once, with all its fields, whatever is known of its book."""

import datetime
import struct

import pytest

import omm
from omm import frames
from omm_smallx import trades as held
from tests.adapters.omm_smallx.packets import (
    AUCTION,
    BEGIN,
    END,
    SYNTHETIC,
    bust,
    correction,
    definition,
    delete,
    future,
    last_trade,
    order,
    orders,
    past_trade,
    scaled,
    trade,
    trades,
)
from tests.support.helpers import START

JOINED = "5@9.00 | 7@11.00"


def deal(number, size, instrument=1, **more):
    return trades(instrument, number, last_trade("10", size, size), trade(size, "10", size), **more)


def rows(tape, *items):
    """The item, size and state of each trade, and each loss of ALFA's."""
    return [
        (row["item"], int(row["size"]), row["state"]) if row["type"] != "State" else "lost"
        for row in frames.trades(tape.source, *items, arrow=True).to_pylist()
        if row["type"] != "State"
        or (row["item"], row["state"], "lost" in (row["reason"] or "")) == ("ALFA", "Suspect", True)
    ]


def ok(*sizes):
    return [("ALFA", size, "Ok") for size in sizes]


@pytest.mark.parametrize("items", [(), ("ALFA",)], ids=["every item", "by name"])
@pytest.mark.parametrize("reflected", [0, 1, 2])
def test_trades_before_the_first_snapshot_come_once_and_leave_the_image_true(tape, items, reflected):
    tape.send(deal(11, 1))
    tape.send(deal(12, 2))
    today = last_trade("10", 2, 2) + struct.pack("<qc5qc", *[scaled(None), b"N"], *[scaled(None)] * 5, b"N")
    tape.snapshot(1, 10 + reflected, 99 + reflected, future("ALFA"), count=1, today=today)
    assert rows(tape, *items) == ok(1, 2)
    last = tape.messages(domain="MarketPrice")[-1]
    assert (last.state.ok, last.fields["TRDVOL_1"]) == (True, 2)


def test_trades_of_a_recovering_book_come_at_once_and_each_loss_shows(tape):
    tape.join()
    tape.send(deal(11, 1))
    tape.lose(deal(12, 2))
    tape.send(deal(13, 3))
    tape.lose(deal(14, 4))
    tape.send(deal(15, 5), bust(1, 16, last_trade(), past_trade(5, "10", 5)))
    told = [*ok(1), "lost", *ok(3), "lost", *ok(5, 5)]
    assert rows(tape, "ALFA") == told
    tape.snapshot(1, 14, 103, future("ALFA"))
    assert (rows(tape, "ALFA"), tape.story()[-1]) == (told, "|")


def test_a_loss_among_the_trades_that_wait_for_their_symbol_shows_in_its_place(tape):
    tape.send(deal(11, 1))
    tape.lose(deal(12, 2))
    tape.send(deal(13, 3))
    tape.snapshot(1, 13, 102, future("ALFA"))
    assert rows(tape, "ALFA") == [*ok(1), "lost", *ok(3)]


@pytest.mark.parametrize(
    ("rest", "lines", "books"),
    [
        (None, "", [JOINED]),
        (orders(1, 13, flags=END), "", [JOINED, "Suspect"]),
        (orders(1, 13, delete(99, "B"), flags=END), "AB", [JOINED, "Suspect"]),
        (definition(1, 13, b"D", future("ALFA"), flags=END), "AB", [JOINED, "Closed"]),
    ],
    ids=["the capture ends", "its end is lost", "it contradicts the book", "it deletes the instrument"],
)
def test_a_transaction_whose_book_is_never_shown_still_gives_its_trade(tape, rest, lines, books):
    tape.join()
    tape.send(deal(11, 1, flags=BEGIN), orders(1, 12, delete(1, "B"), flags=0))
    if rest:
        tape.send(rest) if lines else tape.lose(rest)
    assert (rows(tape, "ALFA")[:1], tape.story()) == (ok(1), books)


def test_a_trade_whose_id_a_capture_never_defines_is_listed_under_the_id(tape):
    tape.send(deal(11, 1, instrument=77))
    assert rows(tape) == [("77", 1, "Ok")]


@pytest.mark.parametrize(("defined", "row"), [(True, ("GAMA", 1, "Ok")), (False, ("ALFA", 1, "Suspect"))])
def test_a_trade_under_an_id_that_may_have_been_dealt_again_waits_for_the_symbol(tape, defined, row):
    tape.join()
    tape.lose(definition(1, 11, b"D", future("ALFA")), definition(1, 1, b"A", future("GAMA")))
    tape.send(deal(2, 1))
    if defined:
        tape.snapshot(1, 2, 102, future("GAMA"))
    assert rows(tape) == ["lost", row]


def test_trades_past_the_bound_on_those_that_wait_are_a_loss_that_shows(tape, monkeypatch):
    monkeypatch.setattr(held, "MAX_HELD", 4)
    tape.send(*[deal(10 + size, size) for size in range(1, 7)])
    tape.snapshot(1, 16, 105, future("ALFA"))
    table = frames.trades(tape.source, "ALFA", arrow=True).to_pylist()
    assert [row["size"] for row in table if row["type"] == "Trade"] == [5, 6]
    assert any("were dropped" in (row["reason"] or "") for row in table)


def last_fields(tape, *names):
    fields = tape.messages(domain="MarketPrice")[-1].fields
    return [fields[name] for name in names]


def test_a_trade_has_the_ids_of_its_orders(tape):
    tape.join()
    tape.send(
        trades(1, 11, last_trade("10", 1, 1), struct.pack("<3qcqqH", 5, scaled("10"), 1, b"S", 61, 62, 0))
    )
    assert last_fields(tape, "BID_ORD_ID", "ASK_ORD_ID") == ["61", "62"]


def test_an_irregular_a_busted_and_an_added_trade_have_their_times_conditions_aggressors_and_orders(tape):
    def past(time, side, buyer, conditions):
        return struct.pack("<4qcqqH", 5, START + time, scaled("10"), 1, side, buyer, buyer + 1, conditions)

    def of(kind, date, time):
        return last_fields(
            tape, date, time, *[f"{kind}_{part}" for part in ("COND_N", "AGGRS", "BID_ID", "ASK_ID")]
        )

    day = datetime.date(2027, 1, 15)
    tape.join()
    leg = struct.pack("<3qcqqH", 5, scaled("10"), 1, b"S", 61, 62, SYNTHETIC | AUCTION)
    tape.send(trades(1, 11, last_trade(), leg))
    assert of("IRG", "IRGDATE", "IRGTIM_NS") == [day, omm.Time(8, 0, 0, 0, 0, 0), "SA", "S", "61", "62"]
    tape.send(correction(1, 12, last_trade(), past(1, b"B", 71, AUCTION), past(2, b"N", 81, 0)))
    assert of("CAN", "CAN_DATE", "CAN_TIM_NS") == [day, omm.Time(8, 0, 0, 0, 0, 1), "A", "B", "71", "72"]
    assert of("INS", "INSTRD_DT", "INSTIM_NS") == [day, omm.Time(8, 0, 0, 0, 0, 2), None, "N", "81", "82"]


def test_an_order_that_a_trade_has_changed_names_the_trade(tape):
    tape.join()
    tape.send(orders(1, 11, struct.pack("<cqq", b"U", 1, 555) + order(1, "B", "9", 2)[1]))
    (entry,) = tape.messages(domain="MarketByOrder")[-1].payload
    assert entry.value["TRADE_ID"] == "555"


def test_the_previous_day_has_its_last_trade_and_its_kind_of_settlement(tape):
    settled = struct.pack("<qc5qc", scaled(None), b"N", *[scaled(None)] * 4, scaled("10"), b"F")
    tape.join(yesterday=last_trade("10", 3, 9) + settled)
    size, date, time, kind = last_fields(tape, "PRV_TRDVOL", "PRV_TRD_DT", "PRV_TIM_NS", "PRV_SETL_T")
    assert (size, date, time, str(kind)) == (3, datetime.date(2027, 1, 15), omm.Time(8, 0, 0, 0, 0, 0), "FIN")
