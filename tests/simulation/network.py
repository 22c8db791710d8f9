"""A simulated venue behind a hostile network, on a fake clock."""

import heapq
import itertools
import random
from typing import NamedTuple

from omm.channels import find_adapter
from omm_cme.sim import CmeSimulator
from omm_sbe.datagram import MILLISECOND, SECOND
from omm_sbe.sim import multicast_lines
from omm_smallx.sim import SmallxSimulator
from omm_trfx.sim import TrfxSimulator
from tests.simulation.followers import BookFollower, QuoteFollower
from tests.simulation.garbling import garbled
from tests.simulation.truth import Truth

START = 1_800_000_000 * SECOND
SILENCE = 2  # seconds
CALM = 12 * SECOND  # the longest that recovery may take once the faults stop
VENUES = "smallx", "trfx", "cme"
ADAPTERS = {venue: find_adapter(venue) for venue in VENUES}
EXPONENTS = {"smallx": 7, "trfx": 9, "cme": 9}
_SENDING_TIME_AT = {"trfx": 8, "cme": 4}


class Arrival(NamedTuple):
    time: int
    order: int
    line: tuple
    payload: bytes
    proves: int  # A sound incremental packet follows all that the venue did up to this time.


def _simulator(venue, seed, chance, activity):
    if venue == "cme":
        return CmeSimulator(seed, START, varied_depths=chance.random() < 0.5, activity=activity)
    size = chance.choice((1400, 1400, 1000, 600, 300))
    if venue == "trfx":
        depth = chance.choice((None, None, 1, 3, 20))
        fills = chance.random() < 0.5
        return TrfxSimulator(
            seed, START, packet_size=size, depth=depth, fills_packets=fills, activity=activity
        )
    return SmallxSimulator(seed, START, packet_size=max(size, 600), activity=activity)


class Network:
    """With `hostile` false, the lines lose and delay nothing."""

    def __init__(self, venue, seed, hostile=True):
        self.chance = chance = random.Random(f"network {seed}")
        self.venue, self.adapter = venue, ADAPTERS[venue]
        self.lines = multicast_lines(self.adapter.feeds)
        # A loop that lags is hardest to tell from a true one in a slow market, whose snapshots repeat.
        self.lag = chance.randrange(SECOND, 4 * SECOND) if hostile and chance.random() < 0.15 else 0
        self.simulator = _simulator(venue, seed, chance, 0.04 if self.lag else 1)
        self.truth = Truth(lambda: self.simulator.now, EXPONENTS[venue])
        self.simulator.on_book, self.simulator.on_trade = self.truth.on_book, self.truth.on_trade
        length = (1 if venue == "smallx" else 3) * SECOND + 2 * self.lag
        self.joins_at = START + int(chance.random() * length / 4)
        self.calm_at = START + length
        self.loss = self.duplicate = self.garble = self.delay = 0
        self.dead_line, self.outages, self.upsets = None, [], []
        self.flying, self._order, self._lagging = [], itertools.count(), []
        if hostile:
            self._plan_faults(chance, length)

    def _plan_faults(self, chance, length):
        self.loss = chance.choice((0, 0.02, 0.1, 0.3))
        self.duplicate = chance.choice((0, 0.1))
        self.garble = chance.choice((0, 0.02, 0.1))
        self.delay = chance.choice((0, 5, 30, 120)) * MILLISECOND
        self.dead_line = chance.choice((None, None, 0, 1))
        for _ in range(chance.randrange(4)):
            begin = chance.randrange(START, self.calm_at)
            feed = chance.choice((*self.adapter.feeds, None, None))
            self.outages.append((feed, begin, begin + chance.randrange(length // 5)))
        if "definitions" in self.lines and chance.random() < 0.2:  # Depths are not known for a long time.
            self.outages.append(("definitions", START, chance.randrange(START, self.calm_at)))
        self.upsets = sorted(
            (chance.randrange(START + length // 3, self.calm_at), name)
            for name in ("restart", "reset")
            if chance.random() < 0.3 and not self.lag
        )

    @property
    def now(self):
        return self.simulator.now

    def followers(self, counts):
        """What makes the followers of each item's book, and of two items' quotes. The venue must have begun."""
        items, truth = sorted(self.truth.books), self.truth
        quoted = self.chance.sample([each for each in items if not each.endswith(".implied")], 2)
        kinds = [(BookFollower, item) for item in items] + [(QuoteFollower, item) for item in quoted]
        return [lambda kind=kind, item=item: kind(item, truth, counts) for kind, item in kinds]

    def step(self, joined=lambda feed: True):
        """Let the venue take one step, and put its packets on their way."""
        now = self.now
        if self.upsets and self.upsets[0][0] <= now:
            getattr(self.simulator, self.upsets.pop(0)[1])()
        for feed, payload in self._with_lag(self.simulator.step(), now):
            cut = any(
                which in (None, feed) and a <= now < min(b, self.calm_at) for which, a, b in self.outages
            )
            for side, line in enumerate(self.lines[feed]):
                if not cut and side != self.dead_line and now >= self.joins_at and joined(feed):
                    self.send(now + side * 300_000, line, payload, now - 1 if feed == "incremental" else 0)

    def _with_lag(self, packets, now):
        """A lagging loop sends old images in packets that are stamped with the present time."""
        self._lagging += [(now + self.lag, payload) for feed, payload in packets if feed == "snapshot"]
        yield from (each for each in packets if each[0] != "snapshot" or not self.lag)
        while self._lagging and self._lagging[0][0] <= now:
            payload, at = self._lagging.pop(0)[1], _SENDING_TIME_AT.get(self.venue)
            if self.lag:
                yield (
                    "snapshot",
                    payload[:at] + now.to_bytes(8, "little") + payload[at + 8 :] if at else payload,
                )

    def send(self, now, line, payload, proves=0):
        chance, stormy = self.chance, now < self.calm_at
        if stormy and chance.random() < self.loss:
            return
        for _ in range(1 + (stormy and chance.random() < self.duplicate)):
            spoilt = stormy and chance.random() < self.garble
            copy = garbled(self.venue, payload, chance) if spoilt else payload
            late = int(chance.random() * self.delay) if stormy else 0
            heapq.heappush(
                self.flying, Arrival(now + late, next(self._order), line, copy, 0 if spoilt else proves)
            )
