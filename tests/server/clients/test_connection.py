"""The states of a client's connection."""

import random
import socket

import pytest

import omm
from tests.support.waiting import until


def states(server):
    return [each.state for each in server.stats().clients]


def test_a_connection_past_the_limit_is_refusing_and_each_goes_when_its_peer_does(net, provider):
    server = net.server(provider, limits=omm.Limits(clients=1))
    with socket.create_connection(server.rssl_address.split(":")):
        with socket.create_connection(server.rssl_address.split(":")):
            until(lambda: states(server) == ["HANDSHAKING", "REFUSING"])
        until(lambda: states(server) == ["HANDSHAKING"])
    until(lambda: not states(server))


@pytest.mark.parametrize("seed", range(3))
def test_the_state_follows_any_run_of_logins_and_logouts(net, serve, provider, seed, caplog):
    chance, server = random.Random(seed), serve(provider)
    raw, state = net.client(server), "LOGGED_IN"
    messages = {
        "LOGGED_IN": omm.Request("desk", domain="Login", stream_id=1),
        "ANONYMOUS": omm.Close(domain="Login", stream_id=1),
        None: omm.Request("X", service_id=1, stream_id=5),
    }
    for barrier in range(10, 30):
        burst = chance.choices(list(messages), k=chance.randint(1, 5))
        raw.send(*map(messages.get, burst))
        raw.open(barrier, streaming=False)
        state = next(filter(None, reversed(burst)), state)
        assert states(server) == [state]
    assert not caplog.text


def test_a_request_that_reuses_the_id_of_a_stream_that_was_just_broken_is_answered(net, provider):
    raw = net.client(net.server(provider))
    raw.open(5)
    provider.feed.publish("Y", {"BID": 7})
    # The server can take no turn between the message that breaks the stream and the request.
    with provider.runtime.lock:
        provider.item.update({"BID": 10**40})
        raw.send(omm.Request("Y", service_id=1, stream_id=5))
    assert raw.nth(5, 1).state.closed
    assert raw.nth(5, 2).fields["BID"] == 7
