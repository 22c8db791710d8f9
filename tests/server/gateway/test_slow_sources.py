"""Clients that write faster than the gateway's source reads or answers."""

import gc

import pytest

import omm
from omm import Ack, Generic, Limits, NakCode, Post, Request
from omm.channels import split_address
from omm.codecs.rwf import encode
from tests.server.rig import shrink_send_buffer
from tests.support.waiting import until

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
    address = net.server(source).rssl_address
    server = net.server(f"rssl://{address}", users=lambda _login: True, **options)
    shrink_send_buffer(split_address(address))
    clients = net.client(server), net.client(server)
    for raw in clients:
        assert raw.open(5).state.ok
    return server, *clients


def count_waiting(server):
    return sum(each.state == "WAITING_FOR_SOURCE" for each in server.stats().clients)


def bulk(kind, number):
    if kind is Request:
        return Request("X", service_id=1, stream_id=10 + number, identifier=number, payload=BULK)
    return kind(stream_id=5, seq_num=number, payload=BULK)


@pytest.mark.parametrize("kind", [Post, Generic, Request])
def test_a_flood_waits_for_the_source_and_costs_nobody_their_items(net, source, kind):
    server, greedy, other = gateway(net, source)
    with source.runtime.lock:  # Its server reads nothing meanwhile.
        greedy.send(*(bulk(kind, number) for number in range(COUNT)))
        greedy.until(lambda: len(greedy.got) > 2 or count_waiting(server))
        other.sync()
        assert server.stats().sources[0].connection["unsent_bytes"] < 2 << 20
    if kind is Request:
        assert greedy.nth(10 + COUNT - 1).state.ok
    else:
        greedy.until(lambda: len(source.heard) == COUNT)
        assert source.heard == list(range(COUNT))
    other.sync()
    assert [each.state.ok for each in other.on(5)] == [True]
    assert server.stats().sources[0].connection["failures"] == 0


def test_clients_take_turns_at_the_source(net, source):
    server, greedy, other = gateway(net, source)
    with source.runtime.lock:
        greedy.send(*(bulk(Post, number) for number in range(COUNT)))
        greedy.until(lambda: count_waiting(server))

        def held():  # The kernel may have taken more of the flood since, which lets a post through.
            other.send(Post(stream_id=5, seq_num=COUNT))
            other.step()
            return count_waiting(server) == 2

        until(held, step=greedy.step)
    greedy.until(lambda: COUNT - 1 in source.heard)
    assert COUNT in source.heard
    assert source.heard[-1] == COUNT - 1


def test_a_client_does_not_wait_for_a_source_for_ever(net, source, caplog):
    _, greedy, other = gateway(net, source, limits=Limits(stall_timeout=0.05))
    with source.runtime.lock:
        greedy.send(*(bulk(Post, number) for number in range(COUNT)))
        greedy.wait_closed()
        other.sync()
    assert "its source has had no room for its message" in caplog.text


def test_posts_that_wait_for_acknowledgements_are_counted_and_their_payloads_not_kept(net, source):
    _, greedy, other = gateway(net, source, limits=Limits(posts=2), post_timeout=3600)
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
    server, greedy, _ = gateway(net, source)
    post = Post(stream_id=5, post_id=1, ack=True, payload=b"")
    post.payload = bytes(Limits().message_size - len(encode(post)))
    assert greedy.ask(post).nak_code == NakCode.DENIED_BY_SRC
    post.payload = post.payload[100:]
    assert not greedy.ask(post).nak_code
    assert server.stats().sources[0].connection["failures"] == 0
