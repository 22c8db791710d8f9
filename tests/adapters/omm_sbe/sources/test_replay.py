"""Captures that are damaged, joined or out of order give true data, or say that they do not."""

import contextlib
import gzip
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, takewhile
from unittest import mock

import pytest

import omm
from omm import frames
from omm.channels import find_adapter
from omm.cli.main import main
from omm_cme.protocol import OWN_SCHEMA
from omm_sbe.capture import chunks
from omm_sbe.sim import Faults, multicast_lines, transmit
from tests.simulation.capture_files import frame, pcap, pcapng
from tests.support.helpers import START, books
from tests.support.waiting import until

SECOND = 10**9
HEADERS = 42  # Ethernet, IPv4 and UDP
SETTLED = START + SECOND // 2


class Day:
    """Four seconds of a venue, as records of a time, an interface and a frame, and what they give unharmed."""

    def __init__(self, venue, folder):
        adapter = find_adapter(venue)
        sent = transmit(adapter.simulator(1, START), multicast_lines(adapter.feeds), Faults(), 1)
        self.records = [
            (time, int(line[0].split(".")[2]) - 1, frame(line, payload))
            for time, line, payload in takewhile(lambda each: each[0] < START + 4 * SECOND, sent)
            if payload
        ]
        self.venue, self.path = venue, folder / "day"
        self.books, self.trades = self.play(pcap(self.records))
        assert self.trades
        assert all(states[-1][0] for states in self.books.values())

    def source(self, content=None):
        if content is not None:
            self.path.unlink(missing_ok=True)
            self.path.write_bytes(content)
        return f"{self.venue}:{self.path}?silence=1.5" + f"&schema={OWN_SCHEMA}" * (self.venue == "cme")

    def play(self, content):
        return self.books_of(self.source(content)), self.trades_of(self.source())

    def books_of(self, source):
        seen = {}
        for book in books(source):
            seen.setdefault(book.item, []).append((book.state.ok, book.bids, book.asks))
        return seen

    def trades_of(self, source):
        rows = frames.trades(source, arrow=True).drop_columns("time").to_pylist()
        return sorted((row for row in rows if row["type"] == "Trade"), key=lambda row: row["item"])

    def trades_in(self, content):
        return self.trades_of(self.source(content))

    def assert_ends_suspect(self, content):
        last = {}
        for book in books(self.source(content)):
            assert not book.state.ok or (True, book.bids, book.asks) in self.books[book.item]
            last[book.item] = book.state
        assert last
        assert all(state.closed or (not state.ok and "ends early" in state.text) for state in last.values())

    @contextlib.contextmanager
    def piped(self, content, held_open=None, stalls=()):
        """Give the content through a pipe, which stays open until the event `held_open` is set.

        At each offset in `stalls`, the writer waits until the reader has noticed a pause.
        """
        read, pauses = chunks.Chunks.read, {0}

        def watched_read(file):
            chunk = read(file)
            if not chunk and file.position in stalls:
                pauses.add(file.position)
            return chunk

        def write():
            with self.path.open("wb") as pipe:
                for start, end in pairwise([0, *stalls, len(content)]):
                    until(lambda start=start: start in pauses)
                    pipe.write(content[start:end])
                    pipe.flush()
                return held_open is None or held_open.wait(20)

        self.path.unlink(missing_ok=True)
        os.mkfifo(self.path)
        with ThreadPoolExecutor() as pool, mock.patch.object(chunks.Chunks, "read", watched_read):
            writing = pool.submit(write)
            yield self.source()
        assert writing.result(), "the reader waited for the pipe to close"


@pytest.fixture(scope="module", params=["smallx", "trfx", "cme"])
def day(request, tmp_path_factory):
    return Day(request.param, tmp_path_factory.mktemp(request.param))


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


def with_checksum(data, field):
    return data[: HEADERS - 2] + field + data[HEADERS:]


def test_packets_that_were_damaged_on_one_line_change_nothing(day):
    chance = random.Random(1)
    records = [
        (time, side, flipped(data, chance.randrange(HEADERS, len(data))))
        if at == 0 or (side == 0 and time > SETTLED and chance.random() < 0.2)
        else (time, side, data)
        for at, (time, side, data) in enumerate(day.records)
    ]
    assert day.trades_in(pcap(records)) == day.trades
    for book in books(day.source()):
        assert not book.state.ok or (True, book.bids, book.asks) in day.books[book.item]


@pytest.mark.parametrize("field", [lambda _: b"\x12\x34", lambda chance: chance.randbytes(2)])
def test_a_sender_with_no_right_checksums_is_believed(day, field):
    chance = random.Random(1)
    records = [(time, side, with_checksum(data, field(chance))) for time, side, data in day.records]
    assert day.play(pcap(records)) == (day.books, day.trades)


def test_files_of_both_formats_that_were_joined_are_one_capture(day):
    parts = [day.records[at : at + len(day.records) // 5] for at in range(0, 9999, len(day.records) // 5)][:6]
    forms = pcap, pcap, pcapng, pcapng, pcap, pcapng
    content = b"".join(gzip.compress(form(part), 1) for form, part in zip(forms, parts, strict=True))
    assert day.play(content) == (day.books, day.trades)


@pytest.mark.parametrize("form", [pcap, pcapng])
def test_files_that_were_joined_in_the_wrong_order_do_not_pass_for_whole(day, form):
    day.assert_ends_suspect(form(day.records[40:]) + form(day.records[:40]))


@pytest.mark.parametrize(("form", "step"), [(pcapng, 0), (pcapng, -3600 * SECOND), (pcap, 0)])
def test_interfaces_that_were_written_in_batches_lose_nothing(day, form, step):
    chance = random.Random(1)
    kept = [each for each in day.records if each[1] or each[0] < SETTLED or chance.random() > 0.1]
    kept.sort(key=lambda each: (each[0] // (SECOND // 4), each[1]))
    records = [(time + step * (time > START + 2.1 * SECOND), *rest) for time, *rest in kept]
    assert day.trades_in(form(records)) == day.trades


@pytest.mark.parametrize("step", [-SECOND // 2, -5 * SECOND])
def test_a_clock_that_is_set_back_in_a_pcap_file_loses_nothing(day, step):
    records = [(time + step * (time > START + 2 * SECOND), *rest) for time, *rest in day.records]
    seen, trades = day.play(pcap(records))
    assert trades == day.trades
    assert all(seen[item][-1] == states[-1] for item, states in day.books.items())


@pytest.mark.parametrize("day", ["smallx", "trfx"], indirect=True)
def test_the_trades_that_a_slower_line_has_from_before_the_start_are_kept(day):
    lagging = sorted((time + SECOND * 3 // 4 * side, side, data) for time, side, data in day.records)
    records = [each for each in lagging if each[0] >= START + SECOND]
    slower_alone = day.trades_in(pcap([each for each in records if each[1]]))
    assert day.trades_in(pcap(records)) == slower_alone
    with day.piped(pcap(records)) as source:
        assert day.trades_of(source) == slower_alone


@pytest.mark.parametrize("form", [pcap, pcapng])
def test_a_pipe_gives_the_same_books_as_the_file(day, form):
    chance = random.Random(1)
    kept = [each for each in day.records if each[1] or chance.random() > 0.1]
    content = form(sorted(kept, key=lambda each: (each[0] // (SECOND // 4), each[1])))
    from_file = day.books_of(day.source(content))
    with day.piped(content) as source:
        assert day.books_of(source) == from_file


@pytest.mark.parametrize("day", ["smallx", "trfx"], indirect=True)
@pytest.mark.parametrize("form", [pcap, pcapng])
def test_a_writer_that_stalls_within_records_changes_no_trade(day, form, monkeypatch):
    monkeypatch.setattr(chunks, "PAUSE", 0.001)
    lagging = sorted((time + SECOND * 3 // 4 * side, side, data) for time, side, data in day.records)
    records = [each for each in lagging if each[0] >= START + SECOND]
    from_file = day.trades_in(form(records))
    with day.piped(form(records), stalls=[len(form(records[:count])) - 9 for count in (2, 9, 50)]) as source:
        assert day.trades_of(source) == from_file


@pytest.mark.parametrize("day", ["smallx", "trfx"], indirect=True)
@pytest.mark.parametrize("form", [pcap, pcapng])
def test_a_slower_line_that_is_first_heard_after_a_pause_is_reported(day, form, monkeypatch, caplog):
    def late_packets(source):
        with omm.Consumer(source) as consumer:
            list(consumer.books())
            return consumer.stats()["skipped_frames"].get("older than its feed's start", 0)

    monkeypatch.setattr(chunks, "PAUSE", 0.001)
    lagging = sorted((time + SECOND * 3 // 4 * side, side, data) for time, side, data in day.records)
    records = [each for each in lagging if each[0] >= START + SECOND + SECOND // 5 * each[1]]
    before_b = [side for _, side, _ in records].index(1)
    assert late_packets(day.source(form(records))) == 0
    assert "left out" not in caplog.text
    with day.piped(form(records), stalls=[len(form(records[:before_b]))]) as source:
        assert late_packets(source) > 0
    assert "any trades in them are left out" in caplog.text


@pytest.mark.parametrize("day", ["smallx", "trfx"], indirect=True)
def test_a_line_that_lags_by_over_a_second_at_the_start_is_reported(day, caplog):
    lagging = sorted((time + 2 * SECOND * side, side, data) for time, side, data in day.records)
    day.trades_in(pcap([each for each in lagging if each[0] >= START + SECOND // 2]))
    assert "any trades in them are left out" in caplog.text


@pytest.mark.parametrize("day", ["smallx", "trfx"], indirect=True)
@pytest.mark.parametrize("form", [pcap, pcapng])
def test_a_pipe_that_pauses_holds_nothing_back(day, form, monkeypatch):
    monkeypatch.setattr(chunks, "PAUSE", 0.01)
    records, seen = [each for each in day.records if each[0] < START + 0.8 * SECOND], threading.Event()
    whole = [book for book in books(day.source(form(records))) if book.state.ok]
    with day.piped(form(records), held_open=seen) as source, omm.Consumer(source) as consumer:
        for book in consumer.books():
            if book == whole[len(whole) * 3 // 4]:
                seen.set()


@pytest.mark.parametrize("command", [["book"], ["book", "--each", "--json"], ["list"], ["watch"], ["decode"]])
@pytest.mark.parametrize("day", ["trfx"], indirect=True)
def test_a_command_fails_if_it_left_a_part_of_the_file_unread(day, command, capsys):
    def run(content):
        return main([*command, day.source(content).partition("?")[0], *["EUR="] * (command == ["watch"])])

    assert run(pcap(day.records[:99])[:-9]) == 0
    assert "cut off" in capsys.readouterr().err
    assert run(pcap(day.records[:99]) + bytes(99)) == 1
    shown = capsys.readouterr()
    assert shown.out
    assert "ends early" in shown.err.splitlines()[-1]


@pytest.mark.parametrize("step", [-3600 * SECOND, -2 * SECOND, 600 * SECOND])
def test_a_clock_that_is_set_hides_no_silence(day, step):
    records = [
        (time + step * (time > START + SECOND), side, data)
        for time, side, data in day.records
        if time < START + 1.2 * SECOND or data[33] != 1  # The group of the incremental feed ends in 1.
    ]
    last = {book.item: book.state for book in books(day.source(pcap(records)))}
    assert last
    assert not any(state.ok for state in last.values())


def test_a_clock_that_is_set_forward_between_two_copies_repeats_no_trade(day):
    records = [
        (time + 20 * SECOND * at, side, data) for at, (time, side, data) in enumerate(day.records[:250])
    ]
    got = [(row["item"], row["price"], row["size"], row["id"]) for row in day.trades_in(pcap(records))]
    true = iter([(row["item"], row["price"], row["size"], row["id"]) for row in day.trades])
    assert got
    assert all(trade in true for trade in got)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda whole: pcap(whole)[:-9],
        lambda whole: pcapng(whole)[:-9],
        lambda whole: gzip.compress(pcap(whole), 1)[:-4],
        lambda whole: gzip.compress(pcap(whole[:-9]), 1) + flipped(gzip.compress(pcap(whole[-9:]), 0), 120),
        lambda whole: pcap(whole)[:-20] + bytes(4096),
        lambda whole: pcap(whole[:-9])[:-20] + pcap(whole[-9:]),
    ],
    ids=["cut pcap", "cut pcapng", "cut gzip", "damaged member", "zeros from a crash", "cut and joined"],
)
def test_after_a_fault_in_the_file_no_book_is_false_and_none_ends_ok(day, spoil):
    day.assert_ends_suspect(
        spoil([(time, side, with_checksum(data, bytes(2))) for time, side, data in day.records])
    )


def test_every_frame_and_the_export_of_a_cut_capture_say_so(day, tmp_path, capsys):
    source, out = day.source(pcap(day.records)[:-9]), tmp_path / "out.csv"
    for read in frames.quotes, frames.trades, frames.levels, frames.snapshot, frames.reference:
        assert set(read(source).groupby("item").state.last()) == {"Suspect"}
    assert main(["export", source, "--out", str(out)]) == 1
    assert "ends early" in out.read_text().splitlines()[-1]
    assert "cut off" in capsys.readouterr().err.splitlines()[-1]


def test_a_gateway_tells_its_clients_that_the_capture_ended_early(day):
    image = omm.image_for("MarketByPrice", item := next(iter(day.books)))
    with (
        omm.Server(day.source(pcap(day.records)[:-9]), rssl=0) as server,
        omm.Consumer(f"rssl://{server.rssl_address}", dictionary=omm.Dictionary.builtin()) as consumer,
    ):
        consumer.register_client(
            omm.Request(item, domain="MarketByPrice"), lambda each: image.apply(each.message)
        )
        until(lambda: "ends early" in image.state.text, step=lambda: consumer.dispatch(0.05))
    assert not image.state.ok


def test_gzip_that_fails_its_checksum_gives_no_row(day, tmp_path, capsys):
    content = gzip.compress(pcap(day.records), 0)
    content = flipped(content, len(content) - 12)
    with pytest.raises(omm.SourceError, match="gzip data is damaged"):
        omm.Consumer(day.source(content))
    assert main(["decode", day.source()]) == 1
    with day.piped(content) as source, pytest.raises(omm.SourceError, match="gzip data is damaged"):
        frames.quotes(source)
    with day.piped(content) as source:
        assert main(["export", source, "--out", str(tmp_path / "out.csv")]) == 1
    assert list(tmp_path.iterdir()) == []


def test_a_name_is_not_found_only_once_the_capture_has_ended(day):
    with omm.Consumer(day.source(pcap(day.records))) as consumer:
        item = next(iter(day.books))
        seen = list(consumer.books("NEVER", item))
    assert (seen[-1].item, seen[-1].state.code) == ("NEVER", omm.StateCode.NOT_FOUND)
    assert [each for each in seen if each.item == item][-1].bids == day.books[item][-1][1]


def test_a_second_frame_from_one_capture_is_refused(day):
    with omm.Consumer(day.source(pcap(day.records))) as consumer:
        assert frames.quotes(consumer, arrow=True)
        with pytest.raises(omm.UsageError, match="open a new one"):
            frames.trades(consumer)
