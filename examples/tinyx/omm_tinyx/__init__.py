"""An adapter for TinyX, an invented venue with one feed on lines A and B.

A packet is a 32-bit number and one SBE message, which has a book's changes or a snapshot of it. Each book has a
snapshot twice a second. That is sent a moment after it is taken, and names the last packet that it reflects.
"""

import random
import struct
from pathlib import Path
from typing import NamedTuple

import attrs

from omm_sbe import kit

SCHEMA = kit.load_schema(Path(__file__).with_name("schema.xml"))
BOOK = SCHEMA.template("Book")
FIELDS = ("Symbol", "Time", "LastPacket", "Instruments"), "Levels", ("Side", "Price", "Size")
HEADER = struct.Struct("<I4H")  # the packet's number, then SBE's block length, template, schema and version
MAX_INSTRUMENTS = 10_000


class Message(NamedTuple):
    position: int  # The recovery places each change by this, which here is the packet's number.
    symbol: str
    time: int
    last_packet: int  # It is 0 unless the message is a snapshot.
    instruments: int
    levels: list[tuple[bytes, int, int]]


@attrs.define(kw_only=True)
class Snapshot(kit.Snapshot):
    message: Message


class Book(kit.Instrument[Message, Snapshot]):
    """The kit decides when to call these two, and tells subscribers whether the book is Ok."""

    def load(self, snapshot: Snapshot) -> None:
        self.listing.bids.replace({})
        self.listing.asks.replace({})
        self.apply(snapshot.message)

    def apply(self, change: Message) -> None:
        if any(side not in (b"B", b"S") for side, _, _ in change.levels):
            raise kit.Contradiction("a level has no side")
        for side, price, size in change.levels:
            levels = self.listing.bids if side == b"B" else self.listing.asks
            if size:
                levels.put(price, size, None)
            else:
                levels.remove(price)
        self.listing.time = change.time


class TinyHandler(kit.Handler):
    """Datagrams and the time go in. It does no I/O and reads no clock."""

    def __init__(self, market: kit.Market, timing: kit.Timing, _options: kit.Options) -> None:
        super().__init__(timing)
        self.market = market
        self.reader = kit.Reader(SCHEMA, BOOK, *FIELDS)
        self.sequencer = kit.Sequencer("tinyx", timing, self.timer, self.on_message, self.on_gap)
        self.watchdog = kit.Watchdog("tinyx", timing.silence, self.timer)
        self.recovery = kit.Recovery[Book]()
        self.all_listed = False

    def receive(self, payload: bytes, line: tuple[str, int], now: int) -> None:
        try:
            message = self.decode(payload)
        except kit.DecodeError as error:
            self.reject(line, error)  # It counts as lost, so the other line's copy is used.
            return
        stats = self.lines.get(line) or self.add_line(line, "incremental")
        if self.sequencer.admit(message.position, message.time, stats, now):
            self.sequencer.offer(message.position, 1, message, stats, now)

    def decode(self, payload: bytes) -> Message:
        if len(payload) < HEADER.size:
            raise kit.DecodeError("it is shorter than its headers")
        number, length, template, schema, version = HEADER.unpack_from(payload)
        if (schema, template) != (SCHEMA.id, BOOK.id):
            raise kit.DecodeError(f"template {template} of schema {schema} is unknown")
        (symbol, *root), levels, end = self.reader.read(payload, HEADER.size, len(payload), length, version)
        if end != len(payload) and version <= SCHEMA.version:
            raise kit.DecodeError("bytes follow its message")
        return Message(number, symbol.rstrip(b"\0").decode("latin-1"), *root, levels)

    def on_message(self, message: Message, _number: int, _skip: int, now: int) -> None:
        """The sequencer gives each message once, in order."""
        if self.watchdog.hear(now):
            self.recovery.set_hold(None)
        book = self.book(message.symbol)
        if book and message.last_packet:
            book.offer(Snapshot(position=message.last_packet, message=message))
        elif book and book.take(message):
            book.listing.publish()
        self.recovery.advance(message.position)
        self.all_listed = len(self.recovery.instruments) >= message.instruments
        self.market.report(self, self.all_listed, None)

    def book(self, symbol: str) -> Book | None:
        books = self.recovery.instruments
        if symbol not in books and len(books) < MAX_INSTRUMENTS:
            listing, row = kit.Listing(symbol, counts_orders=False), kit.values(PROV_SYMB=symbol)
            listing.scale = kit.scale(-2, 2)
            self.market.define(listing, row, reference=(len(books) + 1, row))
            return Book(symbol, self.recovery, listing)
        return books.get(symbol)

    def on_gap(self, _missing: int, resume: int) -> None:
        self.recovery.interrupt(f"Packets before {resume} were lost", resume)

    def on_tick(self, now: int) -> None:
        self.sequencer.tick(now)
        if self.watchdog.tick(now):
            self.recovery.set_hold(self.watchdog.alarm)
            self.market.report(self, self.all_listed, self.watchdog.alarm)

    def finish(self) -> None:
        self.sequencer.flush()
        self.market.finish()

    def feed_stats(self) -> dict[str, dict[str, int]]:
        return {"tinyx": {"gaps": self.sequencer.gaps, "recoveries": self.recovery.recoveries}}


class TinySimulator:
    """It gives you `sim:tinyx` and `omm sim tinyx`, with their loss, delay and gaps."""

    def __init__(self, seed: int, start: int) -> None:
        self.now = start
        self.chance = random.Random(seed)
        self.writer = kit.Writer(SCHEMA, BOOK, *FIELDS)
        self.books: dict[bytes, dict[tuple[bytes, int], int]] = {b"ACME": {}, b"WIDGET": {}}
        self.number, self.steps = 1000, 0
        self.snapshots: list[tuple[bytes, int, list[tuple[bytes, int, int]]]] = []

    def step(self) -> list[tuple[str, bytes]]:
        packets = []
        for symbol, book in self.books.items():
            away = self.chance.choice((-1, 1)) * self.chance.randint(1, 5)
            level = b"B" if away < 0 else b"S", 10_000 + away
            book[level] = self.chance.randrange(10)
            packets.append(self.packet(symbol, 0, [(*level, book[level])]))
        packets += [self.packet(*snapshot) for snapshot in self.snapshots]
        self.snapshots = [
            (symbol, self.number, [(*level, size) for level, size in book.items()])
            for symbol, book in self.books.items()
            if self.steps % 10 == 0
        ]
        self.steps += 1
        self.now += 50_000_000
        return packets

    def packet(
        self, symbol: bytes, last_packet: int, levels: list[tuple[bytes, int, int]]
    ) -> tuple[str, bytes]:
        self.number += 1
        message = self.writer.write((symbol, self.now, last_packet, len(self.books)), levels)
        return "incremental", self.number.to_bytes(4, "little") + message

    def restart(self) -> None:
        self.number, self.snapshots = 0, []

    reset = restart


ADAPTER = kit.SbeAdapter(
    title="TinyX",
    make_market=kit.one_service("TINYX", "TinyX"),
    make_handler=TinyHandler,
    make_simulator=TinySimulator,
)
