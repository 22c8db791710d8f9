"""A pyrfa consumer of a scripted provider, over RSSL and in process."""

import gc
import itertools
import logging
import threading

import pytest

import omm
from omm.channels import open_channel
from omm.compat import pyrfa
from omm.compat.pyrfa import subscription
from omm.compat.pyrfa.subscription import BATCH
from tests.support import waiting
from tests.support.sessions import opening_channels_with

LEVEL = {"ORDER_SIDE": "BID", "ORDER_PRC": "1.5", "ORDER_SIZE": 7}
SUSPECT = omm.State("Open", "Suspect", text="A gap")


@pytest.fixture
def posts():
    return []


@pytest.fixture
def provider(posts):
    with omm.Provider(on_post=lambda post, _login: posts.append(post)) as provider:
        yield provider


@pytest.fixture
def feed(provider):
    return provider.add_service("FEED")


@pytest.fixture
def direct(start, provider, feed):
    """Starts a consumer in process, where all that is published is ready for the next dispatch."""
    with opening_channels_with(lambda _source, options: open_channel(provider, options)):
        yield lambda *lines: start(*lines, connectionType="OMM", source="scripted")


@pytest.fixture
def port(provider, feed):
    with omm.Server(provider, rssl=0) as server:
        yield server.rssl_address.rpartition(":")[2]


def drain(p):
    return list(itertools.chain.from_iterable(iter(p.dispatchEventQueue, ())))


def kinds(rows):
    return [row["MTYPE"] for row in rows]


def part(key, **members):
    return omm.Refresh(payload={key: LEVEL}, **members)


def test_the_directory_has_two_services_with_one_down(start, provider, port):
    provider.add_service("SPARE", ["MarketPrice"], id=77).set_up(False)
    rows = start(rsslPort=port).directoryRequest()
    assert [(row["NAME"], row["SERVICE_ID"], row["SERVICE_STATE"], row["CAPABILITIES"]) for row in rows] == [
        ("FEED", "1", "1", "5 6 7 8 9 10 22"),
        ("SPARE", "77", "0", "5 6"),
    ]


def test_a_deleted_service_is_told_as_down(direct, feed):
    p = direct()
    p.directoryRequest()
    feed.delete()
    assert drain(p) == [
        {"SERVICE_STATE": "0", "ACCEPTING_REQUESTS": "0", "MTYPE": "DIRECTORY", "SERVICE": "FEED"}
    ]


def test_pausing_two_of_three_leaves_one_ticking_and_resuming_gives_current_values(direct, feed):
    p, items = direct(), [feed.publish(name, {"BID": 1}) for name in "XYZ"]
    p.marketPriceRequest("X,Y,Z")
    drain(p)
    p.marketPricePause("X,Y")
    for item in items:
        item.update({"BID": 2})
    assert [row["RIC"] for row in drain(p)] == ["Z"]
    p.marketPriceResume("X")
    assert drain(p)[1:] == [{"BID": 2.0, "BID_1": 1.0, "RIC": "X", "SERVICE": "FEED", "MTYPE": "IMAGE"}]
    p.pauseAll()
    for item in items:
        item.update({"BID": 3})
    assert drain(p) == []
    p.resumeAll()
    assert {row["RIC"]: row["BID"] for row in drain(p) if "BID" in row} == dict.fromkeys("XYZ", 3.0)
    for call in p.marketPricePause, p.marketPriceResume:
        with pytest.raises(TypeError, match="missing 1 required"):
            call()


def test_a_batch_is_bounded_and_the_depth_can_be_read(direct, provider, feed):
    p, item = direct(), feed.publish("X", {"SEQNUM": 0})
    p.marketPriceRequest("X")
    drain(p)
    with provider.runtime.lock:  # so that they arrive at once
        for number in range(1, 3001):
            item.update({"SEQNUM": number})
    first = p.dispatchEventQueue(10)
    assert 0 < len(first) <= 1000
    assert p.getEventQueueDepth() == 3000 - len(first)
    assert [row["SEQNUM"] for row in [*first, *drain(p)]] == list(range(1, 3001))
    assert p.getEventQueueDepth() == 0


def test_dispatch_returns_while_a_producer_outruns_it(start, feed, port, until):
    p, item, stop = start(rsslPort=port), feed.publish("X", {"SEQNUM": 0}), threading.Event()
    p.marketPriceRequest("X")
    until(p, MTYPE="IMAGE")

    def produce():
        for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
            item.update({"SEQNUM": number})
        item.update({"SEQNUM": 0, "BID": 9})

    producer = threading.Thread(target=produce)
    producer.start()
    try:
        until(p, MTYPE="UPDATE")
        assert max(len(p.dispatchEventQueue(10)) for _ in range(10)) <= BATCH
    finally:
        stop.set()
        producer.join()
    assert until(p, BID=9.0)[-1]["SEQNUM"] == 0


@pytest.mark.parametrize(
    ("policy", "expected"), [("merge", ["UPDATE"]), ("refresh", ["STATUS", "REFRESH", "IMAGE"])]
)
def test_at_the_limit_the_policy_applies_and_is_logged(direct, provider, feed, caplog, policy, expected):
    p, item = (
        direct("\\pyrfa\\queueLimit = 50", f"\\pyrfa\\overflow = {policy}"),
        feed.publish("X", {"BID": 0, "ASK": None}),
    )
    p.marketPriceRequest("X")
    drain(p)
    with provider.runtime.lock:  # so that they arrive at once
        item.update({"ASK": 5})
        for number in range(200):
            item.update({"BID": number})
    rows = drain(p)
    assert kinds(rows) == expected
    assert (rows[-1]["BID"], rows[-1]["ASK"]) == (199, 5)
    assert "behind" in caplog.text


def test_a_large_refresh_and_a_large_update_each_come_whole(direct, feed):
    p, rows = direct(), {b"%d" % number: LEVEL for number in range(2500)}
    item = feed.publish("X", rows, domain="MarketByPrice")
    p.marketByPriceRequest("X")
    item.update(dict.fromkeys(rows))
    batches = []
    while sum(batches) < 5001:
        batches.append(len(p.dispatchEventQueue(100)))
    assert [size for size in batches if size] == [2501, 2500]


def test_a_refresh_in_parts_waits_for_its_last_and_keeps_updates_in_order(direct, feed):
    p, item = direct(), feed.publish("X", {b"old": LEVEL}, domain="MarketByPrice")
    p.marketByPriceRequest("X")
    drain(p)
    item.send(part(b"lost", complete=False))
    assert drain(p) == []
    item.send(part(b"1", complete=False))
    item.update({b"1": {"ORDER_SIZE": 8}})
    assert drain(p) == []
    item.send(part(b"2", clear_cache=False))
    assert [(row["MTYPE"], row.get("KEY")) for row in p.dispatchEventQueue(1000)] == [
        ("REFRESH", None),
        ("IMAGE", "1"),
        ("UPDATE", "1"),
        ("IMAGE", "2"),
    ]


def test_a_suspect_image_comes_with_its_status(direct, feed):
    p = direct()
    feed.publish("X", {"BID": 1}, state=SUSPECT)
    p.marketPriceRequest("X")
    rows = p.dispatchEventQueue(1000)
    assert kinds(rows) == ["REFRESH", "IMAGE", "STATUS"]
    assert (rows[2]["DATA_STATE"], rows[2]["TEXT"]) == ("Suspect", "A gap")


def test_an_interrupted_update_is_told_and_made_good(direct, feed, monkeypatch):
    p, item = direct(), feed.publish("X", {"BID": 1})
    p.marketPriceRequest("X")
    drain(p)
    item.update({"BID": 2})

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(subscription, "format_fields", interrupt)
        with pytest.raises(KeyboardInterrupt):
            p.dispatchEventQueue(1000)
    rows = drain(p)
    assert (kinds(rows), rows[0]["DATA_STATE"], rows[2]["BID"]) == (
        ["STATUS", "REFRESH", "IMAGE"],
        "Suspect",
        2,
    )


def test_partial_text_changes_each_items_own_value(start, feed, port, until):
    p = start(rsslPort=port)
    items = [feed.publish(name, {"DSPLY_NAME": name * 4}) for name in "AB"]
    p.marketPriceRequest("A,B")
    until(p, RIC="B", MTYPE="IMAGE")
    items[0].update({"DSPLY_NAME": b"\x1b[1`xy"})
    assert until(p, MTYPE="UPDATE")[-1]["DSPLY_NAME"] == "AxyA"


def test_requests_follow_the_service_and_closing_one_domain_leaves_the_others(direct, provider, feed):
    provider.add_service("OTHER").publish("X", {"BID": 2})
    item, book = feed.publish("X", {"BID": 1}), feed.publish("X", {b"1": LEVEL}, domain="MarketByOrder")
    p = direct()
    p.marketPriceRequest("X,X")
    p.marketByOrderRequest("X")
    p.setServiceName("OTHER")
    p.marketPriceRequest("X")
    assert {row["SERVICE"]: row["BID"] for row in drain(p) if "BID" in row} == {"FEED": 1, "OTHER": 2}
    assert p.getWatchList() == "X.FEED X.OTHER "
    p.marketPriceRequest("X")
    assert kinds(drain(p)) == ["REFRESH", "IMAGE"]
    item.update({"BID": 3})
    book.update({b"1": None})
    p.marketPriceCloseAllRequest()
    assert [row.get("ACTION") for row in drain(p)] == ["DELETE"]
    assert (p.getWatchList(), p.getMarketByOrderWatchList()) == ("", "X.FEED ")


def test_getting_a_symbol_list_loses_no_other_event(direct, feed, caplog):
    p = direct()
    feed.publish("X", {"BID": 1})
    feed.publish("L", ["A", "B"], domain="SymbolList")
    feed.publish("DOUBT", ["C"], domain="SymbolList", state=SUSPECT)
    p.marketPriceRequest("X")
    p.symbolListRequest("L")
    assert p.getSymbolList("L,DOUBT,MISSING") == "A B "
    assert "MISSING" in caplog.text
    assert not p.isSymbolListRefreshComplete()
    assert kinds(drain(p)) == ["REFRESH", "IMAGE", "REFRESH", "IMAGE", "IMAGE"]
    assert p.isSymbolListRefreshComplete()


def test_posts_name_their_item_and_service(direct, posts):
    direct().marketPricePost(({"RIC": "A", "BID": 1.5}, {"RIC": "B", "MTYPE": "IMAGE", "TIMACT": "now"}))
    assert [(post.name, post.service, type(post.payload)) for post in posts] == [
        ("A", "FEED", omm.Update),
        ("B", "FEED", omm.Refresh),
    ]
    assert posts[0].payload.fields["BID"] == 1.5


def test_a_forced_logout_closes_items_and_a_new_login_works(start, provider, feed, port, until):
    p = start(rsslPort=port)
    feed.publish("X", {"BID": 1})
    p.marketPriceRequest("X")
    until(p, MTYPE="IMAGE")
    provider.log_out()
    until(p, STREAM_STATE="Closed", STATUS_CODE="NotAuthorized")
    drain(p)
    assert (p.isLoggedIn(), p.getWatchList()) == (False, "")
    p.login()
    p.marketPriceRequest("X")
    assert until(p, MTYPE="IMAGE")[-1]["BID"] == 1


def test_a_new_login_frees_a_thread_that_dispatches_without_a_timeout(direct, provider, feed):
    p, rows = direct(), []
    feed.publish("X", {"BID": 1})

    def dispatch():
        while not any(row["MTYPE"] == "IMAGE" for row in rows):
            rows.extend(p.dispatchEventQueue(-1))

    thread = threading.Thread(target=dispatch, daemon=True)
    thread.start()
    provider.log_out()
    waiting.until(lambda: not p.isLoggedIn())
    p.login()
    p.marketPriceRequest("X")
    waiting.until(lambda: not thread.is_alive())


def test_a_refused_login_raises_and_a_token_is_in_no_output(start, caplog, capsys):
    token = "a-secret-token-of-some-length"
    refusing = omm.Provider(on_login=lambda _: omm.State("Closed", "Suspect", "NotEntitled", "No such user"))
    caplog.set_level(logging.DEBUG)
    with (
        omm.Server(refusing, rssl=0) as server,
        pytest.raises(omm.LoginError, match="No such user") as caught,
    ):
        start("\\pyrfa\\debug = true", serverList=server.rssl_address, userName=token)
    assert token not in f"{caught.value} {caplog.text} {capsys.readouterr()}"


@pytest.mark.parametrize("in_the_call", [False, True])
@pytest.mark.parametrize(("token", "application"), [("s3cret" * 6, "256"), ("s3cret", "174")])
def test_a_token_that_the_server_echoes_is_hidden(configure, caplog, capsys, token, application, in_the_call):
    logins = []

    def refuse(login):
        logins.append((login.name, login.name_type))
        return omm.State("Closed", "Suspect", "NotEntitled", f"Not {login.name}")

    with omm.Server(omm.Provider(on_login=refuse), rssl=0) as server:
        settings = {"userName": "desk"} if in_the_call else {"userName": token, "applicationId": application}
        p = pyrfa.Pyrfa()
        p.createConfigDb(configure(serverList=server.rssl_address, **settings))
        p.printConfigDb()
        p.acquireSession("S")
        p.createOMMConsumer()
        with pytest.raises(omm.LoginError, match="Not ") as caught:
            p.login(*((token, "", application) if in_the_call else ()))
    assert logins == [(token, 1)]
    assert token not in f"{caught.value} {caught.value.state} {caplog.text} {capsys.readouterr()}"


def test_a_new_login_keeps_the_statuses_that_were_not_yet_dispatched(direct, provider, feed):
    names = [f"N{number}" for number in range(BATCH + 500)]
    for name in names:
        feed.publish(name, {"BID": "1.5"})
    p = direct()
    p.marketPriceRequest(",".join(names))
    drain(p)
    provider.log_out()
    rows = []
    while p.isLoggedIn():
        rows += p.dispatchEventQueue()
    p.login()
    rows += drain(p)
    assert p.isLoggedIn()
    assert sorted(row["RIC"] for row in rows if row["MTYPE"] == "STATUS") == sorted(names)


def test_a_service_group_gives_a_source_the_programs_old_service_name(start, until):
    p = start(
        '\\ServiceGroups\\Old\\feedName = "FEED"',
        '\\ServiceGroups\\Old\\serviceList = "TRFX_MDFD_Standard"',
        '\\Sessions\\S\\serviceGroupList = "Old"',
        connectionType="OMM",
        source="sim:trfx",
    )
    p.marketByPriceRequest("EUR=")
    until(p, MTYPE="IMAGE", SERVICE="FEED")


def test_a_simulator_is_a_source_and_the_session_ends_with_its_object(configure, until):
    threads = set(threading.enumerate())
    p = pyrfa.Pyrfa()
    p.createConfigDb(configure(connectionType="OMM", source="sim:trfx", serviceName=""))
    p.acquireSession("S")
    p.createOMMConsumer()
    p.login()
    p.marketByPriceRequest("EUR=")
    row = until(p, MTYPE="IMAGE", SERVICE="TRFX_MDFD_Standard")[-1]
    assert (type(row["ORDER_PRC"]), row["KEY"][:2]) in {(float, "B."), (float, "S.")}
    del p
    gc.collect()
    for thread in set(threading.enumerate()) - threads:
        thread.join(30)
    assert set(threading.enumerate()) <= threads
