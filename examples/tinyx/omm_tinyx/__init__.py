"""An adapter for TinyX, an invented venue with one feed on lines A and B.

A packet is a 32-bit number and one SBE message: a book's changes, or twice a second its image.
"""

import random
import struct
from pathlib import Path

import omm
from omm_sbe import kit

SCHEMA = kit.load_schema(Path(__file__).with_name("schema.xml"))
BOOK = SCHEMA.template("Book")
FIELDS = ("Symbol", "Time", "IsImage", "Instruments"), "Levels", ("Side", "Price", "Size")
HEADER = struct.Struct("<I4H")  # the packet's number, then SBE's block length, template, schema and version
MAX_INSTRUMENTS = 10_000


class TinyHandler(kit.Handler):
    """Datagrams and the time go in. It does no I/O and reads no clock."""

    def __init__(self, market: kit.Market, timing: kit.Timing, _options: kit.Options) -> None:
        super().__init__(timing)
        self.market = market
        self.reader = kit.Reader(SCHEMA, BOOK, *FIELDS)
        self.sequencer = kit.Sequencer("tinyx", timing, self.timer, self.on_message, self.on_gap)
        self.watchdog = kit.Watchdog("tinyx", timing.silence, self.timer)
        self.listings: dict[str, kit.Listing] = {}
        self.known: set[str] = set()  # the books that have had an image since the last gap
        self.whole = False  # Every instrument is listed.

    def receive(self, payload: bytes, line: tuple[str, int], now: int) -> None:
        try:
            number, message = self.decode(payload)
        except kit.DecodeError as error:
            self.reject(line, error)  # It counts as lost, so the other line's copy is used.
            return
        stats = self.lines.get(line) or self.add_line(line, "incremental")
        if self.sequencer.admit(number, message[0][1], stats, now):  # The time tells a new start from a copy.
            self.sequencer.offer(number, 1, message, stats, now)

    def decode(self, payload: bytes) -> tuple[int, tuple]:
        if len(payload) < HEADER.size:
            raise kit.DecodeError("it is shorter than its headers")
        number, length, template, schema, version = HEADER.unpack_from(payload)
        if (schema, template) != (SCHEMA.id, BOOK.id):
            raise kit.DecodeError(f"template {template} of schema {schema} is unknown")
        root, levels, end = self.reader.read(payload, HEADER.size, len(payload), length, version)
        if end != len(payload) and version <= SCHEMA.version:
            raise kit.DecodeError("bytes follow its message")
        return number, (root, levels)

    def on_message(self, message: tuple, _number: int, _skip: int, now: int) -> None:
        """The sequencer gives each message once, in order."""
        (symbol, time, is_image, instruments), levels = message
        self.watchdog.heard = now
        if self.watchdog.alarm:
            self.watchdog.revive(now)
        listing = self.listing(symbol.rstrip(b"\0").decode("latin-1"))
        if listing and (is_image or listing.name in self.known):
            if is_image:
                listing.bids.replace({})
                listing.asks.replace({})
            for side, price, size in levels:
                ladder = listing.bids if side == b"B" else listing.asks
                ladder.put(price, size, None) if size else ladder.remove(price)
            listing.time = time
            listing.publish() if listing.name in self.known else listing.refresh()
            self.known.add(listing.name)
        self.whole = len(self.listings) >= instruments
        self.market.report(self, self.whole, None)

    def listing(self, symbol: str) -> kit.Listing | None:
        if symbol not in self.listings and len(self.listings) < MAX_INSTRUMENTS:
            listing = self.listings[symbol] = kit.Listing(symbol, counts_orders=False)
            listing.scale = kit.scale(-2, 2)
            row = kit.values(PROV_SYMB=symbol)
            self.market.define(listing, row, reference=(len(self.listings), row))
        return self.listings.get(symbol)

    def on_gap(self, _missing: int, resume: int) -> None:
        self.doubt(f"Packets before {resume} were lost")

    def doubt(self, why: str) -> None:
        """Data marked Ok is true, so no book is Ok until its next image."""
        for name in self.known:
            self.listings[name].set_state(omm.State("Open", "Suspect", "GapDetected", why))
        self.known.clear()

    def on_tick(self, now: int) -> None:
        self.sequencer.tick(now)
        if self.watchdog.tick(now):
            self.doubt(self.watchdog.alarm)
            self.market.report(self, self.whole, self.watchdog.alarm)

    def finish(self) -> None:
        self.sequencer.flush()
        self.market.finish()

    def feed_stats(self) -> dict[str, dict[str, int]]:
        return {"tinyx": {"gaps": self.sequencer.gaps}}


class TinySimulator:
    """It gives you `sim:tinyx` and `omm sim tinyx`, with their loss, delay and gaps."""

    def __init__(self, seed: int, start: int) -> None:
        self.now = start
        self.chance = random.Random(seed)
        self.writer = kit.Writer(SCHEMA, BOOK, *FIELDS)
        self.books: dict[bytes, dict[tuple[bytes, int], int]] = {b"ACME": {}, b"WIDGET": {}}
        self.number, self.steps = 1000, 0

    def step(self) -> list[tuple[str, bytes]]:
        packets = []
        for symbol, book in self.books.items():
            away = self.chance.choice((-1, 1)) * self.chance.randint(1, 5)
            level = b"B" if away < 0 else b"S", 10_000 + away
            book[level] = self.chance.randrange(10)
            is_image = self.steps % 10 == 0
            levels = [(*each, book[each]) for each in (book if is_image else [level])]
            message = self.writer.write((symbol, self.now, is_image, len(self.books)), levels)
            self.number += 1
            packets.append(("incremental", self.number.to_bytes(4, "little") + message))
        self.steps += 1
        self.now += 50_000_000
        return packets

    def restart(self) -> None:
        self.number = 0

    reset = restart


ADAPTER = kit.SbeAdapter(
    title="TinyX",
    make_market=kit.one_service("TINYX", "TinyX"),
    make_handler=TinyHandler,
    make_simulator=TinySimulator,
)
