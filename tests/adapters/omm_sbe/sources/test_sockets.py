"""Joins, buffers and channels on real sockets, each test in a network namespace of its own."""

import contextlib
import os
import re
import select
import threading

import pytest

import omm
from tests import ROOT
from tests.adapters.omm_sbe.sources.rig import (
    MOST_STEPS,
    PATIENCE,
    Venue,
    add_interface,
    everything,
    memberships,
    moved,
    sender,
    write_feeds,
)
from tests.support.namespace import private

TRFX_SERVICES = {"TRFX_MDFD_Standard", "TRFX_MDFD_Symbols"}


class SecondChannel(Venue):
    """Small Exchange channel 2, whose symbols begin with /T."""

    def __init__(self):
        lines = moved(Venue("smallx").lines, third=10)
        super().__init__("smallx", {feed: lines[feed] for feed in ("incremental", "snapshot")}, seed=2)

    def rename(self, item):
        return item.replace("/S", "/T")

    def send(self, feed, payload, lost):
        super().send(feed, b"\2" + re.sub(rb"/S(?=M75|PRE|FXH|MO\d)", b"/T", payload[1:]), lost)


def three_channels():
    return Venue("smallx"), SecondChannel(), Venue("trfx", moved(Venue("trfx").lines, port=1000))


@private
def test_two_groups_on_one_port_stay_apart(listen):
    ours = Venue("smallx")
    theirs = Venue("smallx", moved(ours.lines, third=10), seed=2)
    listeners = listen(ours), listen(theirs), listen(ours)  # The third shares the groups of the first.
    for _ in range(40):
        listeners[0].run(1)
        listeners[1].run(1)
    with sender() as sock:
        sock.sendto(b"unicast to the same port", ("127.0.0.1", ours.lines["incremental"][0][1]))
    for listener in listeners:
        listener.dispatch()
        (venue,) = listener.venues
        for line in map(listener.line, venue.lines["incremental"]):
            assert (line["packets"], line["malformed"]) == (len(venue.sent["incremental"]), 0)
        assert listener.states() == {"Ok"}


@private
def test_unicast_lines_need_no_interface(listen):
    venue = Venue("smallx", {"incremental": [("127.0.0.1", 30001)], "snapshot": [("127.0.0.1", 30002)]})
    keys = {"venue": "smallx", "incremental": "localhost:30001", "snapshot": "127.0.0.1:30002"}
    listener = listen(venue, tables=[keys])
    listener.catch_up()
    assert listener.undisturbed()
    assert memberships() == set()


@private
def test_each_line_joins_on_its_own_interface(listen):
    add_interface("eth1", "127.0.1.1")
    add_interface("eth2")  # A port that only listens may have no address.
    venue = Venue("smallx")
    for given, names in [
        (["127.0.0.1", "127.0.1.1"], ["lo", "eth1"]),
        (["eth1", "eth2"], ["eth1", "eth2"]),
        ("eth2", ["eth2", "eth2"]),
    ]:
        listener = listen(venue, interface=given)
        expected = {(names[at], line[0]) for lines in venue.lines.values() for at, line in enumerate(lines)}
        assert memberships() == expected
        listener.consumer.close()
        assert memberships() == set()


@private
def test_a_line_hears_nothing_from_another_interface_and_silence_says_so(listen):
    add_interface("eth1", "127.0.1.1")
    venue = Venue("smallx", {feed: [lines[0]] for feed, lines in Venue("smallx").lines.items()})
    twins = Venue("smallx", {feed: lines * 2 for feed, lines in venue.lines.items()})
    astray = listen(venue, interface="eth1")
    both = listen(venue, tables=[twins.table(interface=["lo", "eth1"])])
    both.catch_up()
    lines = both.consumer.stats()["lines"]
    assert lines["239.255.1.1@127.0.0.1:30001"]["packets"] > 0
    assert lines["239.255.1.1@127.0.1.1:30001"]["packets"] == 0
    astray.wait(15)
    assert astray.states() == {"No packet on any incremental line for 15 seconds"}
    assert astray.services_up() == set()


@private
def test_a_source_specific_join_hears_only_its_source(listen):
    venue, impostor = Venue("smallx", source="127.0.0.2"), Venue("smallx", seed=2, source="127.0.0.3")
    listener = listen(venue, source=["127.0.0.2", "127.0.0.4"])
    for _ in range(40):
        impostor.step()
        listener.run(1)
    a, b = map(listener.line, venue.lines["incremental"])
    assert (a["packets"], b["packets"]) == (len(venue.sent["incremental"]), 0)
    assert listener.states() == {"Ok"}
    assert not listener.line(venue.lines["snapshot"][0])["joined"]
    listener.run(10, lost=everything)  # It takes a source-specific leave, and a join again, to recover.
    listener.run(10)
    listener.catch_up()
    assert listener.feed("smallx 1 incremental")["gaps"] == 1


@private
def test_the_granted_buffer_is_reported_with_a_warning_if_it_is_short(listen, caplog):
    venue = Venue("smallx")
    line = venue.lines["incremental"][0]
    assert listen(venue, receive_buffer=65536).line(line)["receive_buffer"] == 65536
    assert "receive buffer" not in caplog.text
    granted = listen(venue, receive_buffer=2**30).line(line)["receive_buffer"]
    assert 65536 <= granted < 2**30
    (warning,) = caplog.messages
    assert "net.core.rmem_max" in warning
    assert f"asked={2**30} granted={granted}" in warning


@private
def test_the_snapshot_groups_are_left_until_they_are_needed(listen):
    venue = Venue("smallx")
    groups = {("lo", host) for host, _ in venue.lines["snapshot"]}
    listener = listen(venue)
    assert groups <= memberships()
    for _ in range(2):
        listener.catch_up()
        listener.run(70)  # a whole cycle, to count the instruments
        before = listener.line(venue.lines["snapshot"][0])
        listener.run(20)
        assert not groups & memberships()
        assert not before["joined"]
        assert listener.line(venue.lines["snapshot"][0]) == before
        listener.run(20, lost=everything)
        listener.run(1)
        listener.wait(0.1)
        assert groups <= memberships()
        assert listener.line(venue.lines["snapshot"][0])["joined"]


@private
def test_channels_and_venues_share_a_consumer_but_not_their_faults(listen):
    first, second, fx = venues = three_channels()
    listener = listen(*venues, silence=2)
    listener.catch_up()
    for feed in "smallx 1 incremental (239.255.1.1:30001)", "smallx 2 incremental (239.255.11.1:30001)":
        assert listener.feed(feed)["gaps"] == 0
    listener.run(210, venues=[first, fx])
    assert listener.states(second) == {"No packet on any incremental line for 2 seconds"}
    assert listener.undisturbed(first)
    assert listener.services_up() == {"SMALLX"} | TRFX_SERVICES
    listener.run(210, venues=[fx])
    assert listener.services_up() == TRFX_SERVICES
    listener.catch_up()
    assert listener.services_up() == {"SMALLX"} | TRFX_SERVICES
    assert listener.undisturbed(fx)


@contextlib.contextmanager
def sending(venues):
    stop = threading.Event()

    def send():
        for _ in range(MOST_STEPS):
            if stop.wait(0.005):
                return
            for venue in venues:
                venue.step()

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@private
def test_books_finds_the_items_of_every_channel_and_venue(listen):
    venues = three_channels()
    consumer = listen(tables=[venue.table() for venue in venues]).consumer
    owners = {item: venue for venue in venues for item in venue.items}
    with sending(venues):
        for named in (), ("EUR=", "/SM75H27", "/TM75H27"):
            awaited = set(named or owners)
            for book in consumer.books(*named, seconds=PATIENCE):
                assert not book.state.closed
                if book.state.ok and book.item in awaited:
                    assert book.service == owners[book.item].service
                    assert owners[book.item].had(book)
                    awaited.remove(book.item)
                if not awaited:
                    break
            assert awaited == set()


@private
def test_a_system_without_poll_wakes_for_packets_too(listen, monkeypatch):
    monkeypatch.delattr(select, "poll")
    venue = Venue("smallx")
    consumer = listen(tables=[venue.table()]).consumer
    with sending([venue]):
        ok = (book for book in consumer.books("/SM75H27", seconds=PATIENCE) if book.state.ok)
        assert [venue.had(next(ok)) for _ in range(3)] == [True] * 3


@private
def test_closing_or_failing_to_start_leaves_no_socket_open(tmp_path):
    first, second, fx = (venue.table(retransmit="127.0.0.1:30010") for venue in three_channels())
    del fx["retransmit"]
    before = os.listdir("/proc/self/fd")
    omm.Consumer(write_feeds(tmp_path, first, second, fx)).close()
    with sender() as holder:
        taken = "{}:{}".format(*holder.getsockname())
        for tables in [first, second | {"snapshot": taken}], [first, second, fx | {"trades": taken}]:
            with pytest.raises(omm.SourceError, match=rf"toml:\d+: cannot listen to {taken}: .* in use"):
                omm.Consumer(write_feeds(tmp_path, *tables))
    assert os.listdir("/proc/self/fd") == before
    assert memberships() == set()


@private
def test_the_feeds_file_of_the_manual_opens(tmp_path):
    add_interface("eth1")
    add_interface("eth2")
    page = (ROOT / "docs/reference/feeds-file.md").read_text("utf-8")
    path = tmp_path / "feeds.toml"
    path.write_text(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    with omm.Consumer(path) as consumer:
        assert set(consumer.services) == {"SMALLX"} | TRFX_SERVICES
        assert {("eth1", "239.255.1.1"), ("eth2", "239.255.2.1"), ("eth1", "239.255.4.1")} <= memberships()
