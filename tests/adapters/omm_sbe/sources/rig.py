"""Both ends of a live feed on loopback, with a clock that moves only when the test says so."""

import json
import socket
import subprocess
import sys
import threading
import time
from collections import defaultdict
from decimal import Decimal

import omm
from omm_sbe.sim import multicast_lines
from omm_sbe.sources import live
from tests.simulation.network import ADAPTERS, EXPONENTS, START
from tests.support import namespace

PATIENCE = 60  # seconds; a test waits this long only when it is about to fail
MOST_STEPS = 6000  # of a simulator, in one wait


def wait_for(condition, step=lambda: time.sleep(0.01)):
    give_up = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < give_up, "the condition was never met"
        step()


def write_feeds(folder, *tables):
    lines = [
        line
        for table in tables
        for line in ("[[feed]]", *(f"{k} = {json.dumps(v)}" for k, v in table.items()))
    ]
    path = folder / "feeds.toml"
    path.write_text("\n".join(lines) + "\n")
    return path


def table(venue, lines, **keys):
    addresses = {feed: [f"{host}:{port}" for host, port in each] for feed, each in lines.items()}
    return {"venue": venue, "interface": "127.0.0.1"} | addresses | keys


def moved(lines, third=0, port=0):
    """The same lines on other groups, or other ports."""

    def move(host):
        *network, side, last = host.split(".")
        return ".".join([*network, str(int(side) + third), last])

    return {feed: [(move(host), at + port) for host, at in each] for feed, each in lines.items()}


def sender(source="127.0.0.1"):
    assert namespace.inside(), "packets are sent only in a private namespace"
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
    sock.bind((source, 0))
    return sock


def member(line):
    """A plain socket that hears a group on loopback."""
    assert namespace.inside(), "groups are joined only in a private namespace"
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind(line)
    request = socket.inet_aton(line[0]) + socket.inet_aton("127.0.0.1")
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    return sock


def add_interface(name, address=None):
    """A bridge with no ports, so it leads nowhere."""
    assert namespace.inside(), "interfaces are made only in a private namespace"
    subprocess.run(["ip", "link", "add", name, "type", "bridge"], check=True)
    if address:
        subprocess.run(["ip", "address", "add", f"{address}/32", "dev", name], check=True)


def memberships():
    """The kernel's word on which of our groups are joined, as (interface, group)."""
    joined, interface = set(), None
    with open("/proc/net/igmp") as rows:
        for row in list(rows)[1:]:
            if not row.startswith("\t"):
                interface = row.split()[1].rstrip(":")
            elif (group := socket.inet_ntoa(int(row.split()[0], 16).to_bytes(4, sys.byteorder))) > "239":
                joined.add((interface, group))
    return joined


def everything(_feed, _side):
    return True


def nothing(_feed, _side):
    return False


class Clock:
    """The time of every live feed. It is far ahead of the real one, so that no sleeper finds a timer overdue."""

    def __init__(self, monkeypatch):
        self.now = time.monotonic_ns() + 10**15
        self.paused = threading.Lock()  # A feed reads the clock before its sockets, so holding this stops it.
        monkeypatch.setattr(live, "time", self)

    def monotonic_ns(self):
        with self.paused:
            return self.now

    def advance(self, seconds):
        self.now += round(seconds * 1e9)


class Venue:
    """A simulator that sends one step at a time, and remembers every book that it had."""

    def __init__(self, name, lines=None, seed=1, source="127.0.0.1"):
        self.name = name
        self.service = {"smallx": "SMALLX", "trfx": "TRFX_MDFD_Standard", "cme": "CME"}[name]
        self.lines = multicast_lines(ADAPTERS[name].feeds) if lines is None else lines
        self.history = defaultdict(list)
        self.sent = defaultdict(list)  # the payloads of each feed
        self._source = source
        self._simulator = ADAPTERS[name].simulator(seed, START)
        self._simulator.on_book = lambda item, *sides: self.history[self.rename(item)].append(sides)
        self.step(lost=everything)  # So its items are known, and every listener joins late.
        self.sent.clear()
        self.items = list(self.history)

    def rename(self, item):
        return item

    def table(self, **keys):
        return table(self.name, self.lines, **keys)

    def step(self, lost=nothing):
        for feed, payload in self._simulator.step():
            self.sent[feed].append(payload)
            self.send(feed, payload, lost)

    def send(self, feed, payload, lost=nothing):
        for side, line in zip("AB", self.lines.get(feed, ()), strict=False):
            if not lost(feed, side):
                with sender(self._source) as sock:
                    sock.sendto(payload, line)

    def levels(self, book):
        """A consumer's book in the form of `history`."""
        unit = Decimal(10 ** EXPONENTS[self.name])
        return tuple(
            [(int(price * unit), int(size)) for price, size in side] for side in (book.bids, book.asks)
        )

    def had(self, book):
        return self.levels(book) in self.history[book.item]


class Listener:
    """A consumer of every book of some venues. Each Ok book is held against the venue's own."""

    def __init__(self, consumer, clock, venues):
        self.consumer = consumer
        self.clock = clock
        self.venues = venues
        self.messages = defaultdict(list)  # by item
        self.books = defaultdict(list)
        self._events = []
        for venue in venues:
            for item in venue.items:
                request = omm.Request(item, domain=omm.Domain.MARKET_BY_PRICE, service=venue.service)
                consumer.register_client(request, self._events.append, (venue, omm.BookBuilder(item)))

    def dispatch(self, timeout=0):
        while self.consumer.dispatch(timeout):
            timeout = 0
        for event in self._events:
            venue, builder = event.closure
            self.messages[builder.book.item].append(event.message)
            if book := builder.apply(event.message):
                assert not book.state.ok or venue.had(book)
                self.books[book.item].append(book)
        self._events.clear()

    def wait(self, seconds):
        self.dispatch()
        self.clock.advance(seconds)
        self.dispatch()

    def run(self, steps, lost=nothing, venues=None):
        for _ in range(steps):
            for venue in venues or self.venues:
                venue.step(lost)
            self.wait(0.01)

    def catch_up(self, lost=nothing, venues=None):
        """Run until every book is Ok and the venue's latest."""
        for _ in range(MOST_STEPS):
            self.run(1, lost, venues)
            if all(self._is_current(venue, item) for venue in venues or self.venues for item in venue.items):
                return
        raise AssertionError(f"the books never caught up: {self.states()}")

    def _is_current(self, venue, item):
        books = self.books[item]
        return books and books[-1].state.ok and venue.levels(books[-1]) == venue.history[item][-1]

    def states(self, venue=None):
        """The distinct states of the books now: "Ok", or the text."""
        items = [item for each in ([venue] if venue else self.venues) for item in each.items]
        return {"Ok" if (state := self.books[item][-1].state).ok else state.text for item in items}

    def undisturbed(self, venue=None):
        """Whether each item has had one refresh, and nothing but updates since."""
        for item in venue.items if venue else self.messages:
            kinds = [type(message) for message in self.messages[item]]
            if set(kinds[kinds.index(omm.Refresh) + 1 :]) - {omm.Update}:
                return False
        return True

    def line(self, line):
        return self.consumer.stats()["lines"]["{}:{}".format(*line)]

    def feed(self, name):
        return self.consumer.stats()["feeds"][name]

    def services_up(self):
        return {name for name, service in self.consumer.services.items() if service.up}
