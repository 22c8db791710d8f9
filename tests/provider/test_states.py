"""The state table, and a stream under any order of events."""

import random

import attrs
import pytest

import omm
from omm.domains.login import standby_message
from omm.lifecycle import next_state
from omm.provider import Item, ProviderSession, Registry
from omm.provider.stream import FLOW, Flow, FlowEvent
from tests import ROOT

LOGIN = omm.Request("desk", domain="Login", stream_id=1)
REQUEST = omm.Request("X", service="FEED", stream_id=5)


def test_the_internals_page_shows_the_table():
    rows = [["Flow", *(event.name for event in FlowEvent)]]
    for state, moves in FLOW.items():
        rows.append([state.name, *(moves[event].name if event in moves else "-" for event in FlowEvent)])
    lines = [f"| {' | '.join(row)} |" for row in rows]
    lines.insert(1, "|---" * len(rows[0]) + "|")
    assert "\n".join(lines) + "\n\n" in (ROOT / "docs/internals/provider.md").read_text("utf-8")


def test_an_event_that_the_table_lacks_raises():
    with pytest.raises(RuntimeError, match="IMAGE cannot happen"):
        next_state(FLOW, Flow.CLOSED, FlowEvent.IMAGE)


class Counters:
    """One item of two counters, and a session on it."""

    def __init__(self):
        self.values, self.sent, registry = {"BIDSIZE": 0, "ASKSIZE": 0}, [], Registry()
        self.item = Item(lambda: omm.FieldList(self.values), "Waiting")
        registry.add_service("FEED", "", ["MarketPrice"]).add(omm.Domain.MARKET_PRICE, "X", self.item)
        self.session = ProviderSession(registry, self.sent.append)
        self.session.receive(LOGIN)

    def count(self, name):
        self.values[name] += 1
        self.item.update(omm.FieldList({name: self.values[name]}), omm.UpdateType.QUOTE)


@pytest.mark.parametrize("seed", range(20))
def test_a_stream_that_is_not_held_always_has_the_true_image(seed):
    chance, feed, image = random.Random(seed), Counters(), omm.MarketPrice()
    session = feed.session

    def request():
        view = chance.choice([None, (30,), (30, 31)])
        session.receive(
            attrs.evolve(REQUEST, pause=chance.random() < 0.3, refresh=chance.random() < 0.3, view=view)
        )

    steps = [
        *[request, lambda: feed.count(chance.choice(list(feed.values)))] * 4,
        feed.item.refresh,
        lambda: session.receive(omm.Close(stream_id=5)),
        lambda: session.receive(attrs.evolve(LOGIN, pause=chance.random() < 0.3)),
        lambda: session.receive(attrs.evolve(standby_message(chance.random() < 0.3), stream_id=1)),
        lambda: [session.resend(stream, chance.random() < 0.5) for stream in list(session.streams.values())],
    ]
    for _ in range(150):
        chance.choice(steps)()
        for message in (each for each in feed.sent if each.stream_id == 5):
            image.apply(message)
        feed.sent.clear()
        stream = session.streams.get(5)
        assert list(feed.item.streams) == ([stream] if stream else [])
        if stream and feed.item.has_image:
            assert (stream.flowing, stream.wants_refresh) == (not stream.held, False)
            for name in ["BIDSIZE"] if stream.view == {30} else feed.values:
                assert stream.held or image[name] == feed.values[name]


def test_a_closed_stream_sends_nothing_and_leaves_its_id_to_the_next():
    feed = Counters()
    feed.item.refresh()
    feed.session.receive(REQUEST)
    old = feed.session.streams[5]
    feed.session.receive(omm.Close(stream_id=5))
    feed.session.receive(REQUEST)
    feed.sent.clear()
    old.refresh([omm.FieldList()], omm.State())
    old.status(omm.State("Closed", "Suspect"))
    old.miss()
    old.end()
    assert (feed.sent, old.is_open, feed.session.streams[5].flowing) == ([], False, True)


def test_a_closed_session_takes_no_login():
    feed = Counters()
    feed.session.close()
    feed.sent.clear()
    feed.session.receive(LOGIN)
    assert (feed.sent, feed.session.login) == ([], None)
