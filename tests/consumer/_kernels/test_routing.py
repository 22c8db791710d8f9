"""The routing kernel and its reference queue what the general router would, and leave all else untouched."""

import random
from collections import deque

import pytest

from omm.consumer import _kernels
from omm.consumer._kernels import deliver
from omm.consumer.settings import Settings
from omm.consumer.watchlist import Notifier, Stream, Subscription
from omm.consumer.watchlist.router import Router
from omm.domains.login import Secrets
from omm.model import Generic, Refresh, Request, Status, Update

ROUTERS = sorted({deliver.UpdateRouter, _kernels.UpdateRouter}, key=str)


class OwnUpdate(Update):
    pass


def subscription(chance, number):
    oddities = {"view": frozenset([22])}, {"observer": print}, {"callback": None}
    options = {"callback": print} | (chance.choice(oddities) if chance.random() < 0.1 else {})
    return Subscription(Request("ITEM"), closure=number, **options)


def world(seed):
    chance, streams = random.Random(seed), {}
    for number in range(3, 9):
        stream = streams[number] = Stream(number, Request(f"ITEM{number}", service="FEED"), id=number)
        listeners = [subscription(chance, (number, each)) for each in range(chance.choice((0, 1, 1, 1, 3)))]
        stream.listeners = dict.fromkeys(listeners) if len(listeners) > 1 else tuple(listeners)
        stream.dictionary = object() if chance.random() < 0.1 else None
    messages = [
        chance.choice([Update] * 20 + [OwnUpdate, Refresh, Status, Generic])(
            chance.choice((None, None, "", "OWN")),
            service=chance.choice((None, "OTHER", "OTHER")),
            stream_id=chance.choice([*streams] * 4 + [0, -3, 2**31 - 1]),
        )
        if chance.random() < 0.97
        else Request("ITEM", stream_id=3)
        for _ in range(40)
    ]
    return streams, messages, chance.random() < 0.5


def queued(events, messages):
    places = {id(message): place for place, message in enumerate(messages)}
    assert all(event.handle.subscription.closure is event.closure for event in events)
    return [(event.closure, places[id(event.message)]) for event in events]


def runs(router_class, seed):
    """Route each run of ordinary updates. Return where each run ended, with what was queued and the messages."""
    streams, messages, remote = world(seed)
    events, ends = deque(), [-1]
    router = router_class(streams, events, remote)
    while ends[-1] < len(messages):
        ends.append(router.route(messages, ends[-1] + 1) if ends[-1] + 1 < len(messages) else len(messages))
    return ends[1:], queued(events, messages), messages


@pytest.mark.parametrize("router_class", ROUTERS, ids=lambda each: each.__module__)
def test_a_run_of_updates_is_queued_as_the_general_router_would_queue_it(router_class):
    total = 0
    for seed in range(60):
        ends, events, after = runs(router_class, seed)
        streams, messages, remote = world(seed)
        expected = deque()
        general = Router(streams, None, Notifier(expected.append, Settings(), Secrets(())), remote)
        for place, message in enumerate(messages):
            assert place in ends or general.route(message) is None
        assert (events, after) == (queued(expected, messages), messages)
        total += len(events)
    assert total > 1000


def test_the_kernel_stops_where_its_reference_does():
    for seed in range(60):
        assert runs(_kernels.UpdateRouter, seed) == runs(deliver.UpdateRouter, seed)


@pytest.mark.parametrize("router_class", ROUTERS, ids=lambda each: each.__module__)
def test_what_is_not_a_message_ends_a_run(router_class):
    events = deque()
    router = router_class(world(0)[0], events, True)
    assert [router.route([junk], 0) for junk in (None, 3, b"update", Update)] == [0] * 4
    assert router.route([], 0) == 0
    assert not events
