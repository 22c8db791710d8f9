"""Both ends of a live feed on loopback, with a clock that moves only when the test says so."""

import json
import socket
import time
from collections import defaultdict
from decimal import Decimal

import namespace
from fault_simulation import ADAPTERS, EXPONENTS, START
from omm_sbe import live
from omm_sbe.network import multicast_lines

PATIENCE = 60  # seconds; a test waits this long only when it is about to fail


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


def sender(source="127.0.0.1"):
    assert namespace.inside(), "packets are sent only in a private namespace"
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
    sock.bind((source, 0))
    return sock


class Clock:
    """The time of every live feed. It is far ahead of the real one, so that no sleeper finds a timer overdue."""

    def __init__(self, monkeypatch):
        self.now = time.monotonic_ns() + 10**15
        monkeypatch.setattr(live, "time", self)

    def monotonic_ns(self):
        return self.now

    def advance(self, seconds):
        self.now += round(seconds * 1e9)


class Venue:
    """A simulator that sends one step at a time, and remembers every book that it had."""

    def __init__(self, name, lines=None, seed=1, rewrite=lambda payload: payload, source="127.0.0.1"):
        self.name = name
        self.lines = lines or multicast_lines(ADAPTERS[name].feeds)
        self.history = defaultdict(list)
        self.sent = defaultdict(list)  # the payloads of each feed
        self._rewrite = rewrite
        self._source = source
        self._simulator = ADAPTERS[name].simulator(seed, START)
        self._simulator.on_book = lambda item, bids, asks: self.history[item].append((bids, asks))

    def table(self, **keys):
        return table(self.name, self.lines, **keys)

    def step(self, lost=lambda _feed, _side: False):
        for feed, payload in self._simulator.step():
            self.sent[feed].append(payload)
            self.send(feed, payload, lost)

    def send(self, feed, payload, lost=lambda _feed, _side: False):
        with sender(self._source) as sock:
            for side, line in zip("AB", self.lines.get(feed, ()), strict=False):
                if not lost(feed, side):
                    sock.sendto(self._rewrite(payload), line)

    def levels(self, book):
        """A consumer's book in the form of `history`."""
        unit = Decimal(10 ** EXPONENTS[self.name])
        return tuple(
            [(int(price * unit), int(size)) for price, size in side] for side in (book.bids, book.asks)
        )
