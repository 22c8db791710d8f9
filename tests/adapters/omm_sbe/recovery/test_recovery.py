"""The kit's snapshot recovery, on a venue whose book is a single number."""

import random
import re
from typing import NamedTuple

import attrs
import pytest

from omm_sbe import kit
from omm_sbe.recovery.states import TRANSITIONS, RecoveryEvent, RecoveryState
from tests import ROOT


class Change(NamedTuple):
    position: int
    amount: int | None = 1  # None is a contradiction.


@attrs.define(kw_only=True)
class Snapshot(kit.Snapshot):
    total: int = 0


class Total(kit.Instrument):
    """The book is the sum of its changes, so a missing or a repeated change shows."""

    total = 0

    def __init__(self, name, recovery):
        super().__init__(name, recovery, kit.Listing(name, counts_orders=False))

    def load(self, snapshot):
        self.total = snapshot.total

    def apply(self, change):
        if change.amount is None:
            raise kit.Contradiction("it has no amount")
        self.total += change.amount

    def send(self, *changes):
        for change in changes:
            self.take(change)
            self.recovery.advance(change.position)

    @property
    def shown(self):
        return self.listing.by_price.state


@pytest.fixture
def recovery():
    made = kit.Recovery(backlog_limit=5)
    made.interrupt("Joined", 100)
    return made


@pytest.fixture
def book(recovery):
    return Total("A", recovery)


@pytest.fixture
def live(book):
    book.offer(Snapshot(position=99, total=10))
    return book


def test_the_page_shows_the_table():
    page = (ROOT / "docs/internals/venues.md").read_text("utf-8")
    head, _, *rows = re.search(r"^\| State \|.*?\n\n", page, re.M | re.S)[0].strip().splitlines()

    def cells(row):
        return [cell.strip(" `") for cell in row.split("|")[1:-1]]

    events = [RecoveryEvent[name] for name in cells(head)[1:]]
    shown = {
        RecoveryState[state]: {event: RecoveryState[to] for event, to in zip(events, ends, strict=True) if to}
        for state, *ends in map(cells, rows)
    }
    assert (shown, events) == (TRANSITIONS, list(RecoveryEvent))


def test_a_move_that_is_not_in_the_table_raises(book):
    with pytest.raises(RuntimeError, match=r"CATCH_UP cannot happen in RecoveryState\.WAITING"):
        book.move(RecoveryEvent.CATCH_UP)
    book.remove()
    with pytest.raises(RuntimeError, match="REMOVED"):
        book.doubt("Too late")
    assert book.recovery.instruments == book.recovery.recovering == {}


def test_a_snapshot_that_is_ahead_waits_for_the_feed_and_is_not_replaced_by_a_later_one(book):
    book.offer(Snapshot(position=101, total=10))
    book.offer(Snapshot(position=500, total=99))
    book.send(Change(100))
    assert not book.is_live
    book.send(Change(101), Change(102))
    assert (book.shown.ok, book.total, book.recovery.recovering) == (True, 11, {})


def test_an_old_snapshot_counts_only_when_a_loop_that_has_caught_up_repeats_it(book, recovery):
    for _ in range(3):
        book.offer(Snapshot(position=5, number=2))
    assert not book.is_live
    Total("B", recovery).offer(Snapshot(position=99))
    book.offer(Snapshot(position=6, number=3))
    assert not book.is_live
    book.offer(Snapshot(position=6, number=3))
    assert book.is_live


@pytest.mark.parametrize("doubt", ["gap", "loop gap"])
def test_what_the_loop_has_shown_does_not_outlast_a_gap(book, recovery, doubt):
    Total("B", recovery).offer(Snapshot(position=99))
    book.offer(Snapshot(position=5))
    recovery.interrupt("Lost", 200) if doubt == "gap" else recovery.run.distrust_loop()
    book.offer(Snapshot(position=5))
    assert not book.is_live


def test_a_copy_on_the_other_line_is_no_repeat():
    run, repeats = kit.Run(100, began=1000, copy_window=50), []
    run.advance(100, sent=2000)
    for sent in 900, 1000, 1049, 1050:
        run.compare("A", snapshot := Snapshot(position=5, sent=sent))
        repeats.append(snapshot.repeated)
    assert repeats == [False, False, False, True]


def test_after_a_contradiction_a_snapshot_must_have_that_change(live):
    live.send(Change(100), Change(101, None), Change(102))
    assert live.shown.text == "A message contradicts the book: it has no amount"
    live.offer(Snapshot(position=100, total=11))
    assert not live.is_live
    live.offer(Snapshot(position=101, total=20))
    assert (live.shown.ok, live.total, live.recovery.recoveries) == (True, 21, 1)


def test_a_contradiction_in_the_backlog_keeps_the_changes_after_it(book):
    book.send(Change(100), Change(101, None), Change(102), Change(103))
    book.offer(Snapshot(position=99))
    assert (book.shown.ok, book.floor) == (False, 101)
    book.offer(Snapshot(position=101, total=20))
    assert (book.shown.ok, book.total) == (True, 22)


def test_at_the_bound_recovery_waits_for_a_snapshot_that_has_the_dropped_changes(book, caplog):
    book.send(*map(Change, range(100, 108)))
    assert "recovery buffer is full" in caplog.text
    book.offer(Snapshot(position=104, total=5))
    assert not book.is_live
    book.offer(Snapshot(position=105, total=6))
    assert (book.is_live, book.total) == (True, 8)


@pytest.mark.parametrize("stops_first", [False, True])
def test_numbers_that_start_again_drop_the_floor_and_the_waiting_snapshot(live, recovery, stops_first):
    live.send(Change(100))
    live.offer(Snapshot(position=102, total=99))
    if stops_first:
        recovery.interrupt("Stopped", None)
    recovery.interrupt("Restarted", 1)
    recovery.advance(102)
    assert not live.is_live
    live.offer(Snapshot(position=1, total=3))
    assert (live.is_live, live.total) == (True, 3)


def test_a_hold_shows_suspect_and_forgets_nothing(live, recovery):
    late = Total("B", recovery)
    recovery.set_hold("Silent")
    late.offer(Snapshot(position=99))
    assert [(each.is_live, each.shown.text) for each in (live, late)] == [(True, "Silent")] * 2
    recovery.set_hold(None)
    assert [live.shown.ok, late.shown.ok] == [True, True]


@pytest.mark.parametrize("names_own_last_change", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_a_live_book_is_true_under_gaps_overflows_and_a_lagging_loop(seed, names_own_last_change):
    chance, recovery = random.Random(seed), kit.Recovery(backlog_limit=30)
    books = [Total(name, recovery) for name in "ABC"]
    history = [dict.fromkeys("ABC", (0, 0))]  # At each position, every book's total and its last change.
    lag, broken, looped = chance.choice((0, 3, 20)), True, 0

    def snapshot(book, position):
        total, last = history[position][book.id]
        return Snapshot(position=last if names_own_last_change else position, number=total, total=total)

    for position in range(1, 400):
        (book,) = chance.choices(books, (30, 10, 1))
        history.append(history[-1] | {book.id: (history[-1][book.id][0] + 1, position)})
        if position < 300 and chance.random() < 0.03:
            broken = True
        else:
            if broken:
                recovery.interrupt("Lost", position)
            broken = False
            book.send(Change(position, None if position < 300 and chance.random() < 0.02 else 1))
        if position % 7 == 0:
            looped = max(looped, position - chance.randint(0, lag))
            for each in chance.sample(books, 3):
                each.offer(snapshot(each, looped))
        if not broken:
            assert all(each.total == history[-1][each.id][0] for each in books if each.shown.ok)
    assert all(each.shown.ok for each in books)
