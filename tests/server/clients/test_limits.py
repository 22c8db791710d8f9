"""Each limit, and clients that do not read."""

import socket

import attrs
import pytest

import omm
from omm import Limits, Refresh, Request, StateCode, Status, StreamState, Update
from omm.domains.login import standby_message
from omm.provider import ProviderSession
from omm.server.server import ProviderBackend
from tests.server.rig import PATIENCE, small_buffers
from tests.support.waiting import until

SMALL = Limits(backlog=1 << 19)  # more than `small_buffers` can absorb, or a client could catch up unasked
TEXT = "x" * 1000


def test_a_client_past_the_limit_is_told_and_gets_in_later(net, provider):
    server = net.server(provider, limits=Limits(clients=1))
    first = net.client(server)
    assert "the server allows 1 clients" in net.connect(server).wait_closed().text
    first.link.close()
    until(lambda: not server.stats().clients)
    net.client(server)


def test_the_limits_on_streams_and_batches(net, serve, provider):
    raw = net.client(serve(provider, limits=Limits(streams=2, batch=3)))
    assert raw.open(10, None, batch=("X",) * 4).state.code == StateCode.UNABLE_TO_REQUEST_AS_BATCH
    raw.open(10, None, batch=("X",) * 3)
    assert [raw.nth(each).state.code for each in (11, 12, 13)] == [0, 0, StateCode.TOO_MANY_ITEMS]
    raw.send(omm.Close(stream_id=11))
    assert raw.open(14).state.ok


def test_the_limit_on_what_open_streams_keep_of_their_requests(net, serve, provider):
    raw = net.client(serve(provider, limits=Limits(request_bytes=5000)))
    view = tuple(range(1, 1001))
    raw.open(10, None, batch=("X",) * 3, view=view)
    assert raw.open(20, payload=bytes(2000)).state.ok
    assert raw.open(21, view=view).state.code == StateCode.NO_RESOURCES
    assert raw.open(22).state.ok
    raw.send(omm.Close(stream_id=11), omm.Close(stream_id=12))
    assert raw.open(23, view=view).state.code == StateCode.NO_RESOURCES
    raw.send(omm.Close(stream_id=13))
    assert raw.open(24, view=view).state.ok


@pytest.mark.parametrize(
    "message",
    [
        Request("desk", domain="Login", stream_id=1, pause=True),
        attrs.evolve(standby_message(True), stream_id=1),
    ],
)
def test_a_message_about_every_item_lets_other_clients_in_between_them(provider, message):
    session = ProviderSession(provider.runtime.registry, lambda _answer: None)
    session.receive(Request("desk", domain="Login", stream_id=1))
    session.receive(Request(service_id=1, stream_id=10, batch=("X",) * 3))
    steps = session.steps(message)
    next(steps)
    assert [each.flowing for each in session.streams.values()] == [False, True, True]
    session.streams[12].end()
    assert len(list(steps)) == 1
    assert [each.flowing for each in session.streams.values()] == [False, False]


def test_costly_requests_end_a_clients_turn(net, provider, monkeypatch):
    monkeypatch.setattr("omm.server.clients.connection.TURN_SECONDS", 0)
    raw, opened = net.client(net.server(provider)), set()
    (session,) = provider.runtime.registry.sessions
    monkeypatch.setattr(ProviderBackend, "poll", lambda _self, _steps: opened.add(len(session.streams)))
    raw.open(10, None, batch=("X",) * 3)
    assert opened >= {1, 2, 3}


def test_the_items_of_a_batch_share_their_view(net, provider):
    server = net.server(provider)
    net.client(server).open(10, None, batch=("X",) * 3, view=tuple(range(1, 1001)))
    (session,) = provider.runtime.registry.sessions
    streams = [session.streams[each] for each in (11, 12, 13)]
    assert len({id(each.view) for each in streams}) == len({id(each.request.view) for each in streams}) == 1


@pytest.mark.parametrize(
    ("login", "size", "why"), [(False, 20_000, "before its login"), (True, 70_000, "65535")]
)
def test_the_limits_on_a_messages_size(net, provider, caplog, login, size, why):
    server = net.server(provider, limits=Limits(message_size=65535))
    raw = net.client(server) if login else net.connect(server)
    raw.send(Request("desk", domain="Login", stream_id=1, payload=bytes(size)))
    raw.wait_closed()
    until(lambda: why in caplog.text)


def test_the_limits_on_the_handshake_and_the_login(net, provider, caplog):
    server = net.server(provider, limits=Limits(handshake_timeout=0.05))
    with socket.create_connection(
        ("127.0.0.1", int(server.rssl_address.partition(":")[2])), PATIENCE
    ) as silent:
        assert silent.recv(1) == b""
    until(lambda: "handshake was not completed within 0.05 s" in caplog.text)
    net.connect(net.server(provider, limits=Limits(login_timeout=0.05))).wait_closed()
    assert "did not log in within 0.05 s" in caplog.text


@pytest.mark.parametrize(
    "members", [{"clients": 0}, {"batch": 1.5}, {"login_timeout": "1"}, {"message_size": 9}]
)
def test_a_limit_that_makes_no_sense_is_refused(members):
    with pytest.raises(omm.UsageError, match=next(iter(members))):
        Limits(**members)


def test_asking_again_and_again_without_reading_queues_nothing(net, serve, provider):
    provider.item.update({"DSPLY_NAME": TEXT * 10})
    server = serve(provider, limits=SMALL)
    greedy, other = net.client(server), net.client(server)
    small_buffers(greedy)
    for stream_id in range(10, 510):
        greedy.send(Request("X", service_id=1, stream_id=stream_id, streaming=False))
    until(lambda: server.stats().clients[0].backlog > SMALL.backlog // 2)
    other.sync()
    assert server.stats().clients[0].backlog < 2 * SMALL.backlog
    greedy.until(lambda: sum(each.state.stream is not StreamState.OPEN for each in greedy.got) == 500)


def flood(provider, fast, condition):
    """Publish until `condition`, at the pace of the fast client. Return the last number."""
    number = 0
    while not condition():
        for number in range(number + 1, number + 21):  # noqa: B020
            provider.item.update({"BID": number, "DSPLY_NAME": TEXT})
        fast.until(lambda: fast.on(5)[-1].fields.get("BID") == number)  # noqa: B023
        assert number < 20_000
    return number


@pytest.fixture
def pair(net, serve, provider):
    def make(limits, **attributes):
        server = serve(provider, limits=limits)
        fast, slow = net.client(server), net.client(server, "sleepy", **attributes)
        small_buffers(slow)
        fast.open(5), slow.open(5)
        return fast, slow

    return make


def test_a_client_that_stops_reading_turns_suspect_and_is_refreshed(pair, provider, caplog):
    provider.item.update({"DSPLY_NAME": "x"})
    fast, slow = pair(SMALL)
    last = flood(provider, fast, lambda: "not keeping up" in caplog.text)
    assert [each.fields["BID"] for each in fast.on(5, omm.Update)] == list(range(1, last + 1))
    assert "user='sleepy'" in caplog.text
    refresh = slow.nth(5, 1, Refresh)
    *updates, status = slow.on(5)[1:-1]
    assert [each.fields["BID"] for each in updates] == list(range(1, len(updates) + 1))
    assert (status.state.ok, status.state.closed, status.state.code) == (False, False, StateCode.NO_RESOURCES)
    assert (refresh.state.ok, refresh.clear_cache, refresh.fields["BID"]) == (True, True, last)
    provider.item.update({"BID": -1})
    assert slow.nth(5, len(updates), Update).fields["BID"] == -1


def test_one_that_takes_no_suspect_data_has_its_items_closed(pair, provider, caplog):
    fast, slow = pair(SMALL, SingleOpen=0, AllowSuspectData=0)
    flood(provider, fast, lambda: "not keeping up" in caplog.text)
    assert slow.nth(5, kind=Status).state.stream is StreamState.CLOSED_RECOVER
    assert isinstance(slow.open(5), Refresh)


def test_one_that_never_reads_again_is_dropped_with_a_reason(pair, provider, caplog):
    fast, _ = pair(Limits(backlog=SMALL.backlog, stall_timeout=0.05))
    flood(provider, fast, lambda: "it has read nothing for 0.05 s" in caplog.text)
    assert not fast.on(5, Status)


def test_no_status_makes_a_lost_item_ok(pair, provider, caplog):
    fast, slow = pair(SMALL)
    slow.ask(Request(domain="Source", stream_id=2))
    flood(provider, fast, lambda: "not keeping up" in caplog.text)
    provider.item.set_state(omm.State(text="fine"))
    provider.feed.set_state(omm.State(text="all fine"))
    fast.sync()
    until(lambda: slow.link.closed or len(slow.on(5, Refresh)) > 1, step=slow.step)
    assert not [each for each in slow.on(5, Status) if each.state.ok]
    assert not slow.on(2, Update)


def test_a_capture_waits_for_a_lone_client_but_not_at_the_cost_of_another(net, shared):
    limits = Limits(backlog=1 << 14, capture_wait=0.05)
    server = net.server(f"smallx:{shared}/captures/smallx/clean.pcap", limits=limits)
    with omm.Consumer(f"smallx:{shared}/captures/smallx/clean.pcap") as local:
        name = next(book.item for book in local.books() if book.state.ok)
    slow, fast = net.client(server), net.client(server)
    small_buffers(slow)
    slow.send(Request(service_id=1, domain="MarketByOrder", stream_id=10, batch=(name,) * 60))
    until(
        lambda: (client := server.stats().clients[0]).backlog > limits.backlog // 4 and client.stalled > 0.1
    )
    assert not server.stats().sources[0].ended
    fast.open(5, name)
    fast.until(lambda: server.stats().sources[0].ended)
