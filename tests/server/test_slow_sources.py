"""Clients that write faster than the gateway's source reads or answers."""

import gc
import socket

import pytest

import omm
from omm import Ack, Generic, Limits, NakCode, Post, Request
from omm.codecs.rwf import encode
from tests.server.rig import until

BULK = bytes(1 << 18)
COUNT = 60


@pytest.fixture
def source(monkeypatch):
    """It keeps the number of each post and generic message, and answers no post while `deaf`."""
    monkeypatch.setattr("omm.channels.tcp.connection.MAX_UNSENT", 4 << 20)

    def hear(message):
        if isinstance(message, Post | Generic):
            made.heard.append(message.seq_num)
            return not made.deaf
        return True

    with omm.Provider(on_post=lambda *_: None, on_message=hear) as made:
        made.heard, made.deaf = [], False
        made.add_service("FEED").publish("X", {"BID": 1})
        yield made


def gateway(net, source, **options):
    server = net.server(f"rssl://{net.server(source).rssl_address}", users=lambda _login: True, **options)
    session = server._loop.backend._upstreams[0].session
    session._failover.watched()[0].reader().setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)
    clients = net.client(server), net.client(server)
    for raw in clients:
        assert raw.open(5).state.ok
    return server, session, *clients


def bulk(kind, number):
    if kind is Request:
        return Request("X", service_id=1, stream_id=10 + number, identifier=number, payload=BULK)
    return kind(stream_id=5, seq_num=number, payload=BULK)


@pytest.mark.parametrize("kind", [Post, Generic, Request])
def test_a_flood_waits_for_the_source_and_costs_nobody_their_items(net, source, kind):
    server, session, greedy, other = gateway(net, source)
    with source._lock:  # Its server reads nothing meanwhile.
        greedy.send(*(bulk(kind, number) for number in range(COUNT)))
        greedy.until(lambda: len(greedy.got) > 2 or server._loop._held)
        other.sync()
        assert session.stats()["connection"]["unsent_bytes"] < 2 << 20
    if kind is Request:
        assert greedy.nth(10 + COUNT - 1).state.ok
    else:
        greedy.until(lambda: len(source.heard) == COUNT)
        assert source.heard == list(range(COUNT))
    other.sync()
    assert [each.state.ok for each in other.on(5)] == [True]
    assert session.stats()["connection"]["failures"] == 0


def test_clients_take_turns_at_the_source(net, source):
    server, _, greedy, other = gateway(net, source)
    with source._lock:
        greedy.send(*(bulk(Post, number) for number in range(COUNT)))
        greedy.until(lambda: server._loop._held)

        def held():  # The kernel may have taken more of the flood since, which lets a post through.
            other.send(Post(stream_id=5, seq_num=COUNT))
            other.step()
            return len(server._loop._held) == 2

        until(held, greedy.step)
    greedy.until(lambda: COUNT - 1 in source.heard)
    assert COUNT in source.heard
    assert source.heard[-1] == COUNT - 1


def test_a_client_does_not_wait_for_a_source_for_ever(net, source, caplog):
    _, _, greedy, other = gateway(net, source, limits=Limits(stall_timeout=0.05))
    with source._lock:
        greedy.send(*(bulk(Post, number) for number in range(COUNT)))
        greedy.wait_closed()
        other.sync()
    assert "its source has had no room for its message" in caplog.text


def test_posts_that_wait_for_acknowledgements_are_counted_and_their_payloads_not_kept(net, source):
    _, _, greedy, other = gateway(net, source, limits=Limits(posts=2), post_timeout=3600)
    source.deaf = True
    greedy.send(*(Post(stream_id=5, post_id=each, ack=True, payload=b"kept?") for each in (1, 2, 3)))
    refusal = greedy.nth(5, kind=Ack)
    assert (refusal.ack_id, refusal.nak_code) == (3, NakCode.NO_RESOURCES)
    until(lambda: len(source.heard) == 2)
    source.deaf = False
    for number in range(1, 5):
        assert not other.ask(Post(stream_id=5, post_id=number, ack=True)).nak_code
    gc.collect()
    assert not [each for each in gc.get_objects() if type(each) is Post and each.payload == b"kept?"]
    greedy.send(omm.Close(stream_id=5))
    greedy.open(6)
    assert not greedy.ask(Post(stream_id=6, post_id=4, ack=True)).nak_code


def test_a_post_that_its_key_makes_too_large_for_the_source_is_refused(net, source):
    _, session, greedy, _ = gateway(net, source)
    post = Post(stream_id=5, post_id=1, ack=True, payload=b"")
    post.payload = bytes(Limits().message_size - len(encode(post)))
    assert greedy.ask(post).nak_code == NakCode.DENIED_BY_SRC
    post.payload = post.payload[100:]
    assert not greedy.ask(post).nak_code
    assert session.stats()["connection"]["failures"] == 0
