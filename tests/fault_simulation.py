"""A simulated venue behind a hostile network, on a fake clock, with every Ok book held against the truth.

python tests/fault_simulation.py FIRST_SEED END_SEED
"""

import heapq
import itertools
import logging
import random
import sys
from collections import Counter, defaultdict
from decimal import Decimal

from omm.channels.adapters import find_adapter
from omm.channels.local import LocalChannel
from omm.consumer.books import BookReader
from omm.consumer.session import Session
from omm.consumer.settings import Settings
from omm.provider.adapter import Options
from omm.provider.hub import Hub
from omm_sbe.handler import MILLISECOND, SECOND, Timing
from omm_sbe.network import multicast_lines

START = 1_800_000_000 * SECOND
RETRANSMIT = "127.0.0.1", 30010
CALM = 12 * SECOND  # the longest that recovery may take once the faults stop
STEADY = 15  # steps in a row for which every book must then be Ok and up to date
ADAPTERS = {venue: find_adapter(venue) for venue in ("smallx", "trfx", "cme")}
EXPONENTS = {"smallx": 7, "trfx": 9, "cme": 9}
UNLISTED = {"cme": ("ESM7.implied", "ESH7-ESM7.implied")}


def message_starts(cme_payload):
    at = 12
    while at < len(cme_payload):
        yield at
        at += int.from_bytes(cme_payload[at : at + 2], "little")


def framing_offsets(venue, payload):
    """Where the lengths, counts, template ids and versions of a packet are."""

    def word(at):
        return int.from_bytes(payload[at : at + 2], "little")

    if venue == "smallx":
        offsets, at = [3, 9], 10
        while at < len(payload):
            offsets += range(at, at + 10)
            if word(at + 4) in (4, 5, 6, 7, 11, 15, 17):
                offsets += range(at + 10 + word(at + 2), at + 13 + word(at + 2))
            at += word(at)
        return offsets
    if venue == "cme":
        offsets = []
        for at in message_starts(payload):
            offsets += range(at, at + 10)
            if word(at + 4) not in (12, 30):
                offsets += range(at + 10 + word(at + 2), at + 13 + word(at + 2))
        return offsets
    offsets, at = [16, 17, 18, 19], 20
    while at < len(payload):
        offsets += range(at, at + 8)
        grouped, at = word(at + 2) not in (10, 18), at + 8 + word(at)
        if grouped:
            offsets += range(at, at + 4)
            at += 4 + word(at) * word(at + 2)
    return offsets


class HostileFeed:
    """Stands where the sockets would. Each poll is one step of the venue."""

    live = ended = False

    def __init__(self, venue, seed, hub):
        self.chance = chance = random.Random(f"faults {seed}")
        adapter = ADAPTERS[venue]
        self.venue = venue
        self.simulator = adapter.simulator(seed, START)
        self.handler = adapter.make_handler(
            adapter.make_market(hub), Timing(silence=2 * SECOND), Options({}, str)
        )
        self.lines = multicast_lines(adapter.feeds)
        if chance.random() < 0.7:  # Otherwise it learns them as from a capture.
            for feed, lines in self.lines.items():
                for line in lines:
                    self.handler.assign(line, feed)
        elif venue == "cme":  # Unless a capture has shown that it has definitions, every book is 10 deep.
            first = next(
                each for feed, each in adapter.simulator(seed, START).step() if feed == "definitions"
            )
            self.handler.receive(first, self.lines["definitions"][0], START)
        if adapter.retransmits and chance.random() < 0.5:
            self.handler.assign(RETRANSMIT, "retransmit")
        length = (1 if venue == "smallx" else 3) * SECOND
        self.joins_at = START + int(chance.random() * length / 4)
        self.calm_at = START + length
        self.loss = chance.choice((0, 0.02, 0.1, 0.3))
        self.duplicate = chance.choice((0, 0.1))
        self.garble = chance.choice((0, 0.02, 0.1))
        self.delay = chance.choice((0, 5, 30, 120)) * MILLISECOND
        self.dead_line = chance.choice((None, None, 0, 1))
        self.outages = [
            (
                chance.choice((*adapter.feeds, None, None)),
                begin := chance.randrange(START, self.calm_at),
                begin + chance.randrange(length // 5),
            )
            for _ in range(chance.randrange(4))
        ]
        self.upsets = sorted(
            (chance.randrange(START + length // 3, self.calm_at), name)
            for name in ("restart", "reset")
            if chance.random() < 0.3
        )
        self.flying, self.order = [], itertools.count()

    def poll(self, _outbox=None):
        now = self.simulator.now
        if self.upsets and self.upsets[0][0] <= now:
            getattr(self.simulator, self.upsets.pop(0)[1])()
        for feed, payload in self.simulator.step():
            cut = now < self.calm_at and any(
                which in (None, feed) and a <= now < b for which, a, b in self.outages
            )
            for side, line in enumerate(self.lines[feed]):
                if not cut and side != self.dead_line and now >= self.joins_at and self.handler.wants(feed):
                    self.send(now + side * 300_000, line, payload)
        self.deliver(self.simulator.now)

    def send(self, now, line, payload):
        chance, stormy = self.chance, now < self.calm_at
        if stormy and chance.random() < self.loss:
            return
        for _ in range(1 + (stormy and chance.random() < self.duplicate)):
            copy = self.garbled(payload) if stormy and chance.random() < self.garble else payload
            late = int(chance.random() * self.delay) if stormy else 0
            heapq.heappush(self.flying, (now + late, next(self.order), line, copy))

    def garbled(self, payload):
        chance, roll = self.chance, self.chance.random()
        if roll < 0.2:
            size = chance.randrange(len(payload))
            # A CME packet has no length or count, so one that is cut between messages is well formed.
            return payload[: size + (self.venue == "cme" and size in message_starts(payload))]
        if roll < 0.3:
            return payload + chance.randbytes(chance.randint(1, 40))
        if roll < 0.4:
            return chance.randbytes(chance.randrange(100))
        at, changed = chance.choice(framing_offsets(self.venue, payload)), bytearray(payload)
        changed[at] = chance.choice((changed[at] + 1, changed[at] - 1, 0, chance.randrange(256))) % 256
        return bytes(changed)

    def deliver(self, until):
        handler = self.handler
        while True:
            arrival = self.flying[0][0] if self.flying else until
            now = max(START, min(arrival, handler.timer.due))
            if now >= until:
                return
            if handler.timer.due <= now:
                handler.tick(now)
            else:
                _, _, line, payload = heapq.heappop(self.flying)
                handler.receive(payload, line, now)
            while handler.outbox:
                self.send(now + MILLISECOND, RETRANSMIT, self.simulator.answer(handler.outbox.pop(0), now))

    def stats(self):
        return self.handler.stats()

    def close(self):
        pass


def run(seed, venue=None):
    """Raises AssertionError at the first wrong book. Returns counts of what happened."""
    venue, hub = venue or list(ADAPTERS)[seed % len(ADAPTERS)], Hub()
    feed = HostileFeed(venue, seed, hub)
    history, position, last, counts = defaultdict(list), Counter(), {}, Counter()
    feed.simulator.on_book = lambda item, bids, asks: history[item].append((bids, asks))
    session = Session(LocalChannel(hub, [feed]), Settings(dictionary=hub.dictionary))
    session.start()
    readers = [BookReader(session, names, None, None) for names in sorted({(), UNLISTED.get(venue, ())})]
    unit = Decimal(10 ** EXPONENTS[venue])

    def check(book):
        counts["Ok books" if book.state.ok else "Suspect books"] += 1
        levels = tuple(
            [(int(price * unit), int(size)) for price, size in side] for side in (book.bids, book.asks)
        )
        last[book.item] = levels if book.state.ok else None
        if book.state.ok:
            later = history[book.item][position[book.item] :]
            assert levels in later, (
                f"seed {seed}: {book.item} is Ok with a book that {venue} never had, or had earlier"
            )
            position[book.item] += later.index(levels)

    steady = 0
    while feed.simulator.now < feed.calm_at + CALM:
        session.poll()
        while session.queue:
            session.call_next()
        for reader in readers:
            while reader.pending:
                check(reader.pending.popleft())
        if feed.simulator.now < feed.calm_at or any(
            last.get(item) != books[-1] for item, books in history.items()
        ):
            steady = 0
        elif (steady := steady + 1) == STEADY:
            stats = session.stats()
            assert stats["callback_errors"] == 0
            counts["gaps"] = sum(each["gaps"] for each in stats["feeds"].values())
            counts["malformed packets"] = sum(each["malformed"] for each in stats["lines"].values())
            return counts
    behind = [item for item, books in history.items() if last.get(item) != books[-1]]
    raise AssertionError(f"seed {seed}: {behind} of {venue} did not come back")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    total = Counter()
    for number in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            total += run(number) + Counter(passed=1)
        except Exception as error:
            total["failed"] += 1
            print(error if isinstance(error, AssertionError) else f"seed {number}: {error!r}", flush=True)
    names = "passed", "failed", "Ok books", "Suspect books", "gaps", "malformed packets"
    print(", ".join(f"{total[name]:,} {name}" for name in names))
    sys.exit(total["failed"] > 0)
