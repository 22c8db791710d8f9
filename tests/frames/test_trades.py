"""Which trades a frame has, and which of them are Ok."""

import datetime
from decimal import Decimal

import pytest

import omm
from omm import frames
from tests.adapters.omm_smallx.packets import definition, future, last_trade, trade, trades


def live_rows(provider, publish, **keywords):
    steps = [publish]
    provider.every(0.05, lambda: provider.item.watched and steps and steps.pop()())
    return frames.trades(provider, "X", seconds=0.4, arrow=True, **keywords).to_pylist()


@pytest.mark.parametrize("items", [(), ("GAMMA",)])
def test_a_trade_in_the_packet_that_adds_its_instrument_has_a_row(script, items):
    script.snapshots().wait(1).send(
        definition(3, 1, b"A", future("GAMMA")),
        *(trades(3, 1 + size, last_trade("9", size, size), trade(size, "9", size)) for size in (1, 2)),
    )
    rows = frames.trades(script.source, *items).query("type == 'Trade'")
    assert list(zip(rows["item"], rows["size"], rows.state, strict=True)) == [
        ("GAMMA", 1, "Ok"),
        ("GAMMA", 2, "Ok"),
    ]


def test_a_trade_is_ok_in_a_suspect_item_only_if_the_provider_vouches_for_it(provider):
    def publish():
        for code in "GapFill", "GapDetected", "None", "GapFill":
            provider.item.set_state(omm.State("Open", "Suspect", code, "no book"))
            provider.item.update({"TRDPRC_1": 1, "TRDVOL_1": 1}, update_type="Trade")

    rows = [f"{row['type']} {row['state']}" for row in live_rows(provider, publish)]
    assert rows == [
        *("State Ok", "Trade Ok"),
        *("State Suspect", "Trade Suspect", "Trade Suspect"),
        *("State Ok", "Trade Ok"),
    ]


def test_a_cancellation_has_its_own_time_or_none(provider):
    def publish():
        when = {"CAN_DATE": datetime.date(2026, 1, 5), "CAN_TIM_NS": omm.Time(14, 0, 3)}
        for more in when, {}:
            provider.item.update({"CAN_PRC": 1} | more, update_type="Correction")

    times = [row["time"] for row in live_rows(provider, publish) if row["type"] == "Cancel"]
    assert times == [datetime.datetime(2026, 1, 5, 14, 0, 3, tzinfo=datetime.UTC), None]


def test_a_live_price_that_does_not_fit_costs_its_row_alone(provider):
    def publish():
        for price in "1", "Infinity", "3":
            provider.item.update({"TRDPRC_1": price, "TRDVOL_1": 1}, update_type="Trade")

    rows = live_rows(provider, publish)[1:]
    assert [(row["state"], row["price"]) for row in rows] == [
        ("Ok", Decimal(1)),
        ("Suspect", None),
        ("Ok", 3),
    ]
    assert "Infinity" in rows[1]["reason"]
