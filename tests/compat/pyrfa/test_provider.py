"""pyrfa's provider calls: interactive against our consumer, and non-interactive against a hub made here."""

import contextlib
import gc
import select
import socket
import threading
import time

import psutil
import pytest

import omm
from omm.channels.rssl import Link, LinkOptions
from omm.codecs.rwf import Decoder, encode
from tests.server.rig import Net

LEVEL = {"ORDER_SIDE": "BID", "ORDER_PRC": "20.260", "ORDER_SIZE": "50"}


@pytest.fixture
def port(free_port):
    return free_port()


@pytest.fixture
def server(start, port):
    return start(connectionType="RSSL_PROV", rsslPort=port)


@pytest.fixture
def join(start, server, port, until):
    """A client that has asked for X, and its session id."""

    def make(user="desk"):
        client = start(rsslPort=port, userName=user)
        client.marketPriceRequest("X")
        login, request = until(server, MTYPE="REQUEST", USERNAME=user)[-2:]
        assert login == {
            "MTYPE": "LOGIN",
            "USERNAME": user,
            "SERVICE": "FEED",
            "SESSIONID": login["SESSIONID"],
        }
        assert request == login | {"MTYPE": "REQUEST", "RIC": "X"}
        return client, login["SESSIONID"]

    return make


def test_it_listens_on_loopback(server, port):
    listening = [
        each.laddr for each in psutil.Process().net_connections() if each.status == psutil.CONN_LISTEN
    ]
    assert [address.ip for address in listening if address.port == port] == ["127.0.0.1"]


def test_a_clients_life_from_login_to_logout(server, join, until):
    client, session = join()
    assert (server.getClientSessions(), server.getClientWatchList(session)) == (session, "X")
    server.marketPriceSubmit(({"RIC": "X", "BID": 0.1 + 0.2}, {"RIC": "X", "ASK": "2"}))
    image, update = until(client, MTYPE="UPDATE")[-2:]
    assert (image["MTYPE"], image["BID"], update["ASK"]) == ("IMAGE", 0.3, 2)
    client.marketPricePost({"RIC": "X", "BID": 4})
    until(client, MTYPE="UPDATE", BID=4)
    client.close()
    assert [row["MTYPE"] for row in until(server, MTYPE="LOGOUT")] == ["CLOSE", "LOGOUT"]
    assert server.getClientSessions() == ""


def test_an_image_left_from_an_earlier_request_is_not_served(server, join, until):
    client, _ = join()
    client.marketPriceCloseRequest("X")
    until(server, MTYPE="CLOSE")
    server.marketPriceSubmit({"RIC": "X", "BID": 1})
    client.marketPriceRequest("X")
    until(server, MTYPE="REQUEST")
    server.marketPriceSubmit({"RIC": "X", "BID": 2})
    assert until(client, MTYPE="IMAGE")[-1]["BID"] == 2


def test_what_names_a_session_reaches_only_that_client(server, join, until):
    (one, first), (two, second) = join("one"), join("two")
    server.marketPriceSubmit({"RIC": "X", "BID": 1, "SESSIONID": first})
    server.marketPriceSubmit({"RIC": "X", "BID": 2, "SESSIONID": second})
    server.closeSubmit("X", first)
    server.logoutSubmit(second)
    assert [row["BID"] for row in until(one, STREAM_STATE="Closed") if "BID" in row] == [1]
    assert [row["BID"] for row in until(two, STATUS_CODE="NotAuthorized") if "BID" in row] == [2]
    assert server.getClientSessions() == first


def test_stale_items_and_outages_last_until_a_new_image(server, join, until):
    client, _ = join()
    server.marketPriceSubmit({"RIC": "X", "BID": 1})
    until(client, MTYPE="IMAGE")
    server.staleSubmit("X")
    until(client, DATA_STATE="Suspect")
    server.marketPriceSubmit({"RIC": "X", "BID": 2, "MTYPE": "IMAGE"})
    assert until(client, BID=2)[-1]["MTYPE"] == "IMAGE"
    server.serviceDownSubmit()
    until(client, DATA_STATE="Suspect")
    server.serviceUpSubmit()
    assert until(client, MTYPE="IMAGE")[-1]["DATA_STATE"] == "Suspect"
    until(server, MTYPE="REQUEST", RIC="X")
    server.serviceDownSubmit()
    server.marketPriceSubmit({"RIC": "X", "BID": 3, "MTYPE": "IMAGE"})
    assert until(client, BID=3)[-1]["MTYPE"] == "IMAGE"
    server.closeAllSubmit()
    until(client, STREAM_STATE="Closed")


@pytest.mark.parametrize("domain", ["marketByOrder", "marketByPrice", "symbolList"])
def test_maps(server, start, port, until, domain):
    submit, client = getattr(server, f"{domain}Submit"), start(rsslPort=port)
    submit(
        [
            {"RIC": "X", "KEY": key, "ACTION": action, **LEVEL}
            for key, action in [("A", "ADD"), ("B", "UPDATE"), ("C", "ADD"), ("C", "DELETE")]
        ]
    )
    getattr(client, f"{domain}Request")("X")
    rows = until(client, MTYPE="IMAGE")[1:]
    assert [(row["KEY"], row["ORDER_PRC"]) for row in rows] == [("A", 20.26), ("B", 20.26)]
    submit({"RIC": "X", "KEY": "A", "ACTION": "DELETE"})
    assert until(client, ACTION="DELETE")[-1]["KEY"] == "A"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"BID": 1}, "needs a RIC"),
        ({"RIC": "X", "BIDD": 1}, "no field 'BIDD'"),
        ({"RIC": "X", "BID": "dear"}, "BID is of type Real"),
        ({"RIC": "X", "SALTIM": "25:00"}, "SALTIM is of type Time"),
        ({"RIC": "X", "RDNDISPLAY": 1.5}, "cannot hold"),
        ({"RIC": "X", "MTYPE": "STATUS"}, "IMAGE or UPDATE"),
    ],
)
def test_bad_data_raises_and_none_of_the_call_is_published(server, port, data, cause):
    with pytest.raises(omm.UsageError, match=cause):
        server.marketPriceSubmit(({"RIC": "GOOD", "BID": 1}, data))
    server.marketPriceSubmit({"RIC": "GOOD", "ASK": 2})
    with omm.Consumer(f"rssl://127.0.0.1:{port}", dictionary=omm.Dictionary.builtin()) as consumer:
        assert consumer.snapshot(["GOOD"])["GOOD"].fields.to_dict() == {"ASK": 2}


class Hub:
    """Takes a publisher's login, and keeps its messages."""

    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.messages, self.link, self.stop = [], None, threading.Event()
        self.changed = threading.Condition()
        self.thread = threading.Thread(target=self.serve)
        self.thread.start()

    def serve(self):
        while not self.stop.is_set():
            if select.select([self.listener], [], [], 0.02)[0]:
                self.converse(Link.accept(self.listener.accept()[0], time.monotonic(), LinkOptions()))

    def converse(self, link):
        decoder = Decoder({1: omm.Dictionary.builtin()})
        while link.error is None and not self.stop.is_set():
            select.select([link.socket], [], [], 0.02)
            for message in map(decoder.decode, link.poll(time.monotonic())):
                if isinstance(message, omm.Request):
                    link.send(encode(omm.Refresh("u", domain="Login", stream_id=message.stream_id)))
                    link.flush(time.monotonic())
                if message.name == "HANG_UP":
                    link.close()
                    return
                with self.changed:
                    self.messages.append(message)
                    self.changed.notify_all()
        link.close()

    def take(self, kind, domain=omm.Domain.MARKET_PRICE):
        def find():
            return [each for each in self.messages if isinstance(each, kind) and each.domain == domain]

        with self.changed:
            assert self.changed.wait_for(find, 30), self.messages
            self.messages.remove(found := find()[0])
        return found


@pytest.fixture
def hub():
    hub = Hub()
    yield hub
    hub.stop.set()
    hub.thread.join()
    hub.listener.close()


def test_a_non_interactive_provider_publishes_what_is_submitted(hub, start):
    p = start(connectionType="RSSL_NIPROV", rsslPort=hub.listener.getsockname()[1], userName="nip")
    assert p.isLoggedIn()
    login = hub.take(omm.Request, omm.Domain.LOGIN)
    assert (login.name, login.attributes["Role"]) == ("nip", 1)
    p.marketPriceSubmit({"RIC": "X", "BID": 1})
    image = hub.take(omm.Refresh)
    assert (image.name, image.fields["BID"], image.state.ok, image.stream_id < 0) == ("X", 1, True, True)
    p.marketPriceSubmit({"RIC": "X", "BID": 2})
    assert hub.take(omm.Update).fields["BID"] == 2
    p.marketByPriceSubmit({"RIC": "B", "SERVICE": "OTHER", "KEY": "K", "ACTION": "ADD", **LEVEL})
    book = hub.take(omm.Refresh, omm.Domain.MARKET_BY_PRICE)
    assert ([entry.key for entry in book.payload], book.service_id != image.service_id) == ([b"K"], True)
    p.staleSubmit("X")
    assert not hub.take(omm.Status).state.ok
    p.closeSubmit("X")
    p.marketPriceSubmit({"RIC": "X", "ASK": 3})
    assert hub.take(omm.Status).state.closed
    assert hub.take(omm.Refresh).fields.to_dict() == {"ASK": 3}

    p.marketPriceSubmit({"RIC": "HANG_UP", "BID": 1})
    assert hub.take(omm.Refresh).name == "X"  # again, on a new connection


def test_a_non_interactive_login_raises_if_there_is_no_hub(start, port):
    with pytest.raises(omm.SourceError, match=str(port)):
        start(connectionType="RSSL_NIPROV", rsslPort=port)


def test_a_program_that_never_dispatches_keeps_few_of_the_names_that_clients_gave_up(
    server, port, monkeypatch
):
    monkeypatch.setattr("omm.compat.pyrfa.interactive.MAX_UNANSWERED", 10)

    def published():
        gc.collect()
        return sum(isinstance(each, omm.PublishedItem) for each in gc.get_objects())

    before = published()
    with contextlib.ExitStack() as stack:
        client = Net(stack).client(f"127.0.0.1:{port}")
        (service_id,) = client.services()
        for number in range(100):
            request = omm.Request(f"X{number}", service_id=service_id, stream_id=5)
            client.send(request, omm.Close(stream_id=5))
        client.sync()
        assert 0 < published() - before < 20
