"""Loss, silence and overflow on real sockets, each test in a network namespace of its own."""

import logging
import re

import pytest

import omm
from omm_smallx.protocol import PACKET
from tests.adapters.omm_sbe.sources.rig import Venue, everything, moved
from tests.support.namespace import private

VENUES = pytest.mark.parametrize("name", ["smallx", "trfx"])
INCREMENTAL = {"smallx": "smallx 1 incremental", "trfx": "trfx incremental"}


def open_a_hole(listener, venue):
    """Hold back one step's packets, let line A go on, and return them."""
    before = len(venue.sent["incremental"])
    listener.run(1, lost=everything)
    late = venue.sent["incremental"][before:]
    listener.run(1, lost=lambda _feed, side: side == "B")
    return late


@VENUES
@private
def test_two_healthy_lines_give_one_refresh_and_count_each_second_copy(listen, name):
    venue = Venue(name)
    listener = listen(venue)
    listener.catch_up()
    listener.run(60)
    a, b = map(listener.line, venue.lines["incremental"])
    assert a["packets"] == b["packets"] == a["duplicates"] + b["duplicates"] > 60
    assert a["gaps"] == b["gaps"] == a["malformed"] == b["malformed"] == 0
    assert listener.undisturbed()


@VENUES
@private
def test_one_dead_line_costs_nothing_on_any_feed(listen, name):
    for port, dead in enumerate("AB"):
        venue = Venue(name, moved(Venue(name).lines, port=100 * port))
        listener = listen(venue)
        listener.catch_up(lost=lambda _feed, side, dead=dead: side == dead)
        listener.run(60, lost=lambda _feed, side, dead=dead: side == dead)
        assert listener.undisturbed()
        assert listener.feed(INCREMENTAL[name])["gaps"] == 0
        for feed in "incremental", "snapshot":
            heard = [listener.line(line)["packets"] > 0 for line in venue.lines[feed]]
            assert heard == [side != dead for side in "AB"]


@private
def test_a_late_copy_on_the_other_line_fills_a_hole(listen):
    venue = Venue("smallx")
    listener = listen(venue)
    listener.catch_up()
    late = open_a_hole(listener, venue)
    for payload in late:
        venue.send("incremental", payload, lost=lambda _feed, side: side == "A")
    listener.wait(1)
    listener.catch_up()
    a, b = map(listener.line, venue.lines["incremental"])
    assert (a["gaps"], b["recoveries"]) == (1, len(late))
    assert listener.feed("smallx 1 incremental")["gaps"] == 0
    assert listener.undisturbed()


@private
def test_garbled_datagrams_are_counted_and_harm_nothing(listen):
    venues = Venue("smallx"), Venue("trfx", moved(Venue("trfx").lines, port=1000))
    listener = listen(*venues)
    listener.catch_up()
    for venue in venues:
        before = len(venue.sent["incremental"])
        venue.step(lost=lambda feed, _side: feed == "incremental")
        whole = venue.sent["incremental"][before:]
        for payload in b"", b"\xff" * 60_000, whole[0][:-1]:
            venue.send("incremental", payload, lost=lambda _feed, side: side == "B")
        listener.dispatch()
        for payload in whole:
            venue.send("incremental", payload, lost=lambda _feed, side: side == "A")
        assert listener.line(venue.lines["incremental"][0])["malformed"] == 3
    listener.catch_up()
    assert listener.undisturbed()


@private
def test_a_burst_that_overflows_the_buffer_is_a_gap_and_the_books_recover(listen):
    venue = Venue("smallx")
    listener = listen(venue, receive_buffer=16384)
    listener.catch_up()
    end = len(venue.sent["incremental"]) + 2000
    with listener.clock.paused:
        while len(venue.sent["incremental"]) < end:
            venue.step()
    listener.dispatch()
    *header, first, count = PACKET.unpack_from(venue.sent["incremental"][-1])
    venue.send("incremental", PACKET.pack(*header, first + count, 0))  # a heartbeat
    listener.wait(0.1)
    assert listener.feed("smallx 1 incremental")["gaps"] >= 1
    assert listener.line(venue.lines["incremental"][0])["gaps"] >= 1
    assert all(re.fullmatch(r"Messages \d+ to \d+ were lost", state) for state in listener.states())
    listener.catch_up()
    assert listener.feed("smallx 1 incremental")["recoveries"] >= len(venue.items)


@private
def test_a_backlog_in_the_sockets_is_read_before_any_timer_calls_it_lost(listen):
    venue = Venue("smallx")
    listener = listen(venue)
    listener.catch_up()
    late = open_a_hole(listener, venue)
    with listener.clock.paused:
        for payload in venue.sent["incremental"][-1:] * 100 + late:  # more than one batch
            venue.send("incremental", payload, lost=lambda _feed, side: side == "A")
        listener.clock.advance(60)
    listener.catch_up()
    assert listener.undisturbed()
    assert listener.feed("smallx 1 incremental")["gaps"] == 0


@private
def test_a_copy_that_comes_during_a_slow_batch_is_not_called_lost(listen, monkeypatch):
    venue = Venue("smallx")
    listener = listen(venue)
    listener.catch_up()
    late = open_a_hole(listener, venue)

    def slow_logging(_record):
        while late:
            venue.send("incremental", late.pop(0), lost=lambda _feed, side: side == "A")
        listener.clock.advance(1)

    monkeypatch.setattr(logging.getLogger("omm"), "filters", [slow_logging])
    venue.send("index", b"garbled", lost=lambda _feed, side: side == "A")
    listener.catch_up()
    assert not late
    assert listener.undisturbed()


@VENUES
@private
def test_silence_makes_the_service_down_and_traffic_brings_it_back(listen, name):
    venue = Venue(name)
    listener = listen(venue, silence=3)
    directory = []
    listener.consumer.register_client(omm.Request(domain=omm.Domain.SOURCE), directory.append)
    for _ in range(2):
        listener.catch_up()
        assert listener.services_up() == set(listener.consumer.services)
        directory.clear()
        listener.wait(2.9)
        assert listener.states() == {"Ok"}
        venue.send("snapshot", venue.sent["snapshot"][-1])  # Only an incremental line counts.
        listener.wait(0.2)
        assert listener.states() == {"No packet on any incremental line for 3 seconds"}
        assert listener.services_up() == set()
        states = [
            each
            for event in directory
            for entry in event.message.payload
            for each in entry.value
            if each.id == 2
        ]
        assert [each.value["ServiceState"] for each in states] == [0] * len(listener.consumer.services)
        listener.wait(1)
        listener.wait(3)
        links = [link for each in listener.consumer.services.values() for link in each.links.values()]
        assert [link.up for link in links if "incremental" in link.text] == [False, False]
    listener.run(30, lost=everything)  # This time the venue went on unheard.
    listener.catch_up()
    assert listener.services_up() == set(listener.consumer.services)


@private
def test_a_closed_retransmission_port_falls_back_to_snapshots(listen):
    venue = Venue("smallx")
    listener = listen(venue, retransmit="127.0.0.1:30010")
    listener.catch_up()
    listener.run(5, lost=everything)
    listener.run(80)
    assert listener.states() == {"Waiting for lost packets to be sent again"}
    listener.catch_up()
    counters = listener.feed("smallx 1 incremental")
    assert (counters["gaps"], counters["retransmission_requests"]) == (1, 4)


@pytest.mark.parametrize("dead", ["trades", None])
@private
def test_a_trades_feed_that_is_never_heard_is_a_loss_that_shows(listen, dead):
    venue = Venue("trfx")
    listener, events = listen(venue, silence=0.5), []
    listener.consumer.register_client(omm.Request("EUR=", service=venue.service), events.append)
    listener.catch_up(lost=lambda feed, _side: feed == dead)
    listener.run(120, lost=lambda feed, _side: feed == dead)
    statuses = [event.message.state.text for event in events if isinstance(event.message, omm.Status)]
    assert any("trades" in text.lower() for text in statuses) == bool(dead)
