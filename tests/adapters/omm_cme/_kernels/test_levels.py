"""CME's native kernel against its reference, on sound and contradictory entries."""

import random
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest

from omm.native import why_plain
from omm_cme.protocol import CHANGE, DELETE, NEW, LevelEntry
from omm_sbe.market import PriceBook

reference = import_module("omm_cme._kernels.levels")
SIDES = b"0", b"1", b"E", b"F"


@pytest.fixture(scope="module")
def native():
    if reason := why_plain(Path(reference.__file__).parent):
        pytest.skip(reason)
    return import_module("omm_cme._kernels.levels_native")


class Book(PriceBook):
    """Writes down what each call of `publish` would show."""

    def publish(self, summary=None):
        self.seen.append(("book", self.time, list(self.bids), list(self.asks)))


class Instrument:
    def __init__(self, module, seen):
        self.rpt_seq = self.position = 0
        self.trades, self.seen = SimpleNamespace(open_event=[]), seen
        self.sides, books = {}, (Book(), Book())
        for at, kind in enumerate(SIDES):
            side = self.sides[kind] = module.NumberedSide(at % 2 == 0)
            side.book, side.depth = books[at // 2], 4
            side.book.seen, side.published = seen, side.book.asks if at % 2 else side.book.bids
        self.steady_sides = dict(self.sides)

    def send_trades(self):
        self.seen.append(("trades", self.trades.open_event.pop()))

    def begin_again(self, time):
        self.seen.append(("other", time))
        self.steady_sides = dict(self.sides)
        for side in self.sides.values():
            side.entries.clear()
            side.edits.clear()
            side.published.replace({})
            side.moved = side.rewritten = False
            side.deferred = None


def make_entry(chance, instruments):
    """Most entries fit the side. One in six has a member that may not."""
    id, kind = chance.randrange(2), chance.choice(SIDES)
    side = instruments[id].sides[kind]
    action = chance.choice((NEW, NEW, CHANGE, DELETE)) if side.entries else NEW
    at, step = chance.randrange(len(side.entries) or 1), 1 if side.descends else -1
    price = side.entries[at].price if side.entries else 0
    if action == NEW:
        price += step * 2 ** chance.randrange(40) if at == 0 else step
    members = [id, instruments[id].rpt_seq + 1, kind, action, at + 1, price, chance.randrange(9), 1]
    if chance.random() < 1 / 6:
        at = chance.randrange(8)
        members[at] = (
            b"J" if at == 2 else chance.choice((-1, 0, 1, 2, 3, 4, 5, 6, 2**70, None if at > 4 else 0))
        )
    return LevelEntry(*members)


def play(module, seed):
    chance, seen, in_event = random.Random(seed), [], {}
    kind = type("Instrument", (Instrument, module.SteadyInstrument), {})
    instruments = {id: kind(module, seen) for id in range(2)}
    for side in list(instruments[1].sides.values())[2:]:
        side.watchers = {}
    for position in range(400):
        entries = [make_entry(chance, instruments) for _ in range(chance.randrange(3))]
        module.take_steady(
            entries, instruments, in_event, position, lambda entry: seen.append(("left", entry))
        )
        for each in instruments.values():
            sides = [(s.entries[:], [*s.edits.items()], s.moved, s.rewritten) for s in each.sides.values()]
            seen.append(("state", each.rpt_seq, each.position, each in in_event, sides))
        if chance.random() < 0.1:
            instruments[0].trades.open_event.append(position)
        if chance.random() < 0.02:
            instruments[1].steady_sides, in_event[instruments[1]] = {}, None
        if chance.random() < 0.6:
            module.publish_steady(in_event, chance.choice((position, None)), Instrument.begin_again)
            assert not in_event
            for side in (side for each in instruments.values() for side in each.sides.values()):
                if side.watchers is None:
                    assert list(side.published) == [entry[5:] for entry in side.entries]
                else:
                    assert (side.deferred or [], list(side.published)) == (side.entries, [])
    return seen


@pytest.mark.parametrize("seed", range(10))
def test_events_are_applied_and_published_or_left_alike(native, seed):
    expected = play(reference, seed)
    assert play(native, seed) == expected
    assert {each[0] for each in expected} == {"state", "book", "trades", "left", "other"}


def test_a_tuple_that_is_no_entry_is_refused(native):
    with pytest.raises(TypeError):
        native.NumberedSide(True).apply((1, 2))
