"""What a book needs before it is Ok: a loop that does not lag, and an id that is still its own."""

import gc
import tracemalloc

import pytest

import omm
from tests.adapters.omm_smallx.packets import (
    CYCLE_BEGIN,
    CYCLE_END,
    definition,
    delete,
    future,
    new,
    order,
    orders,
    packet,
    snapshot,
)
from tests.support.helpers import START, books, story

JOINED, BOOK = "5@9.00 | 7@11.00", (order(1, "B", "9", 5), order(2, "S", "11", 7))


def test_a_lagging_loop_is_not_believed_however_long_it_repeats(tape):
    tape.join()
    tape.lose(orders(1, 11, delete(1, "B")))
    for _ in range(30):
        tape.heartbeat(1)
        tape.snapshot(1, 10, 99, future("ALFA"), *BOOK, cycle=CYCLE_BEGIN)
        tape.snapshot(2, 20, 98, future("BETA"), cycle=CYCLE_END)
    assert (tape.story(), tape.story("BETA")) == ([JOINED, "Suspect"], ["|", "Suspect"])
    tape.snapshot(1, 11, 100, future("ALFA"), BOOK[1], cycle=CYCLE_BEGIN)
    tape.snapshot(2, 20, 98, future("BETA"), cycle=CYCLE_END)
    assert (tape.story()[2:], tape.story("BETA")[2:]) == (["| 7@11.00"], ["|"])


def test_a_lagging_cycle_does_not_delete_an_instrument_that_it_has_yet_to_show(tape):
    tape.join()
    tape.send(definition(3, 1, b"A", future("GAMA")))
    tape.lose(orders(1, 11, delete(1, "B")))
    for _ in range(3):
        tape.snapshot(1, 10, 99, future("ALFA"), *BOOK, cycle=CYCLE_BEGIN)
        tape.snapshot(2, 20, 99, future("BETA"), cycle=CYCLE_END)
    assert tape.story("GAMA") == ["|", "Suspect"]


@pytest.mark.parametrize("lagging", [False, True])
@pytest.mark.parametrize("reached", [1, 2, 10, 15], ids="the new one has sent {} messages".format)
def test_an_id_that_a_gap_deals_again_never_gives_the_old_symbol_the_new_book(tape, reached, lagging):
    tape.join()
    hidden = [orders(1, number) for number in range(2, reached + 1)]
    tape.lose(definition(1, 11, b"D", future("ALFA")), definition(1, 1, b"A", future("GAMA")), *hidden)
    tape.send(orders(1, reached + 1, new(50, "B", "3", 1)))
    if lagging:
        tape.snapshot(1, 10, 99, future("ALFA"), *BOOK)
    tape.snapshot(1, reached + 1, tape.next[b"I"] - 1, future("GAMA"), order(50, "B", "3", 1))
    assert (tape.story(), tape.story("GAMA")) == ([JOINED, "Suspect", "Closed"], ["1@3.00 |"])


@pytest.mark.parametrize("speaks", [False, True])
def test_messages_kept_for_an_ids_last_instrument_do_not_hold_up_its_next(tape, speaks):
    tape.join()
    tape.lose(orders(1, 11))
    tape.send(orders(1, 12))
    tape.lose(definition(1, 13, b"D", future("ALFA")), definition(1, 1, b"A", future("GAMA")))
    if speaks:
        tape.send(orders(1, 2))
    tape.snapshot(1, 1, 103, future("GAMA"))
    assert tape.story("GAMA") == ["|"]


def test_an_addition_under_an_id_whose_deletion_was_lost_starts_empty_and_ok(tape):
    tape.join()
    tape.lose(definition(1, 11, b"D", future("ALFA")))
    tape.send(definition(1, 1, b"A", future("GAMA")))
    assert (tape.story(), tape.story("GAMA")) == ([JOINED, "Suspect", "Closed"], ["|"])


def test_a_line_that_takes_over_from_its_dead_twin_shows_what_fell_between_them(tape):
    tape.send(lines="A")
    tape.snapshot(1, 10, 99, future("ALFA"), *BOOK, count=1, lines="A")
    tape.send(orders(1, 11, delete(1, "B")), lines="")
    tape.send(orders(1, 12, new(3, "S", "12", 1)), lines="B")
    tape.heartbeat()
    assert tape.story() == [JOINED, "Suspect"]


def test_two_channels_of_a_capture_may_use_one_id(tape):
    tape.join()
    tape.emit(("239.255.5.1", 30001), packet(b"I", 500, channel=2))
    for at in range(2):
        frames = snapshot(1, 3, 499, future("GAMA"), order(1, "B", "2", 2), count=1)
        tape.emit(("239.255.5.2", 30002), packet(b"S", 1 + at * len(frames), frames, channel=2))
    tape.send(orders(1, 11, delete(1, "B")))
    assert (tape.story(), story(books(tape.source, "GAMA"))) == ([JOINED, "| 7@11.00"], ["2@2.00 |"])
    with omm.Consumer(tape.source) as consumer:
        consumer.run()
        rows = consumer.snapshot(["*"], domain="ReferenceData")["*"].entries.values()
    assert {(row["SYMBOL"], row["SECURITY_ID"]) for row in rows} == {("ALFA", 1), ("BETA", 2), ("GAMA", 1)}


def test_a_recovered_book_has_the_time_of_its_own_last_message(tape):
    tape.join()
    later = orders(2, 21).replace(START.to_bytes(8, "little"), (START + 10**9).to_bytes(8, "little"))
    tape.lose(orders(1, 11))
    tape.send(later)
    tape.snapshot(1, 11, 100, future("ALFA"), *BOOK)
    assert tape.messages()[-1].fields["QUOTIM_MS"] == 8 * 3600_000


def test_deleted_instruments_leave_no_memory_behind_once_their_week_has_ended(wire):
    def held_after(weeks):
        for week in weeks:
            for number in range(1000 * week, 1000 * week + 50):
                wire.send(definition(number, 1, b"A", future(f"F{number}")))
                wire.send(definition(number, 2, b"D", future(f"F{number}")))
            wire.send(flags=1)
            wire.begin(week + 1)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    wire.join()
    tracemalloc.start()
    try:
        assert -held_after([1, 2]) + held_after(range(3, 9)) < 300 * 20
    finally:
        tracemalloc.stop()
