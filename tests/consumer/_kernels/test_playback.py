"""A capture gives the same events through the playback kernel, its reference and the general driver."""

import random
from collections import deque
from decimal import Decimal
from types import SimpleNamespace

import pytest

import omm
from omm.channels import LocalChannel
from omm.consumer import _kernels, books
from omm.consumer._kernels import playback
from omm.consumer.connection import drivers
from omm.consumer.session import Session
from omm.consumer.settings import Settings
from omm.domains.level_changes import LevelChange, book_payload, time_summary
from omm.primitives import suspect
from omm.provider import Feed, Item, Registry


class Venue(Feed):
    """Each poll does a few seeded things to its items. In the end it finishes, fails or is interrupted."""

    live = ended = False

    def __init__(self, registry, seed):
        self.chance, self.polls, self.names = random.Random(seed), 0, ["LIST"]
        self.catalog = registry.add_service("FEED", "vendor", ["MarketPrice", "SymbolList"])
        self.items = [Item(omm.Map, "waiting")]
        self.items[0].refresh()
        self.catalog.add(omm.Domain.SYMBOL_LIST, "LIST", self.items[0])

    def poll(self, outbox):
        if self.ended:
            return
        self.polls += 1
        for _ in range(self.chance.choice((0, 1, 1, 1, 3))):
            self.act(self.chance.random())
        if self.polls == 60:
            if (error := self.chance.choice((None, None, OSError, KeyboardInterrupt))) is not None:
                raise error
            self.ended = True

    def act(self, luck):
        if luck < 0.1 or len(self.items) == 1:
            name, item = f"ITEM{len(self.items)}", Item(omm.FieldList, "waiting")
            self.catalog.add(omm.Domain.MARKET_PRICE, name, item)
            self.items.append(item)
            self.items[0].update(omm.Map([omm.MapEntry(omm.MapAction.ADD, name)]), omm.UpdateType.UNSPECIFIED)
            item.refresh()
        else:
            item = self.chance.choice(self.items[1:])
        if luck > 0.95:
            item.set_state(suspect("A gap"))
        elif luck > 0.9:
            item.refresh()
        else:
            item.update(omm.FieldList({22: self.polls}), omm.UpdateType.TRADE)

    def stats(self):
        return {}


def outcome(seed):
    registry, seen = Registry(), []
    venue = Venue(registry, seed)
    session = Session(LocalChannel(registry, [venue]), Settings(dictionary=registry.dictionary))

    def on_event(event):
        seen.append((venue.polls, str(event.message)))
        for entry in event.message.payload if isinstance(event.message.payload, omm.Map) else ():
            view = ["BID"] if venue.chance.random() < 0.2 else None
            session.register(omm.Request(entry.key, view=view), on_event)

    try:
        session.start()
        session.register(omm.Request("LIST", domain="SymbolList"), on_event)
        while not session.finished:
            try:
                if session.dispatcher.play(100, ()) is None:
                    session.step(None)
            except (OSError, KeyboardInterrupt, omm.SourceError) as error:
                seen.append(type(error))
        return seen, session.has_played
    finally:
        session.close()


@pytest.mark.parametrize("kernel", [playback, _kernels], ids=["reference", "in_use"])
def test_playback_gives_the_events_that_the_driver_would(monkeypatch, kernel):
    monkeypatch.setattr(drivers, "Playback", lambda *_: None)
    expected = [outcome(seed) for seed in range(12)]
    monkeypatch.setattr(drivers, "Playback", kernel.Playback)
    assert [outcome(seed) for seed in range(12)] == expected
    assert sum(len(seen) for seen, _ in expected) > 500
    assert {OSError, KeyboardInterrupt} <= {each for seen, _ in expected for each in seen}


class BookVenue(Feed):
    """Each poll makes a few seeded changes to books, which it offers before it makes an update."""

    live = ended = False

    def __init__(self, registry, seed):
        self.chance, self.datagrams, self.taken = random.Random(seed), 0, 0
        catalog = registry.add_service("FEED", "vendor", ["MarketByPrice"])
        self.items = [Item(lambda: book_payload([], None), "waiting") for _ in "ABC"]
        for name, item in zip("ABC", self.items, strict=True):
            catalog.add(omm.Domain.MARKET_BY_PRICE, name, item)
            item.refresh()

    def poll(self, outbox):
        while not (outbox or self.ended):
            self.datagrams += 1
            for _ in range(self.chance.choice((0, 1, 1, 1, 3))):
                self.act(self.chance.choice(self.items), self.chance.random())
            self.ended = self.datagrams == 300

    def act(self, item, luck):
        price, size, side = self.chance.randrange(4), self.chance.randrange(1, 3), self.chance.choice((1, 2))
        action = omm.MapAction.DELETE if luck < 0.3 else omm.MapAction.ADD
        changes = [LevelChange(action, bytes([side, price]), side, Decimal(price), Decimal(size))]
        if luck > 0.98:
            item.set_state(suspect("A gap"))
        elif luck > 0.92:
            item.refresh()
        elif item.offer(changes, self.datagrams):
            self.taken += 1
        else:
            item.update(book_payload(changes, time_summary(self.datagrams, False)), omm.UpdateType.QUOTE)

    def stats(self):
        return {}


def books_read(seed):
    """Each book and event with the capture's place at that time, while other handles come and go and dispatch."""
    registry, seen, chance, others = Registry(), [], random.Random(seed), []
    venue = BookVenue(registry, seed)
    session = Session(LocalChannel(registry, [venue]), Settings(dictionary=registry.dictionary))
    try:
        session.start()
        for book in books.BookReader(session, "AB", None, chance.choice((1, None))).read(None):
            seen.append((venue.datagrams, book))
            if (luck := chance.random()) < 0.04:
                request = omm.Request(chance.choice("ABC"), domain="MarketByPrice", refresh=luck < 0.02)
                others.append(
                    session.register(request, lambda e: seen.append((venue.datagrams, str(e.message))))
                )
            elif luck < 0.15 and others:
                session.unregister(others.pop())
            elif luck < 0.2:
                seen.append(session.dispatcher.play(100, ()))
        return seen, venue.taken
    finally:
        session.close()


@pytest.mark.parametrize("kernel", [playback, _kernels], ids=["reference", "in_use"])
def test_changes_that_a_reader_takes_give_the_books_of_their_updates_at_the_same_places(monkeypatch, kernel):
    monkeypatch.setattr(drivers, "Playback", lambda *_: None)
    expected = [books_read(seed)[0] for seed in range(30)]
    monkeypatch.setattr(drivers, "Playback", kernel.Playback)
    monkeypatch.setattr(books, "Collector", kernel.Collector)
    seen, taken = zip(*map(books_read, range(30)), strict=True)
    assert list(seen) == expected
    assert sum(taken) > 1000


def reading(kernel, seed):
    """What a reader yields, and what it leaves to Python, while all that it watches changes by chance."""
    chance, seen, pending, repairs, streams = random.Random(seed), [], deque(), {}, {"ITEM": None}
    session, states = SimpleNamespace(reading_stopped=False), ["Ok"] * 6 + ["Suspect"]

    def on_other(change, event):
        seen.append(("other", change, event.closure))
        return change and (change.state if change.state == "Ok" else None)

    callback = kernel.Collector(lambda message: message, pending, 2, repairs, on_other, None).on_event

    def play(most, served):
        assert served is pending
        for number in range(chance.randrange(most)):
            change = SimpleNamespace(state=chance.choice(states), number=chance.random())
            callback(omm.Event(None, number, chance.choice([change] * 80 + [None] * 20 + ["no change"])))
        match chance.randrange(60):
            case 0:
                streams.clear()
            case 1:
                session.reading_stopped = True
            case 2 | 3:
                repairs["handle"] = None
        return chance.choice([1] * 40 + [0, None])

    try:
        until = chance.choice((None, None, None, 0, 2**70))
        seen.extend(kernel.changes(play, 5, pending, streams, session, until))
    except AttributeError as error:
        seen.append(str(error))
    return seen, pending


def test_a_reader_takes_the_changes_that_it_would_on_the_reference():
    expected = [reading(playback, seed) for seed in range(200)]
    assert [reading(_kernels, seed) for seed in range(200)] == expected
    assert sum(len(seen) for seen, _ in expected) > 1000
