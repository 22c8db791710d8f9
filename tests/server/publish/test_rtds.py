"""The non-interactive provider, against a mock of a hub."""

import os
import signal
import threading

import pytest

import omm
from omm import Close, Domain, Refresh, Request, Status, StreamState, Update
from omm.channels.rssl import LinkOptions
from omm.cli.main import main
from omm.consumer import Settings
from omm.domains import Download, dictionary
from omm.server import Limits
from omm.server.publish import RtdsPublisher, Selection
from tests import ROOT
from tests.dictionary.sites import MORE, site
from tests.server.rig import PATIENCE
from tests.support import namespace
from tests.support.waiting import until


class Hub:
    def __init__(self, net):
        self._net = net
        self.listener, self.port = net.listener()

    def accept(self, state=omm.State(), **attributes):  # noqa: B008
        raw = self._net.accept(self.listener)
        raw.login = raw.until(lambda: raw.got)[0]
        raw.send(
            Refresh(
                domain="Login",
                stream_id=raw.login.stream_id,
                state=state,
                attributes=omm.ElementList(attributes),
            )
        )
        return raw


def item(raw, name, domain=Domain.MARKET_PRICE):
    """The first message of an item."""
    return raw.until(lambda: [each for each in raw.got if (each.name, each.domain) == (name, domain)])[0]


def elements(directory):
    (service,) = directory.payload
    return {name: value for entry in service.value for name, value in entry.value.items()}


@pytest.fixture
def hub(net):
    return Hub(net)


@pytest.fixture
def publish(net, hub):
    """Run a publisher on a thread, and return it. Its list `raised` gets the error that ends it."""

    def start(source, *items, limits=Limits(), settings=None, on_login=str, **more):  # noqa: B008
        given = Settings(user="rfa", retry_delay=0.01, **settings or {})
        publisher = RtdsPublisher(
            source,
            [("127.0.0.1", hub.port)],
            LinkOptions(),
            given,
            Selection(items, **more),
            on_login,
            limits,
        )
        publisher.raised = []

        def run():
            try:
                publisher.run()
            except omm.OmmError as error:
                publisher.raised.append(error)

        thread = threading.Thread(target=run)
        thread.start()
        net.stack.callback(thread.join)
        net.stack.callback(publisher.stop)
        return publisher

    return start


@namespace.private
def test_its_messages_are_like_those_of_real_rfa(net, pyrfa, provider):
    def conversation(raw):
        raw.until(lambda: any(isinstance(each, Status) for each in raw.got))
        names = (
            "domain",
            "name",
            "name_type",
            "service_id",
            "filter",
            "solicited",
            "complete",
            "qos",
            "group_id",
        )
        shapes = [
            (
                type(each),
                each.stream_id > 0,
                dict(each.fields),
                *(getattr(each, name, None) for name in names),
            )
            for each in raw.got
        ]
        said = elements(raw.got[1])
        directory = [
            said[name] for name in ("Name", "ServiceState", "AcceptingRequests", "DictionariesUsed", "QoS")
        ]
        return shapes, directory, raw.login.attributes["Role"], raw.got[-1].state.stream

    hub = Hub(net)
    with pyrfa.run(ROOT / "tests/server/rfa_peer.py", "publish", hub.port):
        theirs = conversation(hub.accept())
    server = net.server(provider)
    net.program(
        "publish", f"rssl://{server.rssl_address}", "X", "--to", f"rssl://127.0.0.1:{hub.port}?user=rfa"
    )
    raw = hub.accept()
    item(raw, "X")
    provider.item.update({"BID": 3})
    provider.item.set_state(omm.State("Closed", "Suspect"))
    assert conversation(raw) == theirs


def test_nothing_but_the_login_goes_before_its_answer_and_all_again_after_a_reconnection(
    hub, publish, provider
):
    publish(provider, "X")
    for bid in 1, 7:
        raw = hub.accept()
        refresh = item(raw, "X")
        login, directory = raw.got[:2]
        assert (login.stream_id, login.streaming, login.attributes["Role"]) == (1, True, 1)
        assert (type(directory), directory.stream_id, directory.filter, directory.solicited) == (
            Refresh,
            -1,
            3,
            False,
        )
        assert (refresh.stream_id < 0, refresh.solicited, refresh.clear_cache) == (True, False, True)
        assert refresh.fields["BID"] == bid
        provider.item.set_state(omm.State("Open", "Suspect", text="gap"))
        assert raw.nth(refresh.stream_id, kind=Status).state.text == "gap"
        raw.link.close()
        until(lambda: not provider.requests)
        provider.feed.publish("X", {"BID": 7})


def test_it_follows_the_symbol_list_in_each_domain(hub, publish, provider):
    provider.feed.change(item_list="ALL")
    listing = provider.feed.publish("ALL", ["X"], domain="SymbolList")
    provider.feed.publish("X", {"1": {"ORDER_SIZE": 5}}, domain="MarketByPrice")
    provider.feed.publish("Y", {"BID": 2})
    publish(provider)
    raw = hub.accept()
    opened = [item(raw, "X"), item(raw, "X", Domain.MARKET_BY_PRICE)]
    item(raw, "ALL", Domain.SYMBOL_LIST)
    listing.update({"Y": {}, "X": None})
    assert item(raw, "Y").fields["BID"] == 2
    assert [raw.nth(each.stream_id, 1).state.stream for each in opened] == [StreamState.CLOSED] * 2
    # None for the domains that lack it.
    assert len([each for each in raw.got if isinstance(each, Status)]) == 2
    listing = provider.feed.publish("ALL", ["X"], domain="SymbolList")
    assert raw.nth(item(raw, "Y").stream_id, 1).state.closed
    raw.until(lambda: len([each for each in raw.got if isinstance(each, Refresh) and each.name == "X"]) == 4)


def test_an_item_that_is_in_no_domain_is_logged(hub, publish, provider, caplog):
    publish(provider, "X", "MISSING")
    item(hub.accept(), "X")
    until(lambda: "an item is not published item='MISSING'" in caplog.text)
    assert "item='X'" not in caplog.text


def test_a_field_that_the_hubs_dictionary_types_otherwise_is_never_published(
    hub, publish, provider, tmp_path, caplog
):
    (tmp_path / "fields").write_text(
        'BID "BID" 22 NULL PRICE 17 REAL64 7\nOTHER "OTHER" -1 NULL PRICE 17 REAL64 7\n'
    )
    theirs = omm.Dictionary.load(tmp_path / "fields")
    other = provider.feed.publish("Y", {"BID": 1})
    publish(provider, "X", "Y")
    raw = hub.accept(SupportProviderDictionaryDownload=1)
    for name in "RWFFld", "RWFEnum":
        request = item(raw, name, Domain.DICTIONARY)
        assert (type(request), request.stream_id < 0, request.service_id, request.filter) == (
            Request,
            True,
            1,
            7,
        )
        (part,) = dictionary.parts(theirs, name, 7)
        raw.send(Refresh(domain="Dictionary", stream_id=request.stream_id, payload=part))
    stream_id = item(raw, "Y").stream_id
    other.update({"SECURITY_ID": 5})
    closed = raw.nth(stream_id, 1).state
    assert closed.closed
    assert "SECURITY_ID" in closed.text
    assert "lacks fields" in caplog.text


@pytest.mark.parametrize(
    ("fields", "text"), [({"MOOD": "BUSY"}, "read as 'CALM'"), ({"HAIRCUT": 1}, "read as FEE")]
)
def test_nor_is_another_display_or_a_field_that_the_source_adds_later(hub, publish, fields, text):
    source = omm.Provider(dictionary=site())
    published = source.add_service("FEED").publish("X", {"BID": 1, "MOOD": None})
    theirs = site("FAIR_BID FAIR_ASK FEE", "BUSY CALM" if "MOOD" in fields else "CALM BUSY")
    publish(source, "X")
    raw = hub.accept(SupportProviderDictionaryDownload=1)
    for name in "RWFFld", "RWFEnum":
        (part,) = dictionary.parts(theirs, name, 7)
        raw.send(Refresh(domain="Dictionary", stream_id=item(raw, name, 5).stream_id, payload=part))
    stream_id = item(raw, "X").stream_id
    source.set_dictionary(site(MORE))
    published.update(fields)
    assert text in raw.nth(stream_id, kind=Status).state.text


def test_it_goes_on_without_a_dictionary_that_the_hub_refuses_and_can_send_its_own(hub, publish, provider):
    publish(provider, "X", dictionary=True)
    raw = hub.accept(SupportProviderDictionaryDownload=1)
    raw.send(
        Status(domain="Dictionary", stream_id=item(raw, "RWFFld", 5).stream_id, state=omm.State("Closed"))
    )
    item(raw, "X")
    download = Download()
    for each in raw.got:
        if isinstance(each, Refresh) and each.domain == Domain.DICTIONARY:
            download.add(each.payload)
    assert list(download.build()) == list(omm.Dictionary.builtin())
    assert list(elements(raw.got[1])["DictionariesProvided"]) == ["RWFFld", "RWFEnum"]


def test_a_hub_that_stops_reading_gets_suspect_and_then_a_refresh(hub, publish, provider, caplog):
    publish(provider, "X", limits=Limits(backlog=1 << 16))
    raw = hub.accept()
    stream_id = item(raw, "X").stream_id
    until(
        lambda: "not keeping up" in caplog.text,
        step=lambda: provider.item.update({"DSPLY_NAME": "x" * 30_000}),
    )
    assert not raw.nth(stream_id, kind=Status).state.ok
    assert raw.nth(stream_id, 1, Refresh).state.ok


def test_a_recoverable_logout_is_retried_and_a_final_one_raises_without_the_password(hub, publish, provider):
    raised = publish(provider, "X", settings={"password": "open-sesame"}).raised
    raw = hub.accept()
    item(raw, "X")
    raw.send(Status(domain="Login", stream_id=1, state=omm.State("ClosedRecover", "Suspect")))
    hub.accept(omm.State("Closed", "Suspect", "NotEntitled", "bad open-sesame"))
    assert isinstance(until(lambda: raised)[0], omm.LoginError)
    assert "refused the login" in str(raised[0])
    assert "open-sesame" not in str(raised[0])


def test_a_source_that_ends_during_a_handshake_leaves_no_connection_open(publish, provider, hub):
    raised = publish(provider, "X").raised
    with hub.listener.accept()[0] as accepted:
        accepted.settimeout(PATIENCE)
        provider.close()
        assert "provider has closed" in str(until(lambda: raised)[0])
        while accepted.recv(4096):
            pass


def test_a_closed_port_is_an_error_at_the_start(net, capsys):
    listener, port = net.listener()
    listener.close()
    assert main(["publish", "sim:trfx", "--to", f"rssl://127.0.0.1:{port}"]) == 1
    assert "connection refused" in capsys.readouterr().err


def test_the_command_publishes_a_simulator_and_takes_it_down_at_a_signal(net, hub):
    target = f"rssl://127.0.0.1:{hub.port}?user=desk&password_env=SECRET"
    process = net.program("publish", "sim:trfx", "--to", target, env=os.environ | {"SECRET": "sesame"})
    raw = hub.accept()
    assert (raw.login.name, raw.login.attributes["Password"]) == ("desk", "sesame")
    keys = [item(raw, "EUR=", domain).service_id for domain in (6, 8, Domain.REFERENCE_DATA)]
    assert keys == [1, 1, 2]
    process.send_signal(signal.SIGTERM)
    raw.wait_closed()
    down, close = raw.got[-2:]
    assert (type(down), type(close), close.stream_id) == (Update, Close, 1)
    assert [next(iter(entry.value)).value["ServiceState"] for entry in down.payload] == [0, 0]
    assert process.communicate(timeout=PATIENCE)[1] == f"omm: publishing to rssl://127.0.0.1:{hub.port}\n"
    assert process.returncode == 0


def test_a_capture_is_published_to_its_end(net, hub, shared):
    source = f"trfx:{shared}/captures/trfx/clean.pcap"
    process = net.program(
        "publish", source, "EUR=", "--domain", "MarketByPrice", "--to", f"rssl://127.0.0.1:{hub.port}"
    )
    raw = hub.accept()
    raw.wait_closed()
    builder = omm.BookBuilder("EUR=")
    books = [book for each in raw.got if each.name == "EUR=" and (book := builder.apply(each))]
    with omm.Consumer(source) as local:
        wanted = [book for book in local.books("EUR=") if book.state.ok]
    assert [(book.bids, book.asks) for book in books if book.state.ok] == [
        (book.bids, book.asks) for book in wanted
    ]
    assert process.wait(PATIENCE) == 0


def test_a_post_from_the_hub_is_refused_and_the_item_stays_published(hub, publish, provider, caplog):
    publish(provider, "X", domains=(omm.Domain.MARKET_PRICE,))
    raw = hub.accept()
    stream_id = item(raw, "X").stream_id
    assert raw.login.attributes["Position"].startswith("127.0.0.1")
    ack = raw.ask(omm.Post("X", stream_id=stream_id, post_id=7, ack=True))
    assert (ack.ack_id, ack.nak_code) == (7, omm.NakCode.ACCESS_DENIED)
    assert "takes no posts" in caplog.text
    provider.item.update({"BID": 5})
    assert raw.nth(stream_id, 0, omm.Update).fields["BID"] == 5


def test_an_added_item_is_published_after_each_login_until_the_source_closes_it(hub, publish, provider):
    gone = provider.feed.publish("GONE", {"BID": 1})
    publisher = publish(provider)
    publisher.add("FEED", Domain.MARKET_PRICE, "GONE")
    raw = hub.accept()
    stream_id = item(raw, "GONE").stream_id
    assert publisher.logged_in
    gone.set_state(omm.State("Closed", "Suspect"))
    provider.add_service("LATE").publish("Y", {"BID": 2})
    publisher.add("LATE", Domain.MARKET_PRICE, "Y")
    assert item(raw, "Y").fields["BID"] == 2
    assert raw.nth(stream_id, kind=Status).state.closed
    provider.feed.publish("GONE", {"BID": 3})
    raw.link.close()
    raw = hub.accept()
    item(raw, "Y")
    assert "GONE" not in [each.name for each in raw.got]


def test_a_hub_that_does_not_answer_the_first_login_is_an_error(net, hub, publish, provider):
    raised = publish(provider, "X", settings={"request_timeout": 0.05}).raised
    net.accept(hub.listener).wait_closed()
    assert "did not answer the login in 0.05 seconds" in str(until(lambda: raised)[0])


def test_a_login_that_the_hub_ends_in_the_same_packet_is_still_reported(net, hub, publish, provider):
    logins = []
    publish(provider, "X", on_login=logins.append)
    raw = net.accept(hub.listener)
    key = {"domain": "Login", "stream_id": raw.until(lambda: raw.got)[0].stream_id}
    raw.send(Refresh(**key), Status(state=omm.State("ClosedRecover", "Suspect"), **key))
    assert item(hub.accept(), "X").fields["BID"] == 1
    assert len(logins) == 2
