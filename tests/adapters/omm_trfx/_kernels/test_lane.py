"""The kernel against the general way, on lines that lose, copy, delay and garble packets."""

import random
from collections import Counter, defaultdict
from itertools import islice

import pytest

import omm
from omm_sbe.datagram import SECOND
from omm_sbe.market import Side
from omm_sbe.sim.network import Faults, multicast_lines, transmit
from omm_trfx import _kernels, protocol
from omm_trfx._kernels import lane, levels
from omm_trfx.handler import TrfxHandler
from omm_trfx.recovery import Books, TrfxInstrument
from omm_trfx.sim import TrfxSimulator
from tests.adapters.omm_trfx.packets import incremental, level
from tests.support.helpers import START, capture

LINES = multicast_lines(protocol.FEEDS)
FAULTS = (
    Faults(),
    Faults(loss=0.03, duplicate=0.03),
    Faults(loss=0.01, delay=0.06),
    Faults(duplicate=0.02, gap=3),
    Faults(restart=4),
    Faults(loss=0.02, reset=3),
)
ON_INCREMENTAL = Books.on_incremental


def garbled(payload, chance):
    if chance.random() < 0.2:
        return payload[: chance.randrange(1, len(payload))]
    at = chance.randrange(chance.choice((protocol.PACKET.size, len(payload), len(payload))))
    return payload[:at] + bytes([payload[at] ^ 1 << chance.randrange(8)]) + payload[at + 1 :]


def datagrams(seed):
    """Some lines B come up late, and now and then every line pauses."""
    chance, paused = random.Random(seed), 0
    b_begins = START + chance.choice((0, SECOND))
    arrivals = transmit(TrfxSimulator(seed, START), LINES, FAULTS[seed], seed)
    for time, line, payload in islice(arrivals, 1500):
        paused += chance.choice((50, 4000)) * SECOND * (chance.random() < 0.001)
        if payload and (time >= b_begins or line[0].startswith("239.255.1.")):
            yield time + paused, line, garbled(payload, chance) if chance.random() < 0.02 else payload


def play(source, monkeypatch, lanes, take_steady, configured=False):
    """Return every message of every item with the counters, and how much went the general way.

    With no `lanes` and no `take_steady`, everything does.
    """
    seen, general = defaultdict(list), Counter()

    class Handler(TrfxHandler):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            for feed, lines in LINES.items() if configured else ():
                for line in lines:
                    self.assign(line, feed)
            if lanes is None:
                self.receive = self.receive_any

        def receive_any(self, payload, line, now):
            general["datagrams"] += 1
            super().receive_any(payload, line, now)

    def on_incremental(books, message):
        general["messages"] += 1
        ON_INCREMENTAL(books, message)

    with monkeypatch.context() as patch:
        patch.setattr("omm_trfx.adapter.TrfxHandler", Handler)
        patch.setattr("omm_trfx.handler.Lanes", lanes or lane.Lanes)
        patch.setattr("omm_trfx.handler.take_steady", take_steady or on_incremental)
        patch.setattr(Books, "on_incremental", on_incremental)
        if lanes is None:
            patch.setattr(TrfxInstrument, "agrees_with", lambda *_: False)
        with omm.Consumer(source) as consumer:
            for name in "EUR=", "JPY=", "GBP=", "EURGBP=":
                for domain in omm.Domain.MARKET_BY_PRICE, omm.Domain.MARKET_PRICE:
                    request, told = omm.Request(name, domain=domain), seen[name, domain]
                    consumer.register_client(
                        request, lambda event: event.closure.append(str(event.message)), told
                    )
            consumer.run()
            stats = consumer.stats()
    return (seen, stats["lines"], stats["feeds"]), general


def check(source, monkeypatch, configured=False):
    expected, every = play(source, monkeypatch, None, None, configured)
    got, left = play(source, monkeypatch, _kernels.Lanes, _kernels.take_steady, configured)
    assert got == expected
    assert left["datagrams"] < every["datagrams"]
    assert left["messages"] < every["messages"]
    assert any(text.startswith("Update") for text in expected[0]["EUR=", omm.Domain.MARKET_BY_PRICE])
    assert play(source, monkeypatch, lane.Lanes, levels.take_steady, configured) == (expected, left)


@pytest.mark.parametrize("configured", [False, True])
@pytest.mark.parametrize("seed", range(len(FAULTS)))
def test_the_kernel_gives_what_the_general_way_gives(tmp_path, monkeypatch, seed, configured):
    check(f"trfx:{capture(tmp_path / 'trfx.pcap', list(datagrams(seed)))}", monkeypatch, configured)


@pytest.mark.parametrize("seed", range(4))
def test_any_entries_do_to_a_shallow_book_what_they_do_the_general_way(tape, monkeypatch, seed):
    """Each message meets a book that a snapshot has just made live, whatever the one before did."""
    chance, prices = random.Random(seed), ("1.1", "1.2", "1.3", "1.4")
    actions = protocol.NEW, protocol.NEW, protocol.NEW, protocol.CHANGE, protocol.DELETE, protocol.DELETE
    tape.join(depth=2)
    for rpt_seq in range(11, 211):
        sides = chance.choice(("B", "S", "BS"))
        entries = [
            bytes([chance.choice(actions)])
            + level(chance.choice(sides), chance.choice(prices), chance.randrange(-1, 20))
            for _ in range(chance.randrange(5))
        ]
        tape.send(incremental(1, rpt_seq, *entries))
        book = [
            level(side, price, 5)
            for side in "BS"
            for price in chance.sample(prices, chance.choice((1, 2, 2)))
        ]
        tape.snapshot(1, rpt_seq, tape.next["incremental"] - 1, *book)
    check(tape.source, monkeypatch)


@pytest.mark.parametrize("has_levels", [_kernels.has_levels, levels.has_levels])
def test_a_snapshot_agrees_only_with_a_book_that_has_just_its_levels(has_levels):
    chance, kinds, agreed = random.Random(1), (protocol.BID, protocol.OFFER, protocol.EMPTY_BOOK), 0
    bids, asks = Side(descends=True), Side(descends=False)
    bids.replace({1: (5, None), 2: (6, None)})
    asks.replace({3: (5, None)})
    own = [(0, protocol.BID, 2, 6), (0, protocol.BID, 1, 5), (0, protocol.OFFER, 3, 5)]
    for _ in range(2000):
        odd = 0, chance.choice(kinds), chance.choice((None, 1, 2, 3)), chance.choice((0, 5, 6))
        entries = chance.choices([*own, odd], k=chance.randrange(5))
        expected = sorted(entries, key=lambda entry: entry[1]) == own
        assert has_levels(entries, bids, asks) == expected
        agreed += expected
    assert agreed
