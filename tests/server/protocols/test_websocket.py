"""The server against the client library that the vendor's samples use."""

import http.client
import socket
from decimal import Decimal

import pytest
import websocket

import omm
from tests.channels.websocket import conftest as fixtures
from tests.consumer.rig import dispatch_until, follow
from tests.consumer.watchlist.rig import ADD, level, rows
from tests.support.waiting import until

client, connect, pem, serve, stack = (
    fixtures.client,
    fixtures.connect,
    fixtures.pem,
    fixtures.serve,
    fixtures.stack,
)


def test_the_conversation_of_the_specification(serve, provider, client):
    peer = client(serve(provider), log_in=False)
    login = peer.log_in(Name="root", Elements={"ApplicationId": "256", "Position": "127.0.0.1"})
    assert (login["Domain"], login["Elements"]) == ("Login", {"MaxMsgSize": 1 << 20, "PingTimeout": 30})
    first, key = peer.ask({"ID": 2, "Key": {"Name": "X"}}), {"Service": "FEED", "Name": "X"}
    assert (first["Type"], first["Key"], first["Fields"]) == ("Refresh", key, {"BID": 1, "ASK": 2})
    provider.item.update({"BID": "8765.432109876543", "CURRENCY": "USD"}, update_type=omm.UpdateType.QUOTE)
    assert peer.next()["Fields"] == {"BID": 1, "ASK": 2, "CURRENCY": None}
    fields = {"BID": Decimal("8765.432109876543"), "CURRENCY": "USD"}
    assert peer.next() == {"ID": 2, "Type": "Update", "Key": key, "UpdateType": "Quote", "Fields": fields}
    peer.send({"ID": 2, "Type": "Close"})
    assert peer.ask({"Type": "Ping"}) == {"Type": "Pong"}


def test_a_batch_with_a_view_and_its_close(serve, provider, client):
    provider.feed.publish("Y", {"BID": 3, "ASK": 4})
    peer = client(serve(provider))
    peer.send([{"ID": 2, "Key": {"Name": ["X", "Y"]}, "View": ["BID", "NO_SUCH"], "KeyInUpdates": False}])
    got = {
        each["ID"]: each.get("Fields", each["State"]["Stream"]) for each in (peer.next() for _ in range(3))
    }
    assert got == {2: "Closed", 3: {"BID": 1}, 4: {"BID": 3}}
    provider.item.update({"BID": 5, "ASK": 6})
    assert peer.next() == {"ID": 3, "Type": "Update", "UpdateType": "Unspecified", "Fields": {"BID": 5}}
    answer = peer.ask({"ID": [3, 4], "Type": "Close"})
    assert (answer["ID"], answer["State"]["Stream"], answer["State"]["Data"]) == (3, "Closed", "Ok")


def test_a_post_is_acknowledged_and_one_with_a_strange_field_is_an_error(serve, client):
    posts = []
    with omm.Provider(on_post=lambda post, _login: posts.append(post)) as provider:
        provider.add_service("FEED").publish("X", {"BID": 1})
        peer = client(serve(provider))
        peer.ask({"ID": 2, "Key": {"Name": "X"}})
        post = {
            "ID": 2,
            "Type": "Post",
            "Ack": True,
            "PostID": 7,
            "PostUserInfo": {"Address": "10.0.0.1", "UserID": 9},
        }
        ack = peer.ask(post | {"Message": {"ID": 0, "Type": "Update", "Fields": {"BID": 45.55}}})
        error = peer.ask(post | {"Message": {"ID": 0, "Type": "Update", "Fields": {"BID_CUSTOM": 1}}})
    assert (ack["Type"], ack["AckID"], "NakCode" in ack) == ("Ack", 7, False)
    assert [(each.post_user, each.payload.fields["BID"]) for each in posts] == [
        ((0x0A000001, 9), Decimal("45.55"))
    ]
    assert (error["Type"], error["ID"], "BID_CUSTOM" in error["Text"]) == ("Error", 2, True)


@pytest.mark.parametrize(
    ("sent", "stream_id", "words"),
    [
        ('{"ID":"2","Key":{"Name":"X"}}', 0, "'ID' must be a whole number"),
        ('{"ID":2,"Type":"ExtraInfo"}', 2, "'Type' must be a class"),
        ('{"Key":{"Name":"X"}}', 0, "'ID' is missing"),
        ('{"ID":2,"Key":{"Name":["X",1]}}', 2, "'Name' must be a string"),
        ('{"ID":2,"Key":', 0, "truncated"),
        ('{"ID":2,"Type":"Generic"' + ',"Message":{"Type":"Generic"' * 20 + "}" * 21, 2, "nested"),
    ],
)
def test_a_bad_message_gets_an_error_and_the_connection_goes_on(
    serve, provider, client, sent, stream_id, words
):
    peer = client(serve(provider))
    error = peer.ask(sent)
    assert (error["Type"], error["ID"], words in error["Text"]) == ("Error", stream_id, True), error
    assert peer.ask({"ID": 2, "Key": {"Name": "X"}})["Type"] == "Refresh"


def test_logins_and_services_are_checked_as_over_rssl(serve, provider, client, tmp_path):
    provider.add_service("OTHER").publish("X", {"BID": 9})
    (tmp_path / "users.toml").write_text('[[user]]\nname="a"\ntoken="0123456789abcdef"\nservices=["OTHER"]')
    (tmp_path / "users.toml").chmod(0o600)
    server = serve(provider, users=tmp_path / "users.toml")
    stranger, peer = client(server, log_in=False), client(server, log_in=False)
    assert stranger.ask({"ID": 2, "Key": {"Name": "X"}})["State"]["Text"] == "Log in first"
    assert stranger.log_in()["State"]["Code"] == "NotEntitled"
    assert stranger.socket.recv() == ""
    login = peer.log_in(NameType="AuthnToken", Elements={"AuthenticationToken": "0123456789abcdef"})
    assert (login["State"]["Data"], "0123" in str(login)) == ("Ok", False)
    assert peer.ask({"ID": 2, "Key": {"Name": "X"}})["Fields"] == {"BID": 9}
    assert peer.ask({"ID": 3, "Key": {"Name": "X", "Service": "FEED"}})["State"]["Code"] == "SourceUnknown"
    hidden = {"ID": 0, "Type": "Update", "Key": {"Service": "FEED", "Name": "X"}}
    assert peer.ask({"ID": 2, "Type": "Post", "Ack": True, "Message": hidden})["NakCode"] == "SourceUnknown"


def test_the_limits_on_clients_and_size(serve, provider, client, caplog):
    server = serve(provider, limits=omm.Limits(clients=1, message_size=70_000))
    peer = client(server)
    with pytest.raises(websocket.WebSocketBadStatusException, match="allows 1 clients"):
        client(server)
    peer.send(" " * 70_001)
    until(lambda: "passes the limit of 70000 bytes" in caplog.text)


def test_a_slow_client_turns_suspect_and_recovers_while_a_fast_one_misses_nothing(
    serve, provider, client, caplog
):
    server = serve(provider, limits=omm.Limits(backlog=200_000))
    slow, fast = client(server, sockopt=[(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)]), client(server)
    provider.item.update({"DSPLY_NAME": "x"})
    for peer in slow, fast:
        peer.ask({"ID": 2, "Key": {"Name": "X"}})
    count = 0
    while "not keeping up" not in caplog.text:
        count += 1
        provider.item.update({"BID": count, "DSPLY_NAME": "x" * 20_000})
        assert fast.next()["Fields"]["BID"] == count
    while (message := slow.next())["Type"] == "Update":
        pass
    assert (message["State"]["Data"], message["State"]["Code"]) == ("Suspect", "NoResources")
    message = slow.next()
    assert (message["State"]["Data"], message["Fields"]["BID"]) == ("Ok", count)


@pytest.mark.parametrize(
    ("origin", "host", "allowed"),
    [
        ("http://{}", "{}", True),
        ("http://localhost:1", "localhost:1", True),
        ("https://desk.example", "{}", True),
        ("https://evil.example", "{}", False),
        ("http://127.0.0.1:1", "{}", False),
        ("null", "{}", False),
        ("http://evil.example:1", "evil.example:1", False),  # a name that its owner has pointed at loopback
    ],
)
def test_a_foreign_origin_is_refused(serve, provider, client, origin, host, allowed):
    server = serve(provider, origins=["https://Desk.example/"])
    headers = {"origin": origin.format(server.ws_address), "host": host.format(server.ws_address)}
    if allowed:
        client(server, **headers)
    else:
        with pytest.raises(websocket.WebSocketBadStatusException, match="403"):
            client(server, **headers)


@pytest.mark.parametrize(
    ("path", "status"), [("/", 200), ("/main.js?1", 200), ("/../site.py", 404), ("/WebSocket", 426)]
)
def test_plain_http_gets_only_the_pages_files(serve, provider, stack, path, status):
    connection = http.client.HTTPConnection(serve(provider).ws_address)
    stack.callback(connection.close)
    connection.request("GET", path)
    with connection.getresponse() as response:
        assert (response.status, len(response.read())) == (status, int(response.headers["Content-Length"]))


def test_tls_and_a_large_book_in_parts(serve, provider, connect, pem):
    levels = [(ADD, str(price).encode(), level(1, price, 1)) for price in range(1, 3000)]
    provider.add_service("BOOKS", ["MarketByPrice"]).publish("B", rows(*levels), domain="MarketByPrice")
    consumer = connect(f"wss://{serve(provider, certificate=pem / 'own').ws_address}", ca_file=pem / "ca")
    client = follow(consumer, "B", domain="MarketByPrice", service="BOOKS")
    dispatch_until(consumer, lambda: client.events and client.messages[-1].complete)
    assert [each.part_number for each in client.messages] == list(range(len(client.events))) != [0]
    assert sum(len(each.payload) for each in client.messages) == len(levels)


def test_a_real_dictionary_is_served_as_utf_8_and_comes_out_the_same(shared, serve, connect, client):
    real = omm.Dictionary.load(shared / "dictionaries/rdm-4.20.34")
    with omm.Provider(dictionary=real) as provider:
        provider.add_service("FEED")
        server = serve(provider)
        got = connect(f"ws://{server.ws_address}", request_timeout=60).dictionary
        peer = client(server)
        first = peer.ask({"ID": 2, "Domain": "Dictionary", "Key": {"Name": "RWFEnum", "Filter": 7}})
    assert (first["Complete"], "⇧" in str(first)) == (False, True)
    assert [(each.acronym, each.fid, each.type) for each in got] == [
        (each.acronym, each.fid, each.type) for each in real
    ]
    assert all(
        repr(dict(got.enums(each.fid))) == repr(dict(real.enums(each.fid))) for each in real if each.fid < 500
    )


@pytest.mark.parametrize(("venue", "item"), [("smallx", "/SM75F26"), ("trfx", "EUR=")])
def test_one_program_sees_equal_values_over_every_channel(shared, serve, connect, venue, item):
    def program(source, counts=None):
        consumer = connect(source)
        clients = [follow(consumer, item, domain=domain) for domain in ("MarketPrice", "MarketByPrice")]

        def data():
            return [[each for each in client.messages if each.payload is not None] for client in clients]

        consumer.run() if counts is None else dispatch_until(
            consumer, lambda: list(map(len, data())) == counts
        )
        return [[(type(each), each.payload, str(each.payload)) for each in stream] for stream in data()]

    source = f"{venue}:{shared}/captures/{venue}/gaps.pcap"
    local = program(source)
    counts = list(map(len, local))
    assert min(counts) > 20
    assert program(f"rssl://{serve(source, rssl=0).rssl_address}", counts) == local
    assert program(f"ws://{serve(source).ws_address}", counts) == local
