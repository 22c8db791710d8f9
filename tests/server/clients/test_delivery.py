"""A client that falls behind and catches up at random moments."""

import random

import pytest

import omm
from omm.server.clients import Client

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
