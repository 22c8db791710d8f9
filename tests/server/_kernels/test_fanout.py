"""A client is sent the same bytes through the native outlet, through the reference, and with no outlet at all."""

import contextlib
import random
import socket

import pytest

import omm
from omm.channels.rssl import Link, LinkOptions
from omm.server import _kernels
from omm.server._kernels import fanout
from omm.server.clients import client as client_module
from omm.server.gateway import Gateway, relay
from omm.server.protocols import RsslEndpoint, RsslProtocol, rssl

LIMITS = omm.Limits(backlog=12_000)


class Wire(Link):
    """A link that takes its queue when it is flushed, and keeps as many bytes unsent as it is told to."""

    held = 0

    @property
    def unsent(self):
        return self.held + self.framing.unsent


def played(seed, kernels, through_gateway, monkeypatch):
    """Return each client's messages, and whether it had been noted as having output at each flush."""
    monkeypatch.setattr(rssl, "Fanout", (kernels or fanout).Fanout)
    monkeypatch.setattr(client_module, "Outlet", (kernels or fanout).Outlet)
    if kernels is None:
        monkeypatch.setattr(RsslEndpoint, "open_outlet", lambda *_: None)
        monkeypatch.setattr(relay.Relay, "take", relay.Relay.on_event)
    chance, record, touched = random.Random(seed), [], set()
    with contextlib.ExitStack() as stack:
        provider = stack.enter_context(omm.Provider())
        feed = provider.add_service("FEED")
        items = {name: feed.publish(name, {"BID": 0, "ASK": 0}) for name in "AB"}
        registry, poll = provider.runtime.registry, lambda _steps: None
        if through_gateway:
            gateway = stack.enter_context(contextlib.closing(Gateway([provider], {}, LIMITS.message_size)))
            registry, poll = gateway.registry, gateway.poll
        protocol, clients = RsslProtocol(registry, LinkOptions()), []
        for number in range(3):
            link = Wire.accept(stack.enter_context(socket.socket()), 0.0)
            endpoint = RsslEndpoint(link, 0.0, protocol)
            client = client_module.Client(
                registry, endpoint, LIMITS, on_output=lambda n=number: touched.add(n)
            )
            client.session.receive(omm.Request("desk", domain="Login", stream_id=1))
            clients.append((client, link))
        for step in range(150):
            client, link = clients[number := chance.randrange(3)]
            name = chance.choice("AB")
            match chance.choice(["update"] * 4 + ["request", "request", "flush", "flush", "close", "state"]):
                case "update":
                    for _ in range(chance.choice([1, 1, 3, 3, 3, 30, 30, 300])):
                        price = "1E-20" if chance.random() < 0.002 else step
                        items[name].update({chance.choice(["BID", "ASK"]): price})
                case "request":
                    client.catch_up(0)
                    options = {"key_in_updates": chance.random() < 0.4, "pause": chance.random() < 0.1}
                    options["view"] = chance.choice([None, None, [22], [25]])
                    client.session.receive(omm.Request(name, service="FEED", stream_id=ord(name), **options))
                case "close":
                    client.session.receive(omm.Close(stream_id=ord(name)))
                case "state":
                    items[name] = feed.publish(name, {"BID": step, "ASK": step})
                case "flush":
                    messages = link.framing.take_queue()
                    assert number in touched or not messages
                    touched.discard(number)
                    record.append((number, messages, client.behind, client.merged_updates))
                    link.held = chance.choice([0, 0, 0, LIMITS.backlog - 200])
                    client.catch_up(2)
            poll(1)
    return record


@pytest.mark.parametrize("through_gateway", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_an_outlet_changes_nothing_that_a_client_is_sent(seed, through_gateway, monkeypatch):
    native, plain, general = (
        played(seed, each, through_gateway, monkeypatch) for each in (_kernels, fanout, None)
    )
    assert native == plain == general
    assert sum(len(messages) for _, messages, _, _ in native) > 100
