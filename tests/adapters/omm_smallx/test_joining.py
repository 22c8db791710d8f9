"""The session algorithm of section 10: from a late join to Ok books."""

import pytest

import omm
from tests.adapters.omm_smallx.packets import (
    BEGIN,
    CYCLE_BEGIN,
    CYCLE_END,
    END,
    definition,
    future,
    new,
    order,
    orders,
    packet,
    snapshot,
    trading_status,
)

ALFA, BETA, BID = future("ALFA"), future("BETA"), order(1, "B", "9", 5)


def test_no_book_is_ok_without_a_snapshot(tape):
    tape.send(orders(1, 11, new(3, "B", "8", 1)))
    tape.heartbeat()
    assert tape.story() == ["Closed"]


@pytest.mark.parametrize("lines", ["A", "B", "AB"])
def test_a_late_join_gives_one_refresh_whichever_snapshot_lines_are_alive(tape, lines):
    tape.join(lines)
    tape.snapshot(1, 10, 99, ALFA, BID, order(2, "S", "11", 7), lines=lines)
    assert [type(message) for message in tape.messages()] == [omm.Refresh]
    assert tape.story() == ["5@9.00 | 7@11.00"]


def test_buffered_messages_are_dropped_up_to_the_snapshot_and_applied_after_it(tape):
    tape.send(orders(1, 10, new(1, "B", "9", 5)))
    tape.send(orders(1, 11, new(2, "B", "8", 1)))
    tape.snapshot(1, 10, 100, ALFA, BID)
    tape.send(orders(1, 12, new(3, "S", "12", 2)))
    assert tape.story() == ["5@9.00 1@8.00 |", "5@9.00 1@8.00 | 2@12.00"]


def test_a_snapshot_ahead_of_the_incrementals_is_not_applied_twice(tape):
    tape.send()
    tape.snapshot(1, 11, 101, ALFA, BID, order(2, "B", "8", 1))
    tape.send(orders(1, 10, new(1, "B", "9", 5)))
    tape.send(orders(1, 11, new(2, "B", "8", 1)))
    tape.send(orders(1, 12, new(3, "S", "12", 2)))
    assert tape.story() == ["5@9.00 1@8.00 |", "5@9.00 1@8.00 | 2@12.00"]


def test_a_snapshot_that_the_buffer_does_not_follow_is_passed_over(tape):
    tape.send(orders(1, 12, new(3, "S", "12", 2)))
    tape.snapshot(1, 10, 90, ALFA, BID)
    tape.snapshot(1, 10, 90, ALFA, BID)
    assert tape.story() == []


def test_a_quiet_instrument_turns_ok_when_a_second_snapshot_says_the_same(tape):
    tape.send()
    tape.snapshot(2, 20, 99, future("BETA"))
    tape.snapshot(1, 10, 40, ALFA, BID)
    assert tape.story() == []
    tape.snapshot(1, 10, 40, ALFA, BID)
    assert tape.story() == ["5@9.00 |"]


def test_a_stale_snapshot_is_never_shown(tape):
    tape.send()
    tape.snapshot(1, 10, 40, ALFA, BID)
    tape.snapshot(2, 20, 99, future("BETA"))
    tape.snapshot(1, 11, 95, ALFA, order(1, "B", "9", 4))
    tape.snapshot(1, 11, 95, ALFA, order(1, "B", "9", 4))
    assert tape.story() == ["4@9.00 |"]


def test_a_snapshot_may_name_the_channels_last_message_and_not_the_instruments(tape):
    tape.send(trading_status(2, 21, b"O"))
    tape.snapshot(1, 10, 100, ALFA, BID)
    assert tape.story() == ["5@9.00 |"]


@pytest.mark.parametrize("lost", range(6))
def test_a_snapshot_that_lost_a_packet_is_no_snapshot(tape, lost):
    frames = snapshot(1, 10, 99, ALFA, *(order(number, "B", "9", 1) for number in range(1, 7)))
    tape.send()
    tape.send(source=b"S")
    for at, frame in enumerate(frames):
        tape.send(frame, source=b"S", lines="" if at == lost else "AB")
    tape.send(source=b"S")
    tape.heartbeat()
    tape.snapshot(1, 11, 99, ALFA, order(1, "B", "9", 1))
    assert tape.story() == ["1@9.00 |"]


def test_a_snapshot_is_put_together_from_both_lines(tape):
    tape.send()
    for at, frame in enumerate(snapshot(1, 10, 99, ALFA, *(order(n, "B", "9", 1) for n in range(1, 7)))):
        tape.send(frame, source=b"S", lines="AB"[at % 2])
    assert tape.story() == ["6@9.00 |"]


def test_a_snapshot_of_another_incarnation_is_not_used(tape):
    tape.begin(2)
    tape.send()
    tape.raw(packet(b"S", 1, snapshot(1, 10, 0, ALFA, BID), incarnation=1), source=b"S")
    tape.snapshot(1, 10, 0, ALFA, order(1, "B", "9", 4))
    assert tape.story() == ["4@9.00 |"]


def test_a_snapshot_that_comes_inside_a_transaction_waits_for_its_end(tape):
    tape.send(orders(1, 11, new(2, "B", "8", 1), flags=BEGIN))
    tape.snapshot(1, 10, 99, ALFA, BID)
    tape.send(orders(1, 12, new(3, "S", "12", 2), flags=END))
    assert tape.story() == ["5@9.00 1@8.00 | 2@12.00"]


def test_the_snapshot_line_is_left_once_every_instrument_is_ok(wire):
    wire.send()
    wire.snapshot(1, 10, 99, ALFA, BID, cycle=CYCLE_BEGIN)
    assert wire.handler.wants("snapshot")
    wire.snapshot(2, 20, 50, BETA, cycle=CYCLE_END)
    assert wire.handler.wants("snapshot")
    wire.snapshot(2, 20, 50, BETA)
    assert not wire.handler.wants("snapshot")
    assert wire.handler.wants("incremental")


def test_the_snapshot_line_is_joined_for_a_gap_and_left_again(wire):
    wire.join()
    wire.lose(orders(1, 11, new(3, "B", "8", 1)))
    wire.heartbeat(after=2)
    assert wire.handler.wants("snapshot")
    wire.next[b"S"] += 5000
    wire.snapshot(1, 11, 100, ALFA, BID)
    wire.snapshot(2, 20, 100, BETA)
    assert not wire.handler.wants("snapshot")
    assert wire.stats()["feeds"]["smallx 1 snapshot"]["gaps"] == 0


def test_an_added_instrument_needs_no_snapshot_line(wire):
    wire.join()
    wire.send(definition(3, 1, b"A", future("NEW")))
    assert not wire.handler.wants("snapshot")


def test_two_channels_keep_their_own_numbers_and_gaps(tape):
    tape.raw(packet(b"I", 7, channel=2))
    tape.join()
    tape.raw(packet(b"S", 1, snapshot(3, 1, 6, future("OTHER"), BID, count=1), channel=2), source=b"S")
    tape.lose(orders(1, 11, new(3, "B", "8", 1)))
    tape.raw(packet(b"I", 7, [orders(3, 2, new(2, "S", "10", 1))], channel=2))
    assert tape.story("OTHER") == ["5@9.00 |", "5@9.00 | 1@10.00"]
    assert tape.story("ALFA")[-1] == "Suspect"


def test_an_addition_during_the_first_cycle_does_not_stand_in_for_another_instrument(tape):
    tape.next[b"I"] = 1
    tape.send()
    tape.snapshot(1, 0, 0, future("ALFA"), count=3, cycle=CYCLE_BEGIN)
    tape.send(definition(9, 1, b"A", future("NEW")))
    tape.snapshot(2, 0, 0, future("BETA"), count=3)
    tape.snapshot(3, 0, 0, future("GAMA"), count=4)
    assert tape.story("GAMA") == ["|"]
