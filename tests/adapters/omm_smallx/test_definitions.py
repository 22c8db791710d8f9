"""Instruments that come, change and go: their streams, the symbol list and reference data."""

import datetime
from decimal import Decimal

import pytest

import omm
from tests.adapters.omm_smallx.packets import (
    BEGIN,
    CYCLE_BEGIN,
    CYCLE_END,
    END,
    definition,
    delete,
    future,
    new,
    option,
    order,
    orders,
    spread,
)

ALFA, BETA, NEW = future("ALFA"), future("BETA"), future("NEW")
JOINED = "5@9.00 | 7@11.00"
PUT = option("ALFA P52.5", "ALFA", 1, b"P", "52.5")
CALENDAR = spread("ALFA-BETA", (1, "ALFA", 1, b"B"), (2, "BETA", 2, b"S"))


def symbol_lists(tape):
    """The names after each message of the symbol list, or None while it is Suspect."""
    names, ok, told = set(), False, []
    for message in tape.messages("*", "SymbolList"):
        if isinstance(message, omm.Refresh):
            names = set()
        ok = ok if isinstance(message, omm.Update) else message.state.ok
        for entry in message.payload or ():
            (names.remove if entry.action == omm.MapAction.DELETE else names.add)(entry.key)
        text = " ".join(sorted(names)) if ok else None
        if told[-1:] != [text]:
            told.append(text)
    return told


def reference(tape, name):
    (entry,) = tape.messages(name, 147)[0].payload
    return entry.value


def define(tape, line, terms):
    if line == "incremental":
        tape.join()
        tape.send(definition(3, 1, b"A", terms))
    else:
        tape.send()
        tape.snapshot(3, 1, 99, terms, count=1)


def opened_late(tape, name, domain=omm.Domain.MARKET_BY_PRICE):
    """The messages of a stream that is opened when the symbol list first names its item."""
    events = []
    with omm.Consumer(tape.source) as consumer:

        def on_list(event):
            if any(entry.key == name for entry in event.message.payload or ()):
                consumer.unregister_client(event.handle)
                consumer.register_client(omm.Request(name, domain=domain), events.append)

        consumer.register_client(omm.Request("*", domain="SymbolList"), on_list)
        consumer.run()
    return [event.message for event in events]


def test_the_symbol_list_follows_additions_and_deletions_without_turning_suspect(tape):
    tape.join()
    tape.send(definition(3, 1, b"A", NEW))
    tape.send(definition(2, 21, b"D", BETA))
    assert symbol_lists(tape) == ["ALFA BETA", "ALFA BETA NEW", "ALFA NEW"]


def test_the_symbol_list_is_not_ok_before_every_instrument_is_known(tape):
    tape.send()
    tape.snapshot(1, 10, 99, ALFA)
    assert symbol_lists(tape) == [None]


def test_an_unknown_item_waits_for_the_definitions_and_then_is_not_found(tape):
    tape.join()
    *waiting, last = tape.messages("NONE")
    assert {message.state.stream for message in waiting} == {omm.StreamState.OPEN}
    assert (last.state.closed, last.state.code) == (True, omm.StateCode.NOT_FOUND)


def test_an_instrument_added_during_the_day_starts_empty_and_ok(tape):
    tape.join()
    tape.send(definition(3, 1, b"A", NEW))
    tape.send(orders(3, 2, new(1, "B", "3", 1)))
    refresh, update = opened_late(tape, "NEW")
    assert (refresh.state.ok, len(refresh.payload)) == (True, 0)
    assert [entry.key for entry in update.payload] == [b"B.3.00"]


def test_an_instrument_added_with_orders_in_one_transaction_has_them_in_its_refresh(tape):
    tape.join()
    tape.send(definition(3, 1, b"A", NEW, flags=BEGIN))
    tape.send(orders(3, 2, new(1, "B", "3", 1), flags=END))
    (refresh,) = opened_late(tape, "NEW")
    assert (refresh.state.ok, len(refresh.payload)) == (True, 1)


def test_a_changed_definition_updates_the_reference_data_and_keeps_the_book(tape):
    tape.join()
    tape.send(definition(1, 11, b"M", future("ALFA", "Reworded", tick="0.005")))
    tape.send(orders(1, 12, delete(2, "S")))
    (entry,) = tape.messages("ALFA", 147)[-1].payload
    assert (entry.action, entry.key) == (omm.MapAction.UPDATE, 1)
    assert entry.value.to_dict() == {"INST_DESC": "Reworded", "PRC_TICK": Decimal("0.005")}
    assert tape.story()[-1] == "5@9.000 |"
    assert "Suspect" not in tape.story()


def test_a_changed_symbol_closes_the_old_item_and_the_list_is_suspect_until_the_new_is_known(tape):
    tape.join()
    tape.send(definition(1, 11, b"M", NEW))
    tape.snapshot(1, 11, 100, NEW, order(1, "B", "9", 5))
    assert tape.story() == [JOINED, "Suspect", "Closed"]
    assert symbol_lists(tape) == ["ALFA BETA", None, "BETA NEW"]


@pytest.mark.parametrize("domain", ["MarketByPrice", "MarketByOrder", "MarketPrice", 147])
def test_a_deleted_instrument_closes_its_streams(tape, domain):
    tape.join()
    tape.send(definition(1, 11, b"D", ALFA))
    state = tape.messages("ALFA", domain)[-1].state
    assert state == omm.State("Closed", "Suspect", "NotFound", "The venue deleted the instrument")


@pytest.mark.parametrize(("number", "last_sequence"), [(20, 99), (21, 100), (21, 101)])
def test_a_deleted_instrument_is_not_revived_by_the_cycle_under_way(tape, number, last_sequence):
    tape.send(definition(2, 21, b"D", BETA), orders(1, 11, new(1, "B", "9", 5)))
    tape.snapshot(2, number, last_sequence, BETA, cycle=CYCLE_BEGIN)
    tape.snapshot(1, 11, 101, ALFA, cycle=CYCLE_END)
    tape.snapshot(1, 11, 101, ALFA, count=1, cycle=CYCLE_BEGIN | CYCLE_END)
    assert symbol_lists(tape) == ["ALFA"]


def test_a_deleted_id_can_be_added_again(tape):
    tape.join()
    tape.send(definition(2, 21, b"D", BETA))
    tape.send(definition(2, 1, b"A", NEW))
    tape.lose(orders(2, 2, new(1, "B", "3", 1)))
    tape.snapshot(2, 2, 102, NEW, order(1, "B", "3", 1))
    last = opened_late(tape, "NEW")[-1]
    assert (last.state.ok, len(last.payload)) == (True, 1)


def test_a_deletion_lost_in_a_gap_is_learnt_from_a_whole_cycle(tape):
    tape.join()
    tape.lose(definition(2, 21, b"D", BETA))
    tape.snapshot(1, 10, 100, ALFA, count=1, cycle=CYCLE_BEGIN | CYCLE_END)
    assert tape.story("BETA") == ["|", "Suspect", "Closed"]
    assert symbol_lists(tape) == ["ALFA BETA", None, "ALFA"]


def test_a_cycle_that_lost_a_packet_deletes_nothing(tape):
    tape.join()
    tape.lose(orders(1, 11, delete(2, "S")))
    tape.snapshot(1, 11, 100, ALFA, count=3, cycle=CYCLE_BEGIN)
    tape.snapshot(2, 20, 100, BETA, count=3, lines="")
    tape.snapshot(3, 1, 100, NEW, count=3, cycle=CYCLE_END)
    assert tape.story("BETA") == ["|", "Suspect"]


def test_an_addition_lost_in_a_gap_is_not_hidden_by_the_count_of_an_older_cycle(tape):
    tape.join()
    tape.lose(definition(3, 1, b"A", NEW))
    tape.send(orders(1, 11, delete(2, "S")))
    tape.send(orders(2, 21, new(1, "B", "3", 1)))
    tape.snapshot(1, 10, 99, ALFA, cycle=CYCLE_BEGIN)
    tape.snapshot(2, 20, 99, BETA, cycle=CYCLE_END)
    tape.snapshot(3, 1, 100, NEW, count=3, cycle=CYCLE_BEGIN)
    assert symbol_lists(tape) == ["ALFA BETA", None, "ALFA BETA NEW"]


def test_a_message_of_an_undefined_instrument_puts_the_symbol_list_in_doubt(tape):
    tape.join()
    tape.send(orders(3, 5, new(1, "B", "3", 1)))
    tape.snapshot(3, 5, 100, NEW, count=3)
    assert symbol_lists(tape) == ["ALFA BETA", None, "ALFA BETA NEW"]


def test_reference_data_of_a_future(tape):
    tape.join()
    assert reference(tape, "ALFA").to_dict() == {
        **dict.fromkeys(("DSPLY_NAME", "PROV_SYMB", "SYMBOL"), "ALFA"),
        "SECURITY_ID": 1,
        "INSTR_TYPE": "FUTURE",
        "INST_DESC": "A future",
        "PROD_GRP": "SM75",
        "CFI_CODE": "FFICSX",
        "CURRENCY": "USD",
        "PRC_TICK": Decimal("0.01"),
        "MULTIPLIER": 100,
        "FST_TRD_DT": datetime.date(2026, 11, 16),
        "LSTTRDDATE": datetime.date(2027, 2, 13),
        "MATUR_DATE": datetime.date(2027, 2, 14),
        "EXPIR_DATE": datetime.date(2027, 2, 15),
        "EXPIR_CYCL": "M",
        "DELIV_TYPE": "Cash",
    }


@pytest.mark.parametrize("line", ["incremental", "snapshot"])
def test_reference_data_of_an_option(tape, line):
    define(tape, line, PUT)
    (entry,) = opened_late(tape, "ALFA P52.5", 147)[0].payload
    expected = {"INSTR_TYPE": "OPTION", "UN_SYMBOL": "ALFA", "UN_SEC_ID": 1, "PUTCALLIND": "PUT"}
    expected |= {"STRIKE_PRC": Decimal("52.5"), "LOT_SIZE_A": 100}
    expected |= {"EXPIR_CYCL": "W", "EXER_STYLE": "AM", "DELIV_TYPE": "Phys"}
    assert expected.items() <= entry.value.to_dict().items()


@pytest.mark.parametrize("line", ["incremental", "snapshot"])
def test_reference_data_of_a_spread_has_its_legs(tape, line):
    define(tape, line, CALENDAR)
    (entry,) = opened_late(tape, "ALFA-BETA", 147)[0].payload
    assert (entry.value["INSTR_TYPE"], entry.value["STRGY_TYPN"]) == ("MULTILEG", "FUTURES_CALENDAR")
    assert [leg.to_dict() for leg in entry.value["LEGS"]] == [
        {"LEG_ID": 1, "LEG_SYMBOL": "ALFA", "PROD_GRP": "SM75", "LEG_RATIO": 1, "LEG_SIDE": "B"},
        {"LEG_ID": 2, "LEG_SYMBOL": "BETA", "PROD_GRP": "SM75", "LEG_RATIO": 2, "LEG_SIDE": "S"},
    ]


def test_a_strategy_from_a_later_specification_is_given_by_its_number(tape):
    define(tape, "snapshot", spread("ODD", (1, "ALFA", 1, b"B"), strategy=40))
    assert reference(tape, "ODD")["STRGY_TYPN"] == "40"


def test_reference_data_of_all_instruments_is_keyed_by_the_venues_id(tape):
    tape.join()
    refresh = tape.messages("*", 147)[0]
    assert {entry.key: entry.value["SYMBOL"] for entry in refresh.payload} == {1: "ALFA", 2: "BETA"}
