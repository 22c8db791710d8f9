"""The kernel that makes an item's updates sends what its reference does."""

import random

import attrs
import pytest

from omm.model import Domain, FieldList, Request, Update, UpdateType
from omm.provider import _kernels
from omm.provider._kernels import updates
from omm.provider.item import Item
from omm.provider.stream import Flow, Stream, Terms


class OwnStream(Stream):
    def update(self, payload, update_type):
        self.send(Update("OWN", payload=payload))


def outcome(update, seed):
    """What is sent to streams of every kind, whose consumers may raise, or close streams in the middle."""
    chance, item, sent = random.Random(seed), Item(FieldList, "waiting"), []

    def send(message):
        sent.append([(type(value), value) for value in attrs.astuple(message, recurse=False)])
        if chance.random() < 0.1 and item.streams:
            closed = chance.choice(list(item.streams))
            closed.flow = Flow.CLOSED
            del item.streams[closed]
        if chance.random() < 0.05:
            raise OSError

    for number in range(chance.choice((0, 1, 1, 2, 6))):
        domain = chance.choice((Domain.MARKET_PRICE, Domain.MARKET_BY_PRICE, 200))
        request = Request("ITEM", domain=domain, service="FEED", service_id=7, stream_id=number + 3, filter=1)
        stream = chance.choice([Stream] * 5 + [OwnStream])(request, Terms(), send)
        stream.flow = chance.choice([*Flow] + [Flow.FLOWING] * 10)
        stream.view = chance.choice((None, None, None, frozenset([22]), frozenset([30])))
        stream.move_to(item.streams)
    for _ in range(6):
        payload = chance.choice((FieldList({22: 1, 25: 2}), FieldList({25: 2}), b"opaque", None))
        try:
            update(item, payload, chance.choice([*UpdateType, 1, 200, -1, "quote", None]))
        except Exception as error:
            sent.append(repr(error))
    return sent


def test_the_kernel_sends_what_its_reference_does():
    count = 0
    for seed in range(200):
        expected = outcome(updates.update, seed)
        assert outcome(_kernels.update, seed) == expected
        count += len(expected)
    assert count > 1000


@pytest.mark.parametrize("offer", [updates.offer, _kernels.offer])
@pytest.mark.parametrize("flow", [Flow.WAITING, Flow.FLOWING, Flow.HELD, Flow.STALE])
def test_changes_are_offered_only_to_the_taker_of_a_lone_stream_that_flows(offer, flow):
    item, taken, request = Item(FieldList, "waiting"), [], Request("ITEM")
    stream, other = (Stream(request, Terms(), taken.append, flow=flow) for _ in range(2))
    assert not offer(item, [], 1)
    stream.move_to(item.streams)
    assert not offer(item, [], 2)
    stream.taker = lambda changes, time: taken.append(time) or bool(changes)
    assert (offer(item, [], 3), offer(item, [None], 4)) == (False, flow is Flow.FLOWING)
    other.move_to(item.streams)
    assert not offer(item, [None], 5)
    other.end()
    stream.reissue(request)
    assert not offer(item, [None], 6)
    assert taken == ([3, 4] if flow is Flow.FLOWING else [])
