"""Loss on both lines with no retransmission, contradictions, and silence."""

import pytest

import omm
from omm_smallx import recovery
from tests.adapters.omm_smallx.packets import (
    BEGIN,
    END,
    change,
    delete,
    future,
    last_trade,
    new,
    order,
    orders,
    trade,
    trades,
    trading_status,
)

ALFA, JOINED = future("ALFA"), "5@9.00 | 7@11.00"
OF_BETA = trading_status(2, 21, b"O")


@pytest.mark.parametrize("domain", ["MarketByPrice", "MarketByOrder", "MarketPrice"])
def test_a_gap_names_the_lost_messages_and_a_snapshot_refreshes_the_same_handle(tape, domain):
    tape.join()
    tape.lose(orders(1, 11, delete(2, "S")), OF_BETA)
    tape.snapshot(1, 11, 101, ALFA, order(1, "B", "9", 5))
    _, status, refresh = tape.messages(domain=domain)
    assert status.state == omm.State("Open", "Suspect", "GapDetected", "Messages 100 to 101 were lost")
    assert (type(refresh), refresh.state.ok, refresh.solicited) == (omm.Refresh, True, False)
    assert tape.stats()["feeds"]["smallx 1 incremental"] == {"gaps": 1, "recoveries": 1}


def test_an_instrument_whose_next_message_follows_is_ok_again_with_no_snapshot(tape):
    tape.join()
    tape.lose(OF_BETA)
    tape.send(orders(1, 11, delete(2, "S")))
    tape.send(orders(2, 22, new(7, "B", "3", 1)))
    assert tape.story("ALFA") == [JOINED, "Suspect", JOINED, "5@9.00 |"]
    assert tape.story("BETA") == ["|", "Suspect"]


def test_an_untouched_instrument_loses_no_trade_to_the_gap(tape):
    tape.join()
    tape.lose(OF_BETA)
    tape.send(trades(1, 11, last_trade("11", 2, 3), trade(1, "11", 1), trade(2, "11", 2)))
    assert [message.fields["TRADE_ID"] for message in tape.messages(domain="MarketPrice")[-2:]] == ["1", "2"]


def test_a_transaction_whose_middle_was_another_instruments_survives_losing_it(tape):
    tape.join()
    tape.send(orders(1, 11, change(1, "B", "12", 5), flags=BEGIN))
    tape.lose(trading_status(2, 21, b"O", flags=0))
    tape.send(orders(1, 12, delete(2, "S"), flags=END))
    assert tape.story() == [JOINED, "Suspect", "5@12.00 |"]


def test_half_a_transaction_is_not_shown_when_its_end_is_lost(tape):
    tape.join()
    tape.send(orders(1, 11, change(1, "B", "12", 5), flags=BEGIN))
    tape.lose(orders(1, 12, delete(2, "S"), flags=END))
    for _ in range(2):
        tape.snapshot(1, 10, 99, ALFA, order(1, "B", "9", 5), order(2, "S", "11", 7))
    tape.send(orders(1, 13, new(3, "S", "13", 1)))
    tape.snapshot(1, 12, 101, ALFA, order(1, "B", "12", 5))
    assert tape.story() == [JOINED, "Suspect", "5@12.00 | 1@13.00"]


def test_a_snapshot_from_before_the_gap_does_not_end_it(tape):
    tape.join()
    tape.lose(orders(1, 11, delete(2, "S")))
    tape.snapshot(1, 10, 99, ALFA, order(1, "B", "9", 5), order(2, "S", "11", 7))
    assert tape.story() == [JOINED, "Suspect"]


@pytest.mark.parametrize("last_sequence", [40, 100], ids=["behind the line", "ahead of the line"])
def test_a_snapshot_received_before_a_gap_does_not_vouch_for_one_after_it(tape, last_sequence):
    tape.send()
    tape.snapshot(1, 10, last_sequence, ALFA, order(1, "B", "9", 5))
    tape.lose(OF_BETA, orders(1, 11, delete(1, "B")))
    tape.snapshot(1, 10, last_sequence, ALFA, order(1, "B", "9", 5))
    assert tape.story() == []


def test_a_skipped_instrument_message_number_is_a_gap(tape):
    tape.join()
    tape.send(orders(1, 12, delete(2, "S")))
    assert tape.story() == [JOINED, "Suspect"]
    assert tape.messages()[-1].state.text == "Message 12 of an instrument followed its message 10"


@pytest.mark.parametrize(
    "wrong",
    [new(1, "B", "8", 1), change(9, "B", "8", 1), delete(9, "B"), new(9, "X", "8", 1), new(9, "B", None, 1)],
    ids=["added twice", "unknown changed", "unknown deleted", "no side", "no price"],
)
def test_an_order_that_contradicts_the_book_makes_only_that_instrument_suspect(tape, wrong):
    tape.join()
    tape.send(orders(1, 11, delete(2, "S"), wrong))
    tape.snapshot(1, 11, 100, ALFA, order(1, "B", "9", 4))
    assert tape.story("ALFA") == [JOINED, "Suspect", "4@9.00 |"]
    assert tape.story("BETA") == ["|"]


def test_a_full_recovery_buffer_waits_for_a_later_snapshot(tape, monkeypatch, caplog):
    monkeypatch.setattr(recovery, "MAX_BACKLOG", 3)
    tape.send()
    for size in range(1, 9):
        tape.send(orders(1, 10 + size, change(1, "B", "9", size)))
    tape.snapshot(1, 10, 99, ALFA, order(1, "B", "9", 50))
    assert tape.story() == []
    assert "the recovery buffer is full" in caplog.text
    tape.snapshot(1, 17, 106, ALFA, order(1, "B", "9", 7))
    assert tape.story() == ["8@9.00 |"]


def test_heartbeats_keep_a_quiet_market_ok(tape):
    tape.join()
    for _ in range(10):
        tape.heartbeat(after=5)
    assert tape.story() == [JOINED]


def test_silence_takes_the_service_down_and_a_heartbeat_that_shows_no_loss_brings_it_back(wire):
    wire.join()
    wire.wait(16)
    assert wire.messages()[-1].state.text == "No packet on any incremental line for 15 seconds"
    assert not wire.session.directory.services["SMALLX"].up
    wire.heartbeat()
    assert wire.story() == [JOINED, "Suspect", JOINED]
    assert wire.session.directory.services["SMALLX"].up


def test_a_book_stays_suspect_after_a_silence_that_hid_a_message(tape):
    tape.join()
    tape.wait(16)
    tape.lose(orders(1, 11, delete(2, "S")))
    assert tape.story() == [JOINED, "Suspect"]


def test_an_item_that_is_still_recovering_stops_blaming_a_silence_that_has_ended(tape):
    tape.join()
    tape.lose(orders(1, 11, delete(2, "S")))
    tape.heartbeat(after=16)
    assert tape.messages()[-1].state.text == "Waiting for a snapshot"


def test_the_lost_tail_of_a_burst_is_shown_by_a_heartbeat_and_made_good_by_a_snapshot(tape):
    tape.join()
    for size in range(1, 2001):
        tape.send(orders(1, 10 + size, change(1, "B", "9", size)), lines="AB" if size <= 200 else "")
    tape.heartbeat()
    tape.wait(0.1)
    tape.snapshot(1, 2010, 2099, ALFA, order(1, "B", "9", 2000))
    assert tape.story()[-3:] == ["200@9.00 | 7@11.00", "Suspect", "2000@9.00 |"]
    assert tape.stats()["feeds"]["smallx 1 incremental"]["gaps"] == 1
