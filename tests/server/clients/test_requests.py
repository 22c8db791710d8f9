"""What a client can ask, of a provider's own hub and through the gateway."""

import gzip
import json
import random

import pytest

import omm
from omm import Close, Refresh, Request, StateCode, Status, StreamState, Update
from omm.codecs.rwf import encode, update_encoder
from omm.domains import Download
from omm.server.protocols import rssl
from omm.server.protocols.endpoint import PART_BYTES
from tests.server.rig import DICTIONARY
from tests.support.waiting import until


def test_a_refresh_has_the_key_and_an_update_only_if_asked(net, serve, provider):
    raw = net.client(serve(provider))
    refresh = raw.open(5, name_type=1)
    raw.open(6, key_in_updates=True)
    assert (refresh.name, refresh.service_id, refresh.name_type, refresh.solicited) == ("X", 1, 1, True)
    provider.item.update({"BID": 3})
    bare, keyed = raw.nth(5, kind=Update), raw.nth(6, kind=Update)
    assert [(each.name, each.service_id, each.fields["BID"]) for each in (bare, keyed)] == [
        (None, None, 3),
        ("X", 1, 3),
    ]


def test_an_update_is_encoded_once_for_each_view_however_many_clients(net, serve, provider, monkeypatch):
    encoded = []

    def counting(update, *rest):
        encoded.append(update)
        return update_encoder()(update, *rest)

    monkeypatch.setattr(rssl, "update_encoder", lambda minor: counting)
    server = serve(provider)
    clients = [net.client(server) for _ in range(12)]
    for number, raw in enumerate(clients):
        raw.open(10 + number, view=[22] if number % 2 else None)
    provider.item.update({"BID": 3, "ASK": 4})
    for number, raw in enumerate(clients):
        assert dict(raw.nth(10 + number, kind=Update).fields) == (
            {"BID": 3} if number % 2 else {"BID": 3, "ASK": 4}
        )
    assert len(encoded) == 2


def test_a_reissue_keeps_its_view_only_if_it_says_so(net, serve, provider):
    raw = net.client(serve(provider))
    assert list(raw.open(5, view=[22]).fields) == ["BID"]
    assert list(raw.open(5, keep_view=True).fields) == ["BID"]
    assert list(raw.open(5).fields) == ["BID", "ASK"]


def test_a_paused_stream_gets_nothing_and_resumes_with_a_refresh(net, serve, provider):
    raw = net.client(serve(provider))
    raw.open(5)
    raw.send(Request("X", service_id=1, stream_id=5, pause=True, refresh=False))
    raw.sync()
    provider.item.update({"BID": 3})
    raw.sync()
    assert len(raw.on(5)) == 1
    resumed = raw.open(5, refresh=False)
    assert (type(resumed), resumed.fields["BID"]) == (Refresh, 3)


def test_a_snapshot_and_a_close_leave_nothing_open(net, serve, provider):
    raw = net.client(serve(provider))
    assert raw.open(5, streaming=False).state.stream is StreamState.NON_STREAMING
    raw.open(6)
    raw.send(Close(stream_id=6))
    until(lambda: not provider.requests)
    raw.open(7)
    raw.link.close()
    until(lambda: not provider.requests)


def test_a_batch_is_opened_reissued_and_closed(net, serve, provider):
    names = [f"N{number}" for number in range(300)]
    for name in names:
        provider.feed.publish(name, {"DSPLY_NAME": name})
    raw = net.client(serve(provider))
    done = raw.open(10, None, batch=(*names, "MISSING"))
    assert (done.state.stream, done.state.data) == (StreamState.CLOSED, omm.DataState.OK)
    assert [raw.nth(11 + number).fields["DSPLY_NAME"] for number in range(300)] == names
    assert raw.nth(311).state.code == StateCode.NOT_FOUND
    raw.ask(Request(stream_id=5, stream_ids=(11, 12, 999)))
    assert raw.nth(12, 1).fields["DSPLY_NAME"] == "N1"
    raw.ask(Close(stream_id=6, stream_ids=tuple(range(11, 311))))
    until(lambda: not provider.requests)


@pytest.mark.parametrize("part_size", [100_000, 2500])
def test_a_large_refresh_goes_in_numbered_parts_that_real_clients_take(net, serve, provider, part_size):
    rows = {f"ORDER-{number}": {"ORDER_SIZE": number} for number in range(6000)}
    provider.feed.publish("BOOK", rows, domain="MarketByOrder", part_size=part_size)
    raw = net.client(serve(provider))
    raw.open(5, "BOOK", domain="MarketByOrder")
    raw.until(lambda: raw.on(5)[-1].complete)
    parts = raw.on(5)
    assert max(len(encode(each)) for each in parts) <= PART_BYTES + 2
    assert [(each.part_number, each.clear_cache) for each in parts] == [
        (at, not at) for at in range(len(parts))
    ]
    assert [entry.value["ORDER_SIZE"] for each in parts for entry in each.payload] == list(range(6000))
    assert parts[0].payload.total_count_hint == 6000


def test_the_dictionary_is_downloaded(net, serve, provider):
    raw, download = net.client(serve(provider)), Download()
    for stream_id, name in (3, "RWFFld"), (4, "RWFEnum"):
        assert raw.open(stream_id, name, domain="Dictionary", filter=15).service_id == 1
        raw.until(lambda: raw.on(stream_id)[-1].complete)  # noqa: B023
        for part in raw.on(stream_id):
            download.add(part.payload)
    assert list(download.build()) == list(DICTIONARY)


def test_a_value_that_cannot_be_encoded_closes_only_its_streams(net, serve, provider, caplog):
    other = provider.feed.publish("Y", {"BID": 1})
    server = serve(provider)
    clients = [net.client(server) for _ in range(3)]
    for raw in clients:
        raw.open(5), raw.open(6, "Y")
    provider.item.update({"BID": 5}, seq_num=2**40)
    provider.item.update({"BID": 6})
    other.update({"BID": 7})
    for raw in clients:
        assert raw.nth(6, 1).fields["BID"] == 7
        _, status = raw.on(5)
        assert status.state.stream is StreamState.CLOSED
        assert "seq_num" in status.state.text
    until(lambda: {each.name for each in provider.requests} == {"Y"})
    assert "cannot be encoded" in caplog.text


@pytest.mark.parametrize(
    "members",
    [
        {"stream_id": -5},
        {"stream_id": 0},
        {"name": None},
        {"name": ""},
        {"service_id": None},
        {"service_id": 77},
        {"domain": 200},
        {"domain": "Dictionary", "name": None},
        {"domain": "Login", "batch": ("a", "b")},
        {"name": None, "stream_id": 2**31 - 2, "batch": ("a", "b")},
        {"qos": omm.Qos(omm.Timeliness.DELAYED_UNKNOWN)},
    ],
    ids=str,
)
def test_a_request_that_cannot_be_served_is_closed_with_a_reason(net, serve, provider, members):
    raw = net.client(serve(provider), SingleOpen=0)
    answer = raw.ask(Request(**{"name": "X", "service_id": 1, "stream_id": 5} | members))
    assert answer.state.closed
    assert answer.state.text
    assert raw.open(9).state.ok


@pytest.mark.parametrize(
    "members", [{"domain": "MarketByPrice"}, {"name": "Y"}, {"domain": "Source"}], ids=str
)
def test_an_id_that_is_used_for_something_else_ends_its_stream(net, serve, provider, members):
    raw = net.client(serve(provider))
    raw.open(5)
    assert raw.open(5, **members).state.code == StateCode.USAGE_ERROR
    until(lambda: not provider.requests)


@pytest.mark.parametrize(
    "attributes", [b"\x01\x02", omm.FieldList({"BID": 1}), omm.Map([]), "<a/>"], ids=repr
)
def test_attributes_of_any_kind_are_answered(net, serve, provider, attributes, caplog):
    raw = net.connect(serve(provider))
    assert raw.ask(Request("desk", domain="Login", stream_id=1, attributes=attributes)).state.closed
    assert raw.log_in(None, ApplicationId=None, SingleOpen="yes").state.ok
    raw.open(5, attributes=attributes)
    assert raw.open(6, payload=attributes).state.ok
    assert "Traceback" not in caplog.text


def test_posts_and_generic_messages_pass_through(net, serve):
    posts = []

    def on_post(post, _login):
        posts.append(post)
        return omm.Ack(nak_code=omm.NakCode.INVALID_CONTENT, text="no") if post.fields["BID"] < 0 else None

    with omm.Provider(
        on_post=on_post, on_generic=lambda message, _: omm.Generic(f"re {message.name}")
    ) as source:
        source.add_service("FEED", id=40).publish("X", {"BID": 1})
        server = serve(source)
        one, two = net.client(server), net.client(server)
        (service_id,) = one.services()
        for raw, bid in (one, 1), (two, -1):  # Both use the same ids.
            raw.open(5, service_id=service_id)
            body = {"payload": omm.FieldList({"BID": bid}), "post_id": 7, "ack": True}
            raw.send(omm.Post(stream_id=5, **body), omm.Post("Z", service_id=service_id, stream_id=1, **body))
        for stream_id in 5, 1:
            acks = [raw.nth(stream_id, kind=omm.Ack) for raw in (one, two)]
            assert [(each.ack_id, each.text) for each in acks] == [(7, ""), (7, "no")]
        assert [(each.service, each.service_id) for each in posts if each.name == "Z"] == [("FEED", 40)] * 2
        assert one.ask(omm.Generic("hello", stream_id=5)).name == "re hello"


def test_a_post_to_a_source_that_takes_none_is_refused(net, serve, provider):
    raw = net.client(serve(provider))
    raw.open(5)
    assert raw.ask(omm.Post(stream_id=5, post_id=1, ack=True)).nak_code == omm.NakCode.ACCESS_DENIED


def recorded(shared, name):
    with gzip.open(shared / "rssl" / "conversations" / f"{name}.jsonl.gz", "rt") as lines:
        return [
            (bytes.fromhex(each["hex"]), each["value"])
            for each in map(json.loads, lines)
            if each["from"] == "client"
        ]


CONVERSATIONS = ["market_price", "market_by_price", "batch", "view", "snapshot", "symbol_list", "yield_curve"]
CONVERSATIONS += ["dictionary_download", "post_onstream", "post_offstream_ack", "unknown_item_not_found"]


@pytest.fixture
def vendor():
    """What the recorded consumer asks for."""
    with omm.Provider(on_post=lambda post, login: None) as source:
        feed = source.add_service("DIRECT_FEED")
        for name in "TRI.N", "IBM.N", "VOD.L", "OFFPOST":
            feed.publish(name, {"BID": 1, "DSPLY_NAME": name})
        for domain in "MarketByOrder", "MarketByPrice":
            feed.publish("TRI.N", {"1": {"ORDER_SIZE": 5}}, domain=domain)
        feed.publish("USD.CURVE", {"BID": 1}, domain="YieldCurve")
        feed.publish("_UPA_ITEM_LIST", ["TRI.N", "IBM.N"], domain="SymbolList")
        yield source


@pytest.mark.parametrize("name", CONVERSATIONS)
def test_the_recorded_consumers_requests_get_right_answers(net, serve, vendor, shared, name):
    raw, answered = net.connect(serve(vendor)), 0
    for data, value in recorded(shared, name):
        stream_id, key, flags = value["streamId"], value.get("key", {}), value["flags"]
        before = len(raw.on(stream_id))
        raw.send(data)
        if value["msgClass"] == "Post" and "ACK" in flags:
            ack = raw.nth(stream_id, before)
            assert (ack.ack_id, ack.seq_num, ack.nak_code) == (value["postId"], value["seqNum"], None)
        elif value["msgClass"] == "Request":
            answer, answered = raw.nth(stream_id, before), answered + 1
            assert answer.domain == value["domainType"]
            if "HAS_BATCH" in flags:
                names = value["payload"]["entries"][0]["value"]["items"]
                assert [
                    raw.nth(stream_id + at).fields["DSPLY_NAME"] for at in range(1, len(names) + 1)
                ] == names
            elif isinstance(answer, Status):
                assert name.startswith("unknown")
                assert answer.state.code == StateCode.NOT_FOUND
            else:
                assert answer.state.ok
                assert answer.solicited
                assert (answer.state.stream is StreamState.OPEN) == ("STREAMING" in flags)
                assert (answer.name, answer.service_id) == (key.get("name"), key.get("serviceId"))
                assert "HAS_VIEW" not in flags or list(answer.fields) == ["BID"]
    assert answered >= 3
    until(lambda: not vendor.requests, step=raw.step)


@pytest.mark.parametrize("seed", range(3))
def test_mutated_messages_harm_nobody_else(net, serve, vendor, shared, seed, caplog):
    rng, server = random.Random(seed), serve(vendor)
    samples = [data for name in CONVERSATIONS for data, _ in recorded(shared, name)]
    bystander, raw = net.client(server), net.client(server)
    bystander.open(5, "TRI.N")
    for _ in range(400):
        data = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 2)):
            data[rng.randrange(2, len(data))] = rng.choice([0, 1, 5, 0x7F, 0xFF, rng.randrange(256)])
        raw.got.clear()
        raw.send(
            bytes(data),
            Request("desk", domain="Login", stream_id=1),
            Request(domain="Source", stream_id=99_999),
        )
        until(lambda: raw.on(99_999) or raw.link.closed, step=raw.step)  # noqa: B023
        if raw.link.closed:
            raw = net.client(server)
    assert bystander.open(6, "IBM.N").state.ok
    assert [type(each) for each in bystander.on(5)] == [Refresh]
    assert not server.wait(0)
    assert "Traceback" not in caplog.text
    assert "could not be dealt with" not in caplog.text
