"""What a book needs before it is Ok: a loop that does not lag, a known depth, and an id that is still its own."""

import pytest

import omm
from tests.adapters.omm_trfx.packets import delete, incremental, level, new
from tests.support.helpers import START

BOOK, JOINED = (level("B", "1.1", 5), level("S", "1.5", 7)), "5@1.1 | 7@1.5"


def test_a_lagging_loop_is_not_believed_however_long_it_repeats(tape):
    tape.join()
    tape.lose(incremental(1, 11, delete("B", "1.1")))
    for _ in range(30):
        tape.wait(1)
        tape.send()
        tape.snapshot(1, 10, 100, *BOOK)
        tape.snapshot(2, 20, 100)
    assert (tape.story(), tape.story("JPY=")) == ([JOINED, "Suspect"], ["|", "Suspect"])
    tape.snapshot(1, 11, 101, BOOK[1])
    tape.snapshot(2, 20, 100)
    assert (tape.story()[2:], tape.story("JPY=")[2:]) == (["| 7@1.5"], ["|"])


def test_a_snapshot_that_came_while_the_loop_lagged_is_not_used_later(tape):
    tape.send(incremental(2, 20))
    for _ in range(2):
        tape.snapshot(1, 9, 7, *BOOK)
    tape.snapshot(2, 20, 100)
    tape.define(1, "EUR/USD")
    assert tape.story() == []


@pytest.mark.parametrize("depth", [0, 1], ids=["none is given", "a snapshot disproves it"])
def test_with_no_known_depth_a_book_is_ok_only_as_deep_as_a_snapshot_has_shown(tape, depth):
    tape.join(level("B", "1.1", 5), level("B", "1.0", 4), depth=depth)
    tape.send(incremental(1, 11, new("B", "1.2", 1), delete("B", "1.0")))
    tape.send(incremental(1, 12, new("B", "1.3", 1)))
    assert tape.story() == ["5@1.1 4@1.0 |", "1@1.2 5@1.1 |", "Suspect"]
    tape.snapshot(1, 12, 102, level("B", "1.3", 1), level("B", "1.2", 1))
    assert tape.story()[3:] == ["1@1.3 1@1.2 |"]


@pytest.mark.parametrize("gap", [True, False])
@pytest.mark.parametrize(("symbol", "name"), [("GBP/USD", "GBP="), ("EUR/USD", "EUR=")])
def test_a_book_whose_numbers_have_gone_back_waits_for_its_definition(tape, gap, symbol, name):
    tape.join()
    (tape.lose if gap else tape.send)(incremental(1, 1, new("B", "2.5", 1)))
    for _ in range(3):
        tape.snapshot(1, 1, 101, level("B", "2.5", 1), time=START + 1)
    assert tape.story() == [JOINED, "Suspect"]
    tape.define(1, symbol)
    tape.snapshot(1, 1, 101, level("B", "2.5", 1), time=START + 1)
    assert tape.story(name)[-1] == "1@2.5 |"
    assert ("1@2.5 |" in tape.story()) == (name == "EUR=")


@pytest.mark.parametrize("deleted", [True, False])
def test_a_late_snapshot_of_an_ids_last_pair_is_not_the_book_of_its_next(tape, deleted):
    tape.join()
    if deleted:
        tape.define(1, "EUR/USD", "D")
    tape.define(1, "GBP/USD", "A")
    tape.snapshot(1, 10, 100, *BOOK)
    assert tape.story("GBP=") == []
    tape.snapshot(1, 0, 100, time=0)
    assert tape.story("GBP=") == ["|"]


def test_a_line_that_takes_over_from_its_dead_twin_shows_what_fell_between_them(tape):
    tape.define(1, "EUR/USD", lines="A")
    tape.send(incremental(2, 20), lines="A")
    tape.snapshot(1, 10, 100, *BOOK, lines="A")
    tape.send(incremental(1, 11, delete("B", "1.1")), lines="")
    tape.send(incremental(1, 12, new("S", "1.4", 1)), lines="B")
    tape.settle()
    tape.snapshot(1, 11, 101, BOOK[1], lines="B")
    assert tape.story() == [JOINED, "Suspect", "| 1@1.4 7@1.5"]


def test_a_recovered_book_has_the_time_of_its_own_last_change(tape):
    tape.begin()
    tape.send(incremental(2, 21, new("B", "150", 1), time=START + 3 * 10**9))
    tape.snapshot(1, 10, 101, *BOOK, time=START + 123)
    assert tape.image().fields["QUOTIM_NS"] == omm.Time(8, 0, 0, 0, 0, 123)


def test_the_books_are_said_to_be_conflated(tape):
    tape.join()
    with omm.Consumer(tape.source) as consumer:
        assert consumer.services["TRFX_MDFD_Standard"].qos == (tape.image().qos,)
    assert tape.image().qos.rate == omm.Rate.JIT_CONFLATED


def test_the_heartbeats_before_a_captures_first_incremental_are_part_of_the_run(tape):
    tape.define(1, "EUR/USD")
    tape.send()
    tape.snapshot(1, 10, 100, *BOOK)
    for _ in range(3):
        tape.send()
    tape.send(incremental(1, 11, delete("B", "1.1")))
    assert tape.story() == [JOINED, "| 7@1.5"]


PAIRS = "EUR/USD", "USD/JPY", "EUR/GBP", "USD/CHF"


def turns_of_definitions(tape, lost):
    """One turn for each entry, which loses the definition of that pair."""
    for missing in lost:
        for security, symbol in enumerate(PAIRS):
            tape.wait(0.1)
            tape.define(security, symbol, lines="" if security == missing else "AB")


def test_a_list_is_not_whole_while_every_turn_loses_the_same_pair(tape):
    turns_of_definitions(tape, [2] * 200)
    assert not tape.image("*", "SymbolList").state.ok


def test_runs_of_definitions_that_overlap_to_cover_a_turn_prove_the_list(tape):
    turns_of_definitions(tape, [2, 1, 0, 3, 2, 1, 0])
    refresh = tape.messages("*", "SymbolList")[0]
    assert (refresh.state.ok, len(refresh.payload)) == (True, 4)


def test_a_clock_that_is_set_forward_just_after_a_lost_definition_closes_no_pair(tape):
    turns_of_definitions(tape, [None, None, None, 0])
    tape.wait(10)
    turns_of_definitions(tape, [None, None])
    assert not any(each.state.closed for each in tape.messages("CHF="))
