"""`omm sim`: each switch in a written capture, and then the same over UDP in a private namespace."""

import contextlib
import json
import select
import subprocess
import sys
from collections import Counter, defaultdict
from decimal import Decimal
from itertools import groupby, pairwise

import pytest

import omm
from omm.cli.main import main
from omm_sbe.capture import Capture
from tests.adapters.omm_sbe.sources.rig import (
    MOST_STEPS,
    Venue,
    add_interface,
    everything,
    member,
    sender,
    table,
    wait_for,
    write_feeds,
)
from tests.support import helpers
from tests.support.namespace import private

VENUES = pytest.mark.parametrize("name", ["smallx", "trfx", "cme"])
A, B = ("239.255.1.1", 30001), ("239.255.2.1", 30001)  # the incremental lines
SECOND = 10**9


class Twin(Venue):
    """The market of a running `omm sim`, worked out from its seed as far as it is asked about."""

    def had(self, book):
        for _ in range(MOST_STEPS):
            if super().had(book):
                return True
            self.step(lost=everything)
        return False


@pytest.fixture
def write(tmp_path):
    def run(name, *switches, seconds=3):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.pcap"
        assert main(["sim", name, "--out", str(path), "--seconds", str(seconds), *map(str, switches)]) == 0
        return path

    return run


def lines_of(path):
    lines = defaultdict(list)
    for _, line, payload in Capture(str(path)):
        lines[line].append(payload)
    return lines


def story(name, path):
    """The states of a busy book in turn: "Ok", or the text. It begins at the first Ok."""
    books = helpers.books(f"{name}:{path}", {"smallx": "/SM75H27", "trfx": "EUR=", "cme": "ESH7"}[name])
    states = [state for state, _ in groupby("Ok" if book.state.ok else book.state.text for book in books)]
    return states[states.index("Ok") :]


@contextlib.contextmanager
def running(*arguments):
    command = sys.executable, "-m", "omm", *map(str, arguments)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


@VENUES
def test_with_no_switch_both_lines_carry_everything_for_the_seconds_asked(write, name):
    path = write(name)
    lines, times = lines_of(path), [time for time, _, _ in Capture(str(path))]
    assert lines[A] == lines[B]
    assert 2.9 * SECOND < times[-1] - times[0] < 3 * SECOND
    assert story(name, path) == ["Ok"]


@VENUES
def test_seed_chooses_the_market(write, name):
    first, again, other = (helpers.books(f"{name}:{write(name, '--seed', n, seconds=1)}") for n in (7, 7, 8))
    assert first == again != other
    twin = Twin(name, seed=7)
    assert all(twin.had(book) for book in first if book.state.ok)


@VENUES
def test_loss_drops_that_share_of_each_line_apart(write, name):
    whole, lossy = (lines_of(write(name, "--loss", share, seconds=10)) for share in (0, 0.3))
    for line in A, B:
        assert 0.6 < len(lossy[line]) / len(whole[line]) < 0.8
    assert set(lossy[A]) - set(lossy[B])
    assert set(lossy[B]) - set(lossy[A])
    assert not lines_of(write(name, "--loss", 1))


@VENUES
def test_duplicate_sends_that_share_twice(write, name):
    path = write(name, "--duplicate", 0.3, seconds=10)
    copies = Counter(Counter(lines_of(path)[A]).values())
    assert set(copies) == {1, 2}
    assert 0.2 < copies[2] / copies.total() < 0.4
    assert story(name, path) == ["Ok"]


@VENUES
def test_delay_puts_packets_out_of_order(write, name):
    path = write(name, "--delay", 0.2)
    number = {"smallx": slice(5, 9), "trfx": slice(0, 8), "cme": slice(0, 4)}[name]
    numbers = [int.from_bytes(payload[number], "little") for payload in lines_of(path)[A]]
    assert len(set(numbers)) == len(numbers)
    assert numbers != sorted(numbers)
    # With time to wait there is nothing to recover from, though the end may cut off a packet on its way.
    assert story(name, f"{path}?reorder=0.25").count("Ok") == 1


@VENUES
@pytest.mark.parametrize(("letter", "alive"), [("A", "239.255.2"), ("b", "239.255.1")])
def test_dead_line_carries_nothing_on_any_feed(write, name, letter, alive):
    path = write(name, "--dead-line", letter)
    assert {host.rpartition(".")[0] for host, _ in lines_of(path)} == {alive}
    assert story(name, path) == ["Ok"]


@VENUES
def test_gap_silences_both_lines_for_a_moment(write, name):
    path = write(name, "--gap", 1)
    times = [time for time, _, _ in Capture(str(path))]
    ((begin, end),) = [(a, b) for a, b in pairwise(times) if b - a > 0.29 * SECOND]
    assert (round((begin - times[0]) / SECOND), round((end - begin) / SECOND * 3)) == (1, 1)
    ok, lost, again = story(name, path)
    assert ok == again == "Ok"
    assert lost.endswith("were lost")


@pytest.mark.parametrize(
    ("name", "switch", "words"),
    [
        ("smallx", "--restart", "with no clean end"),
        ("trfx", "--restart", "were lost"),
        ("trfx", "--reset", "a new week"),
    ],
)
def test_restart_and_a_new_week_make_books_suspect_until_they_recover(write, name, switch, words):
    ok, doubt, again = story(name, write(name, switch, 1))
    assert ok == again == "Ok"
    assert words in doubt


def test_reset_of_the_small_exchange_begins_an_incarnation_with_books_still_ok(write):
    path = write("smallx", "--reset", 1)
    assert {payload[1] for payload in lines_of(path)[A]} == {1, 2}
    assert story("smallx", path) == ["Ok"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["smallx", "--loss", "5%"], "loss is '5%', but it must be a number from 0 to 1"),
        (["smallx", "--delay", "11"], "from 0 to 10"),
        (["smallx", "--dead-line", "C"], "it must be A or B"),
        (["smallx", "--gap", "-1"], "gap is '-1'"),
        (["smallx", "--seconds", "nan"], "--seconds"),
        (["mdfd"], "has no packets"),
        (["nyse"], "unknown venue 'nyse'"),
    ],
)
def test_a_bad_switch_is_one_line_and_writes_nothing(tmp_path, capsys, arguments, words):
    assert main(["sim", *arguments, "--out", str(tmp_path / "out.pcap")]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert list(tmp_path.iterdir()) == []


@private
def test_udp_carries_what_a_capture_with_the_same_switches_has(write):
    switches = (
        "--seed 5 --loss 0.1 --duplicate 0.1 --delay 0.02 --dead-line A --gap 0.2 --restart 0.6 --reset 0.8"
    )
    for name in "smallx", "trfx":
        written, heard = lines_of(write(name, *switches.split(), seconds=1)), defaultdict(list)
        with contextlib.ExitStack() as stack:
            lines = [line for lines in Venue(name).lines.values() for line in lines]
            sockets = {stack.enter_context(member(line)): line for line in lines}
            sim = stack.enter_context(running("sim", name, "--seconds", 1, *switches.split()))
            while True:
                ended = sim.poll() is not None
                ready = select.select(sockets, [], [], 0.05)[0]
                if ended and not ready:
                    break
                for sock in ready:
                    heard[sockets[sock]].append(len(sock.recv(65536)))
        assert sim.returncode == 0
        assert heard[B]
        # The bytes differ, since they hold the time of day.
        assert heard == {line: list(map(len, payloads)) for line, payloads in written.items()}


@private
def test_retransmission_fills_a_loss_on_both_lines_with_no_snapshot_and_no_refresh(listen):
    twin, service = Twin("smallx"), ("127.0.0.1", 30010)
    # The clock stands still, so a request goes at once and never times out.
    listener = listen(twin, retransmit="{}:{}".format(*service), reorder=0)

    def until(condition):
        wait_for(condition, lambda: listener.dispatch(0.01))

    with running("sim", "smallx", "--gap", 1, "--seconds", 60):
        until(lambda: not listener.line(twin.lines["snapshot"][0])["joined"])
        snapshots = listener.line(twin.lines["snapshot"][0])
        until(lambda: listener.line(service)["packets"])
        enough = len(listener.books["/SM75H27"]) + 20
        until(lambda: len(listener.books["/SM75H27"]) > enough)
    counters = listener.feed("smallx 1 incremental")
    assert listener.line(A)["gaps"] == listener.line(B)["gaps"] == 1
    assert (counters["gaps"], counters["recoveries"]) == (0, 0)
    # An answer is one packet, so each but the last was partial.
    assert counters["retransmission_requests"] > 1
    assert listener.line(twin.lines["snapshot"][0]) == snapshots
    assert listener.undisturbed()
    for item in twin.items:  # Not one book was skipped.
        shown = [twin.levels(book) for book in listener.books[item] if book.state.ok]
        had = [levels for levels, _ in groupby(twin.history[item])]
        assert any(had[at : at + len(shown)] == shown for at in range(len(had)))


@private
def test_omm_book_shows_both_venues_by_the_printed_file_and_by_ones_own(tmp_path):
    smallx, trfx = Twin("smallx"), Twin("trfx")
    lines = {feed: [(host, port + 1000) for host, port in each] for feed, each in trfx.lines.items()}
    own = write_feeds(tmp_path, table("trfx", lines, interface="lo", source="127.0.0.2"))
    awaited = {item: twin for twin in (smallx, trfx) for item in twin.items}
    with (
        running("sim", "smallx", "--seconds", 60) as first,
        running("sim", "trfx", "--feeds", own, "--seconds", 60),
    ):
        printed = [first.stdout.readline() for _ in range(7)]
        assert printed[-1] == 'retransmit = "127.0.0.1:30010"\n'
        (both := tmp_path / "both.toml").write_text("".join(printed) + own.read_text())
        with running("book", both, "--json", "--each", "--seconds", 60) as book:
            for shown in map(json.loads, book.stdout):
                if shown["state"] == "Ok" and (twin := awaited.pop(shown["item"], None)):
                    sides = (
                        [tuple(map(Decimal, level)) for level in shown[side]] for side in ("bids", "asks")
                    )
                    assert twin.had(omm.Book(shown["item"], None, *sides))
                if not awaited:
                    break
    assert awaited == {}


@private
def test_what_cannot_or_should_not_be_sent_is_refused_in_one_line(tmp_path, capsys):
    def sim(name, *switches, **keys):
        path = write_feeds(tmp_path, Venue("smallx").table(**keys))
        status = main(["sim", name, "--feeds", str(path), "--seconds", "0", *switches])
        return status, capsys.readouterr().err

    add_interface("eth1")
    advice = "could reach real listeners; if you mean it, add --beyond-loopback"
    assert sim("smallx", interface=["lo", "eth1"]) == (1, f"omm: simulated prices on eth1 {advice}\n")
    assert sim("smallx", "--beyond-loopback", interface=["lo", "eth1"]) == (0, "")
    assert sim("trfx") == (1, f"omm: {tmp_path}/feeds.toml has no feed of the venue trfx\n")
    with sender() as holder:
        taken = "{}:{}".format(*holder.getsockname())
        cause = f"the retransmission service cannot use {taken}: Address already in use"
        assert sim("smallx", retransmit=taken) == (1, f"omm: {cause}\n")
