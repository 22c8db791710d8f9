"""What a client can make a server keep, log or spend is bounded, and accounted for."""

import errno
import gc
import json
import random
import socket
import threading
import tracemalloc
from unittest import mock

import pytest
from websockets.client import ClientProtocol
from websockets.sync.client import connect
from websockets.uri import parse_uri

import omm
from omm.channels.rssl import LinkOptions
from omm.channels.rssl.ripc import Compression
from omm.server.clients import Client
from tests.server.rig import PATIENCE
from tests.support.waiting import until


def trace_without_collecting(net):
    """`omm serve` collects garbage seldom, so nothing large may wait for that."""
    gc.disable()
    net.stack.callback(gc.enable)
    tracemalloc.start()
    net.stack.callback(tracemalloc.stop)


def logged_in(net, server):
    link = net.stack.enter_context(
        connect(f"ws://{server.ws_address}/WebSocket", subprotocols=["tr_json2"], proxy=None)
    )
    link.send(json.dumps({"ID": 1, "Domain": "Login", "Key": {"Name": "desk"}}))
    link.recv(10)
    return link


@pytest.mark.parametrize(
    "key",
    [lambda name: {"Name": "X", "Service": name}, lambda name: {"Name": name, "Service": "DOWN"}],
    ids=["unknown services", "items that nobody has yet"],
)
def test_nothing_is_kept_of_requests_that_have_ended(net, serve, provider, key):
    provider.add_service("DOWN").set_up(False)
    link = logged_in(net, serve(provider, ws=0))

    def held_after(numbers):
        for number in numbers:
            link.send(json.dumps([{"ID": 5, "Key": key(f"{number:S<20000}")}, {"ID": 5, "Type": "Close"}]))
        link.send(json.dumps({"ID": 6, "Streaming": False, "Key": {"Name": "X", "Service": "FEED"}}))
        while '"ID":6' not in link.recv(10):
            pass
        return tracemalloc.get_traced_memory()[0]

    trace_without_collecting(net)
    before = held_after(range(5))
    assert held_after(range(5, 65)) - before < 400_000


def test_nothing_is_kept_of_the_texts_of_streams_that_ended_with_a_login(net, provider):
    provider.feed.publish("WIDE", {"DSPLY_NAME": "é" * 10_000})
    link = logged_in(net, net.server(provider, ws=0))

    def held_after(numbers):
        for number in numbers:
            link.send(json.dumps({"ID": number, "Key": {"Name": "WIDE"}}))
            assert "é" in link.recv(10)
            link.send(json.dumps({"ID": 1, "Domain": "Login", "Type": "Close"}))
            link.send(json.dumps({"ID": 1, "Domain": "Login", "Key": {"Name": "desk"}}))
            while '"Refresh"' not in link.recv(10):
                pass
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    net.stack.callback(tracemalloc.stop)
    before = held_after(range(5, 8))
    assert held_after(range(8, 38)) - before < 200_000


def leave_rssl_mid_message(net, server):
    raw = net.connect(server, LinkOptions(compression=Compression.ZLIB))
    assert raw.log_in().state.ok
    raw.link.send(random.Random(1).randbytes(400_000))
    return raw.link.socket, raw.link.framing.output(0.0)[:-100], raw.link.close


def leave_websocket_mid_message(net, server):
    sock = socket.create_connection(server.ws_address.split(":"))
    protocol = ClientProtocol(parse_uri(f"ws://{server.ws_address}/WebSocket"), subprotocols=["tr_json2"])
    protocol.send_request(protocol.connect())
    sock.sendall(b"".join(protocol.data_to_send()))
    while not protocol.events_received():
        protocol.receive_data(sock.recv(4096))
    protocol.send_text(b" " * 200_000, fin=False)
    protocol.send_continuation(b" " * 200_000, fin=True)
    return sock, b"".join(protocol.data_to_send())[:-100], sock.close


@pytest.mark.parametrize("begin", [leave_rssl_mid_message, leave_websocket_mid_message])
def test_the_buffers_of_a_client_that_has_left_do_not_wait_for_the_garbage_collector(net, provider, begin):
    server = net.server(provider, ws=0, compression="zlib")

    def held_after(count):
        for _ in range(count):
            sock, data, close = begin(net, server)
            sock.settimeout(PATIENCE)
            sock.sendall(data)
            sock.shutdown(socket.SHUT_WR)
            while sock.recv(4096):
                pass
            close()
        until(lambda: not server.stats().clients)
        return tracemalloc.get_traced_memory()[0]

    trace_without_collecting(net)
    before = held_after(1)
    assert held_after(10) - before < 1_000_000


def test_no_refresh_is_owed_for_a_stream_that_a_slow_client_has_closed(provider):
    limits = omm.Limits()
    link = mock.Mock(unsent=limits.backlog + 1, peer="a client")
    endpoint = mock.Mock(link=link, send=id, forget=id)
    client = Client(provider.runtime.registry, endpoint, limits)

    def held_after(count):
        for _ in range(count):
            request = omm.Request("X", service="FEED", stream_id=5, extended_header=bytes(20_000))
            client.session.receive(request)
            assert client.has_items
            client.session.receive(omm.Close(stream_id=5))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    client.session.receive(omm.Request("desk", domain="Login", stream_id=1))
    tracemalloc.start()
    try:
        before = held_after(5)
        assert held_after(60) - before < 400_000
    finally:
        tracemalloc.stop()
    assert client.behind


def test_overlong_names_count_as_a_clients_request_bytes(net, provider):
    provider.add_service("DOWN").set_up(False)
    link = logged_in(net, net.server(provider, ws=0, limits=omm.Limits(request_bytes=25_000)))
    codes = []
    for number in range(5, 8):
        link.send(json.dumps({"ID": number, "Key": {"Name": f"{number:S<10000}", "Service": "DOWN"}}))
        codes.append(json.loads(link.recv(10))[0]["State"].get("Code"))
    assert [each == "NoResources" for each in codes] == [False, False, True]


def test_every_dropped_client_is_in_the_log_by_a_line_or_a_count(net, provider, caplog):
    with net.server(provider, users=lambda _login: False) as server:
        for _ in range(14):
            raw = net.connect(server)
            raw.log_in()
            raw.wait_closed()
    facts = [each.facts for each in caplog.records if each.facts["event"] == "a client was dropped"]
    assert sum(("peer" in each) + each.get("suppressed", 0) for each in facts) == 14


def test_the_metrics_port_pauses_while_there_are_no_descriptors(net, provider):
    server, steps, enough = net.server(provider, metrics=0), [], threading.Event()

    def accept(_listener):
        steps.append("accept")
        if len(steps) > 3:
            enough.set()
        raise OSError(errno.EMFILE, "Too many open files")

    with (
        mock.patch.object(socket.socket, "accept", accept),
        mock.patch("time.sleep", side_effect=lambda _seconds: steps.append("pause")),
        socket.create_connection(server.metrics_address.split(":")),
    ):
        assert enough.wait(10)
    assert steps[:4] == ["accept", "pause"] * 2
