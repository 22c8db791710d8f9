"""A channel that sends nothing but heartbeats turns Ok wherever its snapshots prove that nothing is missing."""

import pytest

from tests.adapters.omm_smallx.packets import CYCLE_BEGIN, CYCLE_END, definition, future, order, orders

BOOK = order(1, "B", "9", 5)


@pytest.mark.parametrize("none", [0, -1, -(2**63)])
def test_an_incarnation_that_has_had_no_message_needs_one_snapshot(tape, none):
    tape.begin(2)
    tape.send()
    tape.snapshot(1, 0, none, future("ALFA"), BOOK, count=1)
    assert tape.story() == ["5@9.00 |"]


def cycles_of_beta(tape, last_sequence):
    for _ in range(4):
        tape.heartbeat(1)
        tape.snapshot(2, 20, last_sequence, future("BETA"), count=1, cycle=CYCLE_BEGIN | CYCLE_END)


def test_a_cycle_that_lacks_an_instrument_for_each_lost_message_does_not_lag(tape):
    tape.join()
    tape.lose(definition(1, 11, b"D", future("ALFA")))
    cycles_of_beta(tape, 99)
    assert (tape.story()[1:], tape.story("BETA")) == (["Suspect", "Closed"], ["|", "Suspect", "|"])


def test_a_deletion_does_not_account_for_two_lost_messages(tape):
    tape.join()
    tape.lose(definition(1, 11, b"D", future("ALFA")), orders(2, 21))
    cycles_of_beta(tape, 99)
    assert tape.story("BETA") == ["|", "Suspect"]


def test_a_cycle_from_before_an_addition_does_not_show_a_deletion(tape):
    tape.send()
    cycles_of_beta(tape, 99)
    tape.send(definition(1, 1, b"A", future("ALFA")))
    tape.lose(orders(2, 21))
    cycles_of_beta(tape, 99)
    assert (tape.story(), tape.story("BETA")) == (["|", "Suspect"], ["|", "Suspect"])
