"""A client that falls behind and catches up at random moments."""

import contextlib
import random

import pytest

import omm
from omm.server.clients import Client
from omm.server.gateway import Gateway

LIMITS = omm.Limits(backlog=1000)
NAMES = dict(enumerate("ABC", 5))


class Endpoint:
    """It keeps the client's images, and cannot encode a negative size."""

    peer, unsent, dictionary_parts = "a client", 0, None

    def __init__(self):
        self.link = self
        self.images = {stream_id: omm.Image() for stream_id in NAMES}
        self.awaited = set()

    def send(self, message):
        if (message.fields.get("BIDSIZE") or 0) < 0:
            raise omm.UsageError("a negative size")
        if message.stream_id in self.images:
            self.images[message.stream_id].apply(message)
        if getattr(message, "solicited", False) or (isinstance(message, omm.Status) and message.state.closed):
            self.awaited.discard(message.stream_id)

    def share(self, stream, update, key):
        self.send(key.applied_to(update, stream))

    def open_outlet(self, outlet, backlog):
        pass

    def forget(self, stream_id):
        pass


@pytest.mark.parametrize("seed", range(40))
def test_an_image_that_is_ok_is_true_and_every_request_is_answered_in_the_end(provider, seed):
    chance, endpoint = random.Random(seed), Endpoint()
    truth = {name: {"BIDSIZE": 0, "ASKSIZE": 0} for name in NAMES.values()}
    items = {name: provider.feed.publish(name, fields) for name, fields in truth.items()}
    client = Client(provider.runtime.registry, endpoint, LIMITS)
    terms = omm.ElementList({} if seed % 4 else {"SingleOpen": 0, "AllowSuspectData": 0})
    client.session.receive(omm.Request("desk", domain="Login", stream_id=1, attributes=terms))
    for step in range(1, 300):
        stream_id, name = chance.choice(list(NAMES.items()))
        match chance.choice(["update"] * 4 + ["state", "image", "request", "backlog", "catch up"]):
            case "update":
                change = {chance.choice(["BIDSIZE", "ASKSIZE"]): step if chance.random() < 0.95 else -1}
                truth[name] |= change
                items[name].update(change)
            case "state":
                items[name].set_state(omm.State("Open", chance.choice(["Ok", "Ok", "Suspect"])))
            case "image":
                items[name] = provider.feed.publish(name, truth[name])
            case "request":
                client.catch_up(0)
                endpoint.awaited.add(stream_id)
                client.session.receive(omm.Request(name, service="FEED", stream_id=stream_id))
            case "backlog":
                endpoint.unsent = chance.choice([0, LIMITS.backlog // 2, LIMITS.backlog + 1])
            case "catch up":
                client.catch_up(chance.randint(0, 2))
        for stream_id, image in endpoint.images.items():
            assert not image.state.ok or dict(image.fields) == truth[NAMES[stream_id]]
    endpoint.unsent = 0
    while client.can_catch_up:
        client.catch_up(1)
    assert not endpoint.awaited
    for stream_id in client.session.streams:
        assert dict(endpoint.images[stream_id].fields) == truth[NAMES[stream_id]]


@pytest.mark.parametrize("seed", range(20))
def test_through_a_gateway_a_book_in_parts_is_true_whenever_it_is_ok(net, provider, seed):
    chance, endpoint, truth = random.Random(seed), Endpoint(), dict.fromkeys("abcde", 0)
    feed, image = provider.add_service("BOOKS", ["MarketByPrice"]), endpoint.images[5]

    def rows(keys):
        return omm.Map([omm.MapEntry("Add", key, omm.FieldList({"ORDER_SIZE": truth[key]})) for key in keys])

    def publish():
        return feed.publish("X", rows(truth), domain="MarketByPrice", part_size=2)

    def send(message, send=endpoint.send):
        """The backlog may fill between any two parts."""
        send(message)
        if step < 200 and chance.random() < 0.1:
            endpoint.unsent = LIMITS.backlog + 1

    item, step, endpoint.send = publish(), 0, send
    gateway = net.stack.enter_context(contextlib.closing(Gateway([provider], {}, LIMITS.message_size)))
    client = Client(gateway.registry, endpoint, LIMITS)
    client.session.receive(omm.Request("desk", domain="Login", stream_id=1))
    for step in range(1, 220):
        match "catch up" if step >= 200 else chance.choice(["update"] * 3 + ["image", "request", "catch up"]):
            case "update":
                truth[key := chance.choice(list(truth))] = step
                item.update(rows([key]))
            case "image":
                truth[chance.choice(list(truth))] = step
                item = publish()
            case "request":
                endpoint.awaited.add(5)
                client.session.receive(omm.Request("X", domain="MarketByPrice", service="BOOKS", stream_id=5))
            case "catch up":
                endpoint.unsent = 0
                client.catch_up(1)
        if step >= 200 or chance.random() < 0.6:
            gateway.poll(1)
            sizes = {key.decode(): row["ORDER_SIZE"] for key, row in image.entries.items()}
            assert not image.state.ok or sizes == truth
    assert (image.state.ok, endpoint.awaited) == (True, set())
