"""`start=empty` is the user's word, which a capture can disprove and which does not cover a late twin."""

import pytest

from tests.adapters.omm_cme.packets import (
    BID,
    CHANGE,
    DELETE,
    IMPLIED_BID,
    NEW,
    OFFER,
    book,
    definition,
    entry,
    reset,
    snapshot,
)

OPEN = "5@9 | 7@11"


def begin(tape, security, number, action=NEW, side=BID, **where):
    """Its first entry, which contradicts an empty book unless it is a new level."""
    tape.send(book(entry(action, side, 1, 9, 5, security=security, number=number)), **where)


def oks(tape, names):
    return [tape.state(name).ok for name in names]


@pytest.mark.parametrize("side", [BID, IMPLIED_BID])
def test_one_contradicted_book_puts_in_doubt_those_with_as_long_a_past(tape, side):
    begin(tape, 1, 900)
    begin(tape, 2, 3)
    begin(tape, 3, 1000, CHANGE, side)
    begin(tape, 4, 2000)
    begin(tape, 5, 3)
    assert oks(tape, "12345") == [False, True, False, False, True]
    assert tape.story("4") == []
    assert "contradicted start=empty" in tape.state().text


def test_after_two_only_a_book_with_no_past_is_ok(tape):
    begin(tape, 1, 1)
    begin(tape, 2, 3)
    begin(tape, 3, 1000, CHANGE)
    begin(tape, 4, 500, DELETE, channel=2)
    tape.settle(2)
    assert oks(tape, "12") == [True, False]


def test_a_book_with_no_entry_waits_for_one_that_shows_it_to_have_had_none(tape):
    begin(tape, 2, 1)
    tape.send(definition(1, "ESH7"))
    begin(tape, 3, 1000, CHANGE)
    begin(tape, 1, 1)
    assert tape.story() == ["|", "Suspect", "5@9 |"]


@pytest.mark.parametrize("proof", ["reset", "snapshot"])
def test_a_proof_takes_the_place_of_the_word(tape, proof):
    begin(tape, 1, 900)
    begin(tape, 3, 1000, CHANGE)
    tape.send(reset()) if proof == "reset" else tape.loop(snapshot(2, 900, (BID, 1, 9, 5), total=2))
    assert tape.story() == ["5@9 |", "Suspect", "|" if proof == "reset" else "5@9 |"]


def test_a_proved_book_outlasts_the_word(tape):
    begin(tape, 1, 900)
    tape.loop(snapshot(1, 900, (BID, 1, 9, 5), total=2))
    begin(tape, 3, 1000, CHANGE)
    assert tape.story() == ["5@9 |"]


@pytest.mark.parametrize("known", [False, True], ids=["of an instrument with no entry", "that differs"])
def test_a_snapshot_can_disprove_it(tape, known):
    tape.next[1] = 100
    begin(tape, 1, 900)
    if known:
        begin(tape, 2, 800)
    else:
        tape.send(definition(2, "NQH7"))
    tape.loop(snapshot(101 if known else 7, 800, (OFFER, 1, 11, 5), security=2, total=2))
    assert oks(tape, "12") == [False, known]


def take_over(tape, lost):
    """Line A dies, and line B is first heard after these many packets."""
    tape.next[1] = 100
    tape.open(lines="A")
    for _ in range(lost):
        begin(tape, 2, 1, lines="")
    tape.send(book(entry(NEW, OFFER, 1, 11, 7, security=2)), lines="B")
    tape.wait(0.1)
    tape.send(lines="B")


@pytest.mark.parametrize(("lost", "story"), [(0, ["| 7@11"]), (1, [])])
def test_a_line_that_may_be_a_twin_starts_no_book_empty_after_a_hole(tape, lost, story):
    take_over(tape, lost)
    assert tape.story("2") == story


def test_it_is_a_twin_once_it_has_an_entry_for_the_same_instrument(tape):
    tape.send(definition(1, "ESH7", channel=310), lines="A")
    take_over(tape, 1)
    tape.send(book(entry(DELETE, BID, 1, 9)), lines="B")
    assert (len(tape.stats()["feeds"]), tape.state().ok) == (1, False)
    tape.loop(definition(5, "ESM7", channel=310, total=1), channel=3)
    tape.send(reset(), lines="B")
    tape.open(5, lines="B")
    assert tape.story("ESM7")[-1] == OPEN


def test_a_twin_that_goes_on_with_no_hole_costs_nothing(tape):
    tape.open(lines="A")
    tape.send(book(entry(DELETE, BID, 1, 9)), lines="B")
    assert (len(tape.stats()["feeds"]), tape.story()) == (1, [OPEN, "| 7@11"])


def test_it_is_another_channel_once_the_first_goes_on_with_its_own_numbers(tape):
    tape.open()
    tape.next[2] = 500
    tape.open(2, channel=2)
    tape.settle(2)
    assert tape.story("2") == []
    tape.send()
    assert tape.story("1") == tape.story("2") == [OPEN]


@pytest.mark.parametrize(
    ("contradicted", "own", "ok"),
    [(100, 5, True), (100, 6, False), (900_000, 40, False), (5, 2, False), (5, 1, True)],
)
def test_a_disproved_start_covers_no_past_longer_than_the_opening_statistics(tape, contradicted, own, ok):
    begin(tape, 1, own)
    begin(tape, 2, contradicted, CHANGE)
    begin(tape, 3, own)
    assert oks(tape, "13") == [ok, ok]
