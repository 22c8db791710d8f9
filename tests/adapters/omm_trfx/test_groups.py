"""Several market data groups (section 3.1), in one capture and in one feeds file."""

import os
import socket
import threading

import pytest

import omm
from tests.adapters.omm_trfx.packets import (
    HEARTBEAT,
    ORIGINATOR,
    definition,
    incremental,
    level,
    new,
    packet,
    snapshot,
)
from tests.support.helpers import START, books, capture, story


def group(symbol, price, first=100, originator=ORIGINATOR):
    """Each packet's feed and payload. Every group gives its pair the id 1."""
    feeds = {
        "definitions": [definition(1, symbol)] * 3,
        "incremental": [incremental(1, number, new("B", price, number)) for number in (1, 2, 3)],
        "snapshot": [HEARTBEAT, *[snapshot(1, 3, first + 2, level("B", price, 3))] * 2],
    }
    return [
        (
            feed,
            packet(first + at, START + at * 10**7, [bodies[at].replace(ORIGINATOR, originator), HEARTBEAT]),
        )
        for at in range(3)
        for feed, bodies in feeds.items()
    ]


def both(path, **other):
    ports = {"definitions": 1, "incremental": 2, "snapshot": 3}
    groups = enumerate([group("EUR/USD", "1.1"), group("USD/JPY", "150", **other)], 1)
    datagrams = [
        (START + at * 10**6 + number, (f"239.255.{number}.1", 30000 + ports[feed]), payload)
        for number, packets in groups
        for at, (feed, payload) in enumerate(packets)
    ]
    return capture(path, sorted(datagrams))


@pytest.mark.parametrize("first", [100, 101, 7, 90_000])
@pytest.mark.parametrize("originator", [ORIGINATOR, b"FXM"])
def test_a_capture_of_two_groups_is_refused_before_any_book_with_its_lines_and_the_step(
    tmp_path, first, originator
):
    seen = []
    with (
        pytest.raises(
            omm.SourceError, match=r"more than one market data group.*lines=.*239.255.2.1:30003 \("
        ),
        omm.Consumer(f"trfx:{both(tmp_path / 'two.pcap', first=first, originator=originator)}") as consumer,
    ):
        seen.extend(consumer.books())
    assert not [book for book in seen if book.state.ok]


def test_a_group_that_appears_late_in_a_capture_is_refused_before_it_is_used(tape):
    tape.join()
    for number in range(11, 811):
        tape.wait(0.05)
        tape.send(incremental(1, number, new("B", "1.1", number)), lines="A")
        if number > 800:
            other = incremental(1, number + 1, new("B", "0.9", 1))
            tape.emit(("239.255.9.1", 30001), packet(tape.next["incremental"], tape.now, [other]))
    seen = []
    with pytest.raises(omm.SourceError, match=r"239\.255\.9\.1:30001"), omm.Consumer(tape.source) as consumer:
        seen.extend(consumer.books("EUR="))
    assert {len(book.bids) for book in seen if book.state.ok} == {1}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_two_groups_in_a_pipe_are_refused_too(tmp_path):
    both(tmp_path / "two.pcap")
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(
        target=pipe.write_bytes, args=[(tmp_path / "two.pcap").read_bytes()], daemon=True
    )
    writer.start()
    with pytest.raises(omm.SourceError, match="more than one market data group"):
        books(f"trfx:{pipe}", "EUR=")
    writer.join()


@pytest.mark.parametrize(("number", "name", "book"), [(1, "EUR=", "3@1.1 |"), (2, "JPY=", "3@150.0 |")])
def test_the_lines_option_chooses_one_group(tmp_path, number, name, book):
    lines = ",".join(f"239.255.{number}.1:{port}" for port in (30001, 30002, 30003))
    assert story(books(f"trfx:{both(tmp_path / 'two.pcap')}?lines={lines}", name)) == [book]


def feeds_file(path, *extras):
    """A table for each of the extra keys, and the ports of each on loopback."""
    probes = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(3 * len(extras))]
    for probe in probes:
        probe.bind(("127.0.0.1", 0))
    free = (probe.getsockname()[1] for probe in probes)
    tables = [{feed: next(free) for feed in ("incremental", "snapshot", "definitions")} for _ in extras]
    for probe in probes:
        probe.close()
    keys = ["".join(f'{feed} = "127.0.0.1:{port}"\n' for feed, port in table.items()) for table in tables]
    path.write_text(
        "".join(
            f'[[feed]]\nvenue = "trfx"\n{each}{extra}\n' for each, extra in zip(keys, extras, strict=True)
        )
    )
    return tables


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_each_table_has_its_own_services_whichever_is_heard_first(tmp_path, order):
    tables, last = feeds_file(tmp_path / "feeds.toml", "", "", 'service = "FXALL"'), {}
    with (
        omm.Consumer(str(tmp_path / "feeds.toml")) as consumer,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        for at in order:
            for feed, payload in group("EUR/USD", f"1.{at}"):
                sender.sendto(payload, ("127.0.0.1", tables[at][feed]))
        for book in consumer.books(seconds=20):
            if book.state.ok:
                last[book.service] = str(book.best_bid.price)
            if len(last) == 3:
                break
    assert last == {"TRFX_MDFD_Standard": "1.0", "TRFX2_MDFD_Standard": "1.1", "FXALL_MDFD_Standard": "1.2"}


@pytest.mark.parametrize(
    ("key", "cause"), [('service = "TRFX"', "an earlier table has"), ('service = "a b"', "letters")]
)
def test_a_service_that_is_taken_or_no_name_is_refused_with_its_line(tmp_path, key, cause):
    feeds_file(tmp_path / "feeds.toml", "", key)
    with pytest.raises(omm.SourceError, match=f"feeds.toml:12: .*{cause}"):
        omm.Consumer(str(tmp_path / "feeds.toml"))
