"""One simulated CME contract: its two books by level number, and its statistics."""

import random
from typing import NamedTuple

from omm_cme import protocol
from omm_sbe.sim import Levels, RandomBook

UNIT = 10**9  # the mantissa of a price of 1
NO_PRICE, NO_COUNT = 2**63 - 1, 2**31 - 1
LAST_TRADE, OPEN, SETTLEMENT, HIGH, LOW, VOLUME = b"2", b"4", b"6", b"7", b"8", b"e"  # entry types
_NO_LEVEL = 127


class Terms(NamedTuple):
    """A contract's definition. Prices are in hundredths, as CME's are."""

    id: int
    symbol: str
    price: int
    tick: int
    depth: int
    implied_depth: int = 0  # It has no implied book if this is 0.


class Change(NamedTuple):
    """What an entry does to one side of a book."""

    price: int
    size: int
    level: int
    action: int


class Trade(NamedTuple):
    price: int
    size: int
    aggressor: int
    sets: list[bytes]  # the entry types of the session's prices that it sets


class Contract:
    """`books` has the outright book and any implied one, by the names of their items."""

    def __init__(self, terms: Terms, chance: random.Random) -> None:
        self.terms = terms
        self.id, self.symbol = terms.id, terms.symbol
        self.price, tick = terms.price * UNIT, terms.tick * UNIT
        self.limits = self.price + 2000 * tick, self.price - 2000 * tick
        self.rpt_seq = self.last_packet = self.time = 0
        self.statistics: dict[bytes, tuple[int, int]] = {}  # a price and a size by entry type
        self._chance = chance
        scale = self.price, tick
        self.books = {self.symbol: RandomBook(protocol.BID, protocol.OFFER, *scale, terms.depth, chance)}
        if depth := terms.implied_depth:
            implied = RandomBook(protocol.IMPLIED_BID, protocol.IMPLIED_OFFER, *scale, depth, chance)
            self.books[self.symbol + protocol.IMPLIED] = implied

    def empty(self) -> None:
        for book in self.books.values():
            book.shown.update({kind: [] for kind in book.shown})
        self.statistics = {}
        self.rpt_seq = 0

    def entry(self, *values: object) -> tuple[object, ...]:
        """Return an incremental entry, with the security id and the next RptSeq in front of these values."""
        self.rpt_seq += 1
        return self.id, self.rpt_seq, *values

    def move(self, events: int) -> list[tuple[object, ...]]:
        """Let the market move, and return the entries that turn the last shown books into the new ones."""
        entries = []
        for book in self.books.values():
            for kind, old in book.move(events):
                for price, size, level, action in self._changes(book, kind, old):
                    entries.append(self.entry(price, size, _orders(kind, size), level, action, kind))
        return entries

    def trade(self) -> Trade | None:
        """Trade at the best price of one side, unless that side is empty."""
        if (hit := self.books[self.symbol].hit()) is None:
            return None
        (aggressor, price, most), known = hit, self.statistics
        size = self._chance.randint(1, most)
        sets = [OPEN, HIGH, LOW]
        if OPEN in known:
            sets = [HIGH] if price > known[HIGH][0] else [LOW] if price < known[LOW][0] else []
        known |= dict.fromkeys(sets, (price, NO_COUNT))
        known |= {LAST_TRADE: (price, size), VOLUME: (NO_PRICE, known.get(VOLUME, (0, 0))[1] + size)}
        return Trade(price, size, aggressor, sets)

    def snapshot(self) -> list[tuple[int, int, int, int, bytes]]:
        """Return the price, the size, the number of orders, the level and the type of each entry."""
        levels = [
            (price, size, _orders(kind, size), level, kind)
            for book in self.books.values()
            for kind, side in book.shown.items()
            for level, (price, size) in enumerate(side, 1)
        ]
        return levels + [(*values, NO_COUNT, _NO_LEVEL, kind) for kind, values in self.statistics.items()]

    def _changes(self, book: RandomBook, kind: bytes, old: Levels) -> list[Change]:
        """Choose among the actions that can turn one side's old levels into its new ones."""
        new = book.shown[kind]
        roll, sizes = self._chance.random(), dict(new)
        if roll < 0.03 and len(new) >= len(old):
            return [Change(*level, at, protocol.OVERLAY) for at, level in enumerate(new, 1)]
        changes, kept = [], list(old)
        gone = next((at for at, (price, _) in enumerate(old) if price in sizes), len(old))
        if old and (roll < 0.06 or gone == len(old)):
            changes, kept = [Change(NO_PRICE, NO_COUNT, 1, protocol.DELETE_THRU)], []
        elif gone and roll < 0.5:
            changes, kept = [Change(NO_PRICE, NO_COUNT, gone, protocol.DELETE_FROM)], old[gone:]
        for price, size in list(kept):
            # The venue never deletes a level that is pushed past the depth.
            if price not in sizes and not book.pushes_out(kind, price):
                changes.append(Change(price, size, kept.index((price, size)) + 1, protocol.DELETE))
                kept.remove((price, size))
        before = dict(kept)
        return changes + [
            Change(price, size, at, protocol.CHANGE if price in before else protocol.NEW)
            for at, (price, size) in enumerate(new, 1)
            if before.get(price) != size
        ]


def _orders(kind: bytes, size: int) -> int:
    return 1 + size // 8 if kind in (protocol.BID, protocol.OFFER) and size != NO_COUNT else NO_COUNT
