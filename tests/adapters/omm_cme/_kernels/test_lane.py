"""The lanes against the general way, on lines that lose, copy, delay and garble packets."""

import random
from collections import defaultdict
from itertools import islice

import pytest

import omm
from omm_cme import protocol
from omm_cme._kernels import lane as reference
from omm_cme.handler import CmeHandler
from omm_cme.sim import CmeSimulator
from omm_sbe.datagram import SECOND
from omm_sbe.sim.network import Faults, multicast_lines, transmit
from tests.support.helpers import START, capture

LINES = multicast_lines(protocol.FEEDS)
FAULTS = (
    Faults(),
    Faults(loss=0.03, duplicate=0.03),
    Faults(loss=0.01, delay=0.06),
    Faults(duplicate=0.02, gap=1.5),
    Faults(restart=2),
    Faults(loss=0.02, reset=1.5),
)


def garbled(payload, chance):
    if chance.random() < 0.3:
        return payload[: chance.randrange(1, len(payload))]
    at = chance.randrange(chance.choice((12, len(payload))))
    return payload[:at] + bytes([payload[at] ^ 1 << chance.randrange(8)]) + payload[at + 1 :]


def datagrams(seed):
    """Some lines B come up late, and now and then every line pauses."""
    chance, paused = random.Random(seed), 0
    b_begins = START + chance.choice((0, SECOND))
    arrivals = transmit(CmeSimulator(seed, START), LINES, FAULTS[seed], seed)
    for time, line, payload in islice(arrivals, 1200):
        paused += 50 * SECOND * (chance.random() < 0.001)
        if payload and (time >= b_begins or line[0].startswith("239.255.1.")):
            yield time + paused, line, garbled(payload, chance) if chance.random() < 0.005 else payload


def play(source, monkeypatch, configured, has_lanes):
    """Return every message of every item, the counters, and how many datagrams went the general way."""
    seen, general = defaultdict(list), []

    class Handler(CmeHandler):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            for feed, lines in LINES.items() if configured else ():
                for line in lines:
                    self.assign(line, feed)
            if not has_lanes:
                self.receive = self.receive_any

        def receive_any(self, payload, line, now):
            general.append(line in LINES[protocol.INCREMENTAL])
            super().receive_any(payload, line, now)

    monkeypatch.setattr("omm_cme.adapter.CmeHandler", Handler)
    with omm.Consumer(source) as consumer:
        for name in "ESH7", "ESM7", "ESM7.implied", "NQH7", "NQM7":
            for domain in omm.Domain.MARKET_BY_PRICE, omm.Domain.MARKET_PRICE:
                request, told = omm.Request(name, domain=domain), seen[name, domain]
                consumer.register_client(
                    request, lambda event: event.closure.append(str(event.message)), told
                )
        consumer.run()
        stats = consumer.stats()
    return (seen, stats["lines"], stats["feeds"]), sum(general)


@pytest.mark.parametrize("configured", [False, True])
@pytest.mark.parametrize("seed", range(len(FAULTS)))
def test_lanes_give_what_the_general_way_gives(tmp_path, monkeypatch, seed, configured):
    source = f"cme:{capture(tmp_path / 'cme.pcap', list(datagrams(seed)))}?schema={protocol.OWN_SCHEMA}"
    expected, every = play(source, monkeypatch, configured, has_lanes=False)
    got, left = play(source, monkeypatch, configured, has_lanes=True)
    assert got == expected
    assert left < every
    assert any(text.startswith("Update") for text in expected[0]["ESH7", omm.Domain.MARKET_BY_PRICE])

    monkeypatch.setattr("omm_cme.handler.Lanes", reference.Lanes)
    monkeypatch.setattr("omm_cme.channel.Events", reference.Events)
    assert play(source, monkeypatch, configured, has_lanes=True) == (expected, left)
