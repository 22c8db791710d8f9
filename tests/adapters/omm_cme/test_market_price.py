"""Trades, statistics and trading status."""

import datetime
import random
from decimal import Decimal

import pytest

import omm
from tests.adapters.omm_cme.packets import (
    BID,
    CHANGE,
    DELETE,
    NEW,
    book,
    daily_statistic,
    definition,
    entry,
    limits,
    reset,
    session_statistic,
    snapshot,
    status,
    trade,
    volume,
)
from tests.support.helpers import START

DAY = datetime.date(2027, 1, 14)


def updates(tape, name="1"):
    """After the first refresh, which names every field that they have."""
    refresh, *rest = tape.messages(name, "MarketPrice")
    assert all(set(each.fields) <= set(refresh.fields) for each in rest)
    return rest


def last_image(tape, name="1"):
    """That of an item which nobody watched until the capture had ended."""
    with omm.Consumer(tape.source) as consumer:
        consumer.run()
        return consumer.snapshot([name])[name].fields.to_dict()


def test_each_trade_is_an_update_and_the_last_of_an_event_has_the_volume(tape):
    tape.open()
    tape.send(trade("9", 2, flags=0), trade("8.5", 3, flags=0), volume(5))
    first, second = updates(tape)
    assert (first.update_type, second.update_type) == (omm.UpdateType.TRADE,) * 2
    wanted = {"TRDPRC_1": 9, "TRDVOL_1": 2, "TRADE_ID": "902", "TRADE_DATE": datetime.date(2027, 1, 15)}
    assert wanted.items() <= first.fields.to_dict().items()
    assert (first.fields["AGGRS_SID1"].number, "ACVOL_1" in first.fields, second.fields["ACVOL_1"]) == (
        2,
        False,
        5,
    )


def test_the_trades_of_one_event_keep_their_own_times(tape):
    tape.open()
    tape.send(*(trade("9", 2, flags=0, time=START + step * 10**6) for step in range(4)), volume(8))
    times = [each.fields["SALTIM_MS"] for each in updates(tape)]
    assert [time - times[0] for time in times] == [0, 1, 2, 3]


def test_a_trade_with_a_null_time_has_no_date(tape):
    tape.open()
    tape.send(trade("9", 2, time=2**64 - 1))
    (update,) = updates(tape)
    assert [update.fields[name] for name in ("TRDPRC_1", "TRADE_DATE", "SALTIM_MS")] == [9, None, None]


def test_a_statistic_with_a_null_id_makes_no_instrument(tape):
    tape.open()
    tape.send(volume(5, security=-(2**31)))
    lists = tape.messages("*known", "SymbolList")
    assert [row.key for each in lists for row in each.payload or ()] == ["1"]


def test_trades_flow_on_a_suspect_item_whose_book_is_not_known(tape):
    tape.options = tape.options.removesuffix("&start=empty")
    tape.send(trade("9", 2))
    refresh, update = tape.messages("1", "MarketPrice")
    assert (refresh.state.ok, refresh.fields["BID"], update.fields["TRDPRC_1"]) == (False, None, 9)


@pytest.mark.parametrize(
    ("message", "fields"),
    [
        (session_statistic(b"4", "9.5", flag=0), {"OPEN_PRC": Decimal("9.5")}),
        (session_statistic(b"4", "9", flag=5), {"IND_AUC": 9, "IND_AUCVOL": 4}),
        (session_statistic(b"7", "12"), {"HIGH_1": 12}),
        (session_statistic(b"8", "-1"), {"LOW_1": -1}),
        (session_statistic(b"N", "10"), {"BID_HIGH_1": 10}),
        (session_statistic(b"O", "10", action=DELETE), {"ASK_LOW_1": None}),
        (
            daily_statistic(b"6", "10", bits=3),
            {"SETTLE": 10, "SETL_TYPE": "FIN", "SETTLEDATE": DAY, "SETL_FLAGS": "Final Actual"}
            | {"SETTLE1": 10, "SETL1_DT": DAY, "SETTLE2": 10, "SETL2_DT": DAY},
        ),
        (daily_statistic(b"6", "10", bits=10), {"ALT_SETTLE": 10, "ALTSETLDAT": DAY}),
        (daily_statistic(b"W", "10"), {"FIXING_1": 10, "FIX_DATE": DAY}),
        (session_statistic(b"9", "4", flag=101), {"REPO_0830": 4}),
        (book(entry(NEW, b"x", 1, "9.5", 3)), {"BEST_BID1": Decimal("9.5"), "BEST_BSIZ1": 3}),
        (book(entry(DELETE, b"w", 1, "9.5", 3)), {"BEST_ASK1": None, "BEST_ASIZ1": None}),
        (daily_statistic(b"B", size=70), {"CLRD_VOL": 70, "VOL_DATE": DAY}),
        (daily_statistic(b"C", size=80), {"OPINT_1": 80, "OPINT_DATE": DAY}),
        (limits("20", None), {"UPLIMIT": 20, "LOLIMIT": None, "PRC_BAND": 0}),
        (trade("9", 2, action=DELETE), {"CAN_PRC": 9, "CAN_VOL": 2, "CAN_TRD_ID": "902"}),
        (trade("9", 2, action=CHANGE), {"INSPRC": 9, "INSVOL": 2, "INS_TRDID": "902"}),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_each_statistic_has_its_fields_whether_or_not_it_is_watched(tape, message, fields):
    tape.open()
    tape.send(message)
    assert [each.fields.to_dict() for each in updates(tape)] == [fields]
    assert fields.items() <= last_image(tape).items()


@pytest.mark.parametrize("seed", range(5))
def test_an_unwatched_item_ends_with_the_image_of_a_watched_one(tape, seed):
    dice = random.Random(seed)
    tape.open()
    for number in range(1, 60):
        price, action = str(number), dice.choice((NEW, CHANGE, DELETE))
        choices = (
            trade(price, number, action=action),
            volume(number),
            session_statistic(dice.choice((b"4", b"7")), price, dice.choice((0, 1, 5, 255)), action),
            daily_statistic(
                dice.choice((b"6", b"6", b"B", b"C")), price, number, dice.choice((0, 3, 7, 10, 128))
            ),
            limits(price, None),
            status(code=103, event=4),
        )
        tape.send(*dice.choices(choices, (5, 5, 10, 5, 5, 1)))
    watched = {}
    for message in tape.messages("1", "MarketPrice"):
        watched |= message.fields.to_dict()
    assert last_image(tape) == watched


def test_a_status_is_for_an_instrument_an_asset_or_a_group(tape):
    names = "ESA1", "ESA2", "ESB3", "NQA4", "5"
    tape.send(*(definition(number, name) for number, name in enumerate(names[:4], 1)))
    for number in range(1, 6):
        tape.open(number)
    tape.send(
        status(code=21, security=5),
        status(code=21),
        status(code=17, asset=b"ESA"),
        status(code=2, security=1),
    )
    assert [last_image(tape, name)["MKT_STATUS"] for name in names] == ["2", "17", "21", None, None]
    assert (last_image(tape)["TRD_STATUS"].strip(), last_image(tape)["HALT_REASN"]) == ("H", "Market event")


@pytest.mark.parametrize("levels", [[], [(BID, 1, 9, 5)]], ids=["agrees", "disproves the empty start"])
def test_a_snapshot_from_before_a_groups_status_does_not_undo_it(tape, levels):
    tape.send(definition(1, "ESH7"))
    tape.send(status(code=2))
    tape.loop(snapshot(1, 0, *levels))
    assert last_image(tape, "ESH7")["MKT_STATUS"] == "2"
    tape.loop(snapshot(2, 0, *levels))
    assert last_image(tape, "ESH7")["MKT_STATUS"] == "21"


@pytest.mark.parametrize("message", [status(code=103, event=4), reset()], ids=["new session", "reset"])
def test_the_sessions_statistics_are_cleared_and_the_others_stay(tape, message):
    tape.send(definition(1, "ESH7"))
    tape.send(trade("9", 2), volume(2), daily_statistic(b"6", "10"), status(flags=0))
    tape.send(message)
    image = last_image(tape)
    assert [image[name] for name in ("TRDPRC_1", "ACVOL_1", "SETTLE", "MKT_STATUS")] == [None, None, 10, "17"]


def test_each_kind_of_settlement_keeps_its_own_price(tape):
    tape.open()
    for price, bits in ("10.1", 3), ("11.1", 0), ("11", 4), ("12", 10):
        tape.send(daily_statistic(b"6", price, bits=bits))
    image = last_image(tape)
    assert [str(image[name]) for name in ("SETTLE1", "SETTLE2", "SETTLE", "ALT_SETTLE", "SETL_FLAGS")] == [
        *("10.1", "11.1", "11", "12", "Preliminary Theoretical Rounded")
    ]


def test_a_status_has_its_event_and_implied_matching_outlasts_that(tape):
    tape.send(definition(1, "ESH7"))
    tape.send(status(event=6), status(code=21, event=1))
    assert (last_image(tape)["TRD_EVENT"], last_image(tape)["IMP_QTE_ST"].strip()) == ("No cancel", "D")
