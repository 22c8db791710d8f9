"""Connections that fail, at the start and later."""

import itertools
import logging
import socket

import pytest

import omm
from omm.codecs.rwf import encode
from tests.consumer.admin.rig import (
    DICTIONARY,
    LOGIN,
    RECOVER,
    REFRESH,
    ROWS,
    SOURCE,
    SUSPECT,
    state,
    write_dictionary,
)
from tests.consumer.connection.rig import bid

NO_SUCH_USER = state("Closed/Suspect", "NotEntitled", "no such user")
BOOK = omm.Domain.MARKET_BY_PRICE


def second_part(domain):
    return lambda each: isinstance(each, omm.Refresh) and each.domain == domain and not each.clear_cache


STAGES = {
    "handshake": None,
    "login": lambda each: each.domain == LOGIN,
    "directory": lambda each: isinstance(each, omm.Refresh) and each.domain == SOURCE,
    "dictionary": second_part(DICTIONARY),
}


def die_at(host, stage):
    def cut_at(message):
        if dies := STAGES[stage](message):
            host.cut_at = lambda message: False
        return dies

    if stage == "handshake":
        host.cut_handshakes = 1
    else:
        host.cut_at = cut_at


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A dictionary that comes in several parts."""
    rows = [*ROWS, *(f"FIELD_{fid} {fid} PRICE REAL64" for fid in range(100, 2100))]
    return omm.Dictionary.load(write_dictionary(tmp_path_factory.mktemp("large") / "RDM", "2.0", rows))


def test_a_closed_port_a_silent_server_and_a_refused_login_are_three_errors(farm):
    refusing = farm.host(on_login=lambda _: NO_SUCH_USER)
    with pytest.raises(
        omm.LoginError, match=f"{refusing.address}: the login was refused.*no such user"
    ) as caught:
        farm.connect()
    assert (caught.value.state, refusing.accepted) == (NO_SUCH_USER, 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(omm.SourceError, match=f"{address}: connection refused"):
            omm.Consumer(f"rssl://{address}")
        unused.listen()
        with pytest.raises(
            omm.SourceError, match=f"{address}: connected, but the handshake was not completed"
        ):
            omm.Consumer(f"rssl://{address}?connect_timeout=0.05")


def test_the_error_names_every_server_and_a_refusal_decides_its_type(farm):
    dead, refusing = farm.host(), farm.host(on_login=lambda _: NO_SUCH_USER)
    dead.close()
    with pytest.raises(
        omm.LoginError, match=f"{dead.address}: connection refused.*; {refusing.address}: the login"
    ):
        farm.connect()


@pytest.mark.parametrize("trouble", ["closed", "refuses", "busy", "no login", "no directory"])
def test_the_next_server_is_tried_at_the_start(farm, trouble):
    verdicts = {"refuses": NO_SUCH_USER, "busy": state(RECOVER)}
    lost = {"no login": LOGIN, "no directory": SOURCE}.get(trouble)
    first = farm.host(on_login=lambda _: verdicts.get(trouble), on_message=lambda each: each.domain != lost)
    second = farm.host()
    if trouble == "closed":
        first.close()
    farm.connect()
    assert (bid(farm.watch()), farm.link["server"]) == (2, second.address)


@pytest.mark.parametrize("servers", [1, 2])
@pytest.mark.parametrize("stage", STAGES)
def test_a_cut_while_starting_ends_with_a_whole_dictionary(farm, large, stage, servers):
    hosts = [farm.host(dictionary=large) for _ in range(servers)]
    die_at(hosts[0], stage)
    farm.meanwhile = lambda: farm.now > 2 and not hosts[0].listening and hosts[0].start()
    consumer = farm.connect()
    assert (len(consumer.dictionary), consumer.dictionary.enum(30, 2).display) == (len(large), "S")
    assert (bid(farm.watch()), hosts[-1].open_items) == (servers, ["X"])
    assert farm.link["failures"] >= 1


def test_a_server_that_always_cuts_is_given_up_at_the_start(farm):
    farm.host().cut_at = STAGES["login"]
    with pytest.raises(omm.SourceError, match=r"the connection was lost|closed the connection"):
        farm.connect()


@pytest.mark.parametrize("stage", [*STAGES, "refresh"])
def test_a_cut_while_recovering_ends_with_whole_data_on_the_old_handles(farm, large, stage, monkeypatch):
    monkeypatch.setitem(STAGES, "refresh", second_part(BOOK))
    first, second, third = farm.host(), farm.host(dictionary=large), farm.host(dictionary=large, spare=2)
    for number, host in enumerate(farm.hosts):
        rows = [
            omm.MapEntry(omm.MapAction.ADD, b"%d.%d" % (number, key), omm.FieldList({22: key}))
            for key in range(2000)
        ]
        host.service.publish("B", omm.Map(rows), domain=BOOK)
    consumer = farm.connect()
    price, book = farm.watch(), farm.watch("B", domain=BOOK)
    assert len(book.messages) > 1
    die_at(second, stage)
    first.close()
    farm.run()
    assert (bid(price), len(consumer.dictionary), third.open_items) == (3, len(large), ["B", "X"])
    assert book.image.state.ok
    assert set(book.image.entries) == {b"2.%d" % key for key in range(2000)}
    assert (second.accepted, farm.link["failures"]) == (1, 2)


def test_a_disconnect_is_told_at_once_and_everything_comes_back(farm):
    host = farm.host()
    farm.connect()
    watchers = (
        farm.watch("X"),
        farm.watch("Y"),
        farm.watch(None, domain=LOGIN),
        farm.watch(None, domain=SOURCE),
    )
    assert [each.news() for each in watchers] == [[REFRESH]] * 4
    host.cut()
    host.heard.clear()
    farm.run()
    assert [each.news() for each in watchers] == [[SUSPECT]] * 4
    assert all(f"The connection was lost: {host.address}" in each.last.state.text for each in watchers)
    assert (farm.link["server"], farm.consumer.services) == (None, {})
    farm.run(1)
    assert [each.news() for each in watchers] == [[REFRESH]] * 4
    assert [each.filter for each in host.asked(DICTIONARY)] == [0, 0]  # only their versions
    host.items["X"].update({22: 5})
    farm.run()
    assert (bid(watchers[0]), watchers[0].last.name, watchers[0].last.service) == (5, "X", "A")


def test_it_never_gives_up_and_backs_off(farm):
    host = farm.host()
    farm.connect(max_retry_delay=8)
    item = farm.watch()
    host.close()
    times = []
    while farm.now < 40:
        failures = farm.link["failures"]
        farm.run(0.5 if times else 0)
        times += [farm.now] * (farm.link["failures"] - failures)
    assert [later - time for time, later in itertools.pairwise(times)] == [1, 2, 4, 8, 8, 8, 8]
    late = farm.watch("Y")
    host.start()
    farm.run(8)
    assert (item.news(), late.news()) == ([REFRESH, SUSPECT, REFRESH], [SUSPECT, REFRESH])


def test_a_server_that_falls_silent_is_left_at_the_ping_timeout(farm):
    first, _ = farm.host(), farm.host()
    farm.connect("?ping_timeout=6")
    item = farm.watch()
    first.mute = True
    farm.run(5.5)
    assert bid(item) == 1
    farm.run(0.5)
    assert (bid(item), "no data or ping for 6 s" in item.messages[1].state.text) == (2, True)


def test_a_recoverable_logout_moves_to_the_next_server_and_a_final_one_ends_the_consumer(farm):
    first, second = farm.host(), farm.host()
    consumer = farm.connect()
    item = farm.watch()
    first.provider.log_out(state(RECOVER))
    farm.run()
    assert bid(item) == 2
    second.provider.log_out()
    farm.run(60)
    assert (item.handle.active, consumer.finished, first.accepted, second.accepted) == (False, True, 1, 1)


def test_one_servers_refusal_does_not_end_a_consumer_whose_other_server_is_only_down(farm):
    first, _ = farm.host(), farm.host(on_login=lambda _: NO_SUCH_USER)
    farm.connect()
    item = farm.watch()
    first.close()
    farm.run(5)
    first.start()
    farm.run(5)
    assert bid(item) == 1


def test_a_reconnection_uses_the_newest_token_and_none_is_logged(farm, caplog):
    caplog.set_level(logging.DEBUG)
    host = farm.host()
    consumer = farm.connect(token="first-secret")
    item = farm.watch()
    consumer.renew_token("second-secret")
    farm.run()
    assert (item.news(), len({each.stream_id for each in host.asked(LOGIN)})) == ([REFRESH], 1)
    host.cut()
    farm.run()
    consumer.renew_token("third-secret")
    farm.run(1)
    assert [each.name for each in host.asked(LOGIN)] == ["first-secret", "second-secret", "third-secret"]
    assert (bid(item), "secret" in caplog.text) == (1, False)


def broken(stream_id):
    return encode(omm.Update(stream_id=stream_id, payload=omm.FieldList({22: 9})))[:-1]


def test_a_message_that_does_not_decode_recovers_its_stream_alone(farm, caplog):
    host = farm.host()
    farm.connect()
    item, other = farm.watch("X"), farm.watch("Y")
    host.say(*[broken(item.last.stream_id)] * 2)
    farm.run(1)
    assert (item.news(), other.news()) == ([REFRESH, SUSPECT, REFRESH], [REFRESH])
    assert (farm.link["undecodable"], farm.link["failures"], host.open_items) == (2, 0, ["X", "Y"])
    assert "could not be decoded" in caplog.text


@pytest.mark.parametrize("which", ["short", "unknown", LOGIN, SOURCE])
def test_one_that_is_of_no_item_recovers_everything(farm, which):
    host = farm.host()
    farm.connect()
    item = farm.watch()
    later = omm.Update(stream_id=item.last.stream_id, payload=omm.FieldList({22: 9}))
    bad = {"short": b"\0\1\4", "unknown": broken(9999)}.get(which) or broken(host.asked(which)[0].stream_id)
    host.say(bad, later)
    farm.run(1)
    assert (item.news(), host.accepted) == ([REFRESH, SUSPECT, REFRESH], 1 if which == SOURCE else 2)


@pytest.mark.parametrize("attributes", [b"opaque", omm.FieldList({22: 1}), omm.ElementList({"Position": ""})])
def test_a_login_answer_may_have_any_attributes(farm, attributes):
    host = farm.host()
    farm.connect()
    item, stream_id = farm.watch(), host.asked(LOGIN)[0].stream_id
    host.say(omm.Refresh(domain=LOGIN, stream_id=stream_id, attributes=attributes))
    host.say(omm.Status(domain=LOGIN, stream_id=stream_id, attributes=attributes, state=state(RECOVER)))
    farm.run(1)
    assert item.news() == [REFRESH, SUSPECT, REFRESH]


def test_what_cannot_be_encoded_raises_to_its_caller_and_harms_nothing(farm):
    host = farm.host(on_post=lambda *_: None)
    consumer = farm.connect(token="short")
    item, huge = farm.watch(), omm.ElementList({"N": 2**70})
    for call in (
        lambda: farm.watch("X" * 256),
        lambda: farm.watch("Y", payload=huge),
        lambda: consumer.register_batch(omm.Request(), ["Y", "Z" * 256], print),
        lambda: consumer.reissue_client(item.handle, filter=2**32),
        lambda: consumer.submit(item.handle, omm.Post(payload=huge, ack=True)),
        lambda: consumer.submit(item.handle, omm.Generic(payload=huge)),
        lambda: consumer.renew_token("secret" * 50),
        lambda: omm.Consumer(f"rssl://{host.address}", token="secret" * 50),
    ):
        with pytest.raises(omm.UsageError) as caught:
            call()
        assert "secret" not in str(caught.value)
    farm.run(20)
    assert (item.news(), host.open_items, consumer.stats()["provider_faults"]) == ([REFRESH], ["X"], 0)


def test_a_full_queue_stops_reading_and_neither_loses_nor_times_out(farm):
    host = farm.host()
    consumer = farm.connect(queue_limit=10)
    item = farm.watch()
    for number in range(100):
        host.items["X"].update({22: number})
    late = []
    consumer.register_client(omm.Request("Y"), late.append)
    for _ in range(10):
        consumer.session.poll()
        farm.now += 100
    assert (consumer.stats()["queue_depth"], farm.link["reading"]) == (10, False)
    farm.run()
    assert [each.fields[22] for each in item.messages[1:]] == list(range(100))
    assert ([type(each.message) for each in late], farm.link["failures"]) == ([omm.Refresh], 0)


def test_a_server_that_does_not_read_is_left(farm, monkeypatch):
    monkeypatch.setattr("omm.channels.tcp.connection.MAX_UNSENT", 100_000)
    first, _ = farm.host(), farm.host()
    consumer = farm.connect()
    item = farm.watch()
    first.mute = True
    for _ in range(1000):
        consumer.submit(item.handle, omm.Generic(payload=bytes(50_000)))
    assert farm.link["unsent_bytes"] < 200_000
    farm.run()
    assert (bid(item), "unread" in item.messages[1].state.text) == (2, True)
