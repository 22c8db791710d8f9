"""Sequence resets (section 4.2)."""

import pytest

import omm
from tests.adapters.omm_smallx.packets import (
    BEGIN,
    INCARNATION_END,
    change,
    delete,
    future,
    order,
    orders,
    packet,
)

ALFA, JOINED = future("ALFA"), "5@9.00 | 7@11.00"


@pytest.mark.parametrize("number", [1, 11], ids=["numbered anew", "numbered on"])
def test_a_clean_end_keeps_the_books_ok_with_no_refresh(tape, number):
    tape.join()
    for _ in range(3):
        tape.send(flags=INCARNATION_END)
    tape.begin(2)
    tape.send(orders(1, number, delete(2, "S")))
    tape.send(orders(1, number + 1, delete(1, "B")))
    assert [type(message) for message in tape.messages()] == [omm.Refresh, omm.Update, omm.Update]
    assert tape.story() == [JOINED, "5@9.00 |", "|"]


def test_the_end_flag_may_come_on_a_packet_with_messages(tape):
    tape.join()
    tape.send(orders(1, 11, delete(2, "S")), flags=INCARNATION_END)
    tape.begin(2)
    tape.send(orders(1, 1, delete(1, "B")))
    assert tape.story() == [JOINED, "5@9.00 |", "|"]


def test_end_packets_repeated_for_minutes_serve_as_heartbeats(tape):
    tape.join()
    for _ in range(40):
        tape.send(flags=INCARNATION_END)
        tape.wait(5)
    tape.begin(2)
    tape.send(orders(1, 1, delete(2, "S")))
    assert tape.story() == [JOINED, "5@9.00 |"]


def test_after_a_clean_end_and_a_silent_weekend_the_books_need_no_snapshot(tape):
    tape.join()
    tape.send(flags=INCARNATION_END)
    tape.begin(2)
    tape.heartbeat(after=59 * 3600)
    assert tape.story() == [JOINED, "Suspect", JOINED]


def test_late_packets_of_the_old_incarnation_on_the_slower_line_change_nothing(tape):
    tape.join()
    late = [tape.send(orders(1, 11, delete(2, "S")), lines="A"), tape.send(flags=INCARNATION_END, lines="A")]
    tape.begin(2)
    late.append(tape.send(orders(1, 1, change(1, "B", "9", 1)), lines="A"))
    for payload in late:
        tape.raw(payload, lines="B")
    tape.send(orders(1, 2, change(1, "B", "9", 2)))
    assert tape.story() == [JOINED, "5@9.00 |", "1@9.00 |", "2@9.00 |"]


def test_the_new_incarnation_may_overtake_the_end_of_the_old(tape):
    tape.join()
    tape.raw(packet(b"I", 1, [orders(1, 1, delete(2, "S"))], incarnation=2), lines="A")
    tape.send(flags=INCARNATION_END, lines="B")
    assert tape.story() == [JOINED, "5@9.00 |"]


@pytest.mark.parametrize(("ended", "incarnation"), [(False, 2), (False, 200), (True, 3)])
def test_an_incarnation_that_no_end_announced_starts_from_scratch(tape, ended, incarnation):
    tape.join()
    tape.send(flags=INCARNATION_END if ended else 0)
    tape.begin(incarnation)
    tape.send(orders(1, 11, delete(2, "S")))  # Its number follows, but proves nothing.
    tape.heartbeat()
    assert f"incarnation {incarnation} with no clean end" in tape.messages()[-1].state.text
    tape.snapshot(1, 11, 1, ALFA, order(5, "B", "4", 1))
    assert tape.story() == [JOINED, "Suspect", "1@4.00 |"]


def test_a_loss_just_before_a_clean_end_is_not_forgotten(tape):
    tape.join()
    tape.send(orders(1, 11, delete(2, "S")), lines="")
    tape.send(flags=INCARNATION_END)
    tape.begin(2)
    tape.heartbeat()
    tape.send(orders(1, 1, change(1, "B", "9", 1)))
    assert tape.story() == [JOINED, "Suspect"]


def test_a_new_number_that_follows_the_old_by_chance_does_not_hide_a_gap(tape):
    tape.join()
    tape.send(flags=INCARNATION_END)
    tape.begin(2)
    tape.lose(*(orders(1, number, change(2, "S", "11", number)) for number in range(1, 11)))
    tape.send(orders(1, 11, change(1, "B", "9", 1)))
    assert tape.story() == [JOINED, "Suspect"]


def test_a_snapshot_with_the_old_incarnations_number_is_followed_by_message_one(tape):
    tape.begin(2)
    tape.send(orders(1, 1, change(1, "B", "9", 1)))
    tape.snapshot(1, 57, 0, ALFA, order(1, "B", "9", 5))
    assert tape.story() == ["1@9.00 |"]


def test_a_snapshot_with_the_old_incarnations_number_does_not_hide_later_messages(tape):
    tape.begin(2)
    tape.send(orders(1, 1, change(1, "B", "9", 1)), lines="")
    tape.send(orders(1, 2, change(1, "B", "9", 2)))
    for _ in range(2):
        tape.snapshot(1, 57, 0, ALFA, order(1, "B", "9", 5))
    assert tape.story() == []


@pytest.mark.parametrize("old_number", [1, 2])
def test_new_numbers_that_pass_a_snapshots_old_number_by_chance_do_not_hide_a_gap(tape, old_number):
    tape.begin(2)
    tape.send(orders(1, 1, delete(2, "S")), lines="")
    tape.send(orders(1, 2, change(1, "B", "9", 2)), orders(1, 3, change(1, "B", "9", 3)))
    tape.snapshot(1, old_number, 0, ALFA, order(1, "B", "9", 5), order(2, "S", "11", 7))
    tape.snapshot(1, 3, 3, ALFA, order(1, "B", "9", 3))
    assert tape.story() == ["3@9.00 |"]


def test_an_incarnation_that_ends_inside_a_transaction_is_not_clean(tape):
    tape.join()
    tape.send(orders(1, 11, delete(2, "S"), flags=BEGIN), flags=INCARNATION_END)
    assert tape.story() == [JOINED, "Suspect"]
