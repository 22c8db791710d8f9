"""One simulated CME contract: its two books by level number, and its statistics."""

import random
from typing import NamedTuple

from omm_cme import protocol
from omm_sbe.sim import BIDS, Levels, RandomBook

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
    def __init__(self, terms: Terms, chance: random.Random) -> None:
        self.terms = terms
        self.id, self.symbol = terms.id, terms.symbol
        self.price, tick = terms.price * UNIT, terms.tick * UNIT
        self.limits = self.price + 2000 * tick, self.price - 2000 * tick
        self.rpt_seq = self.last_packet = self.time = 0
        self.shown: dict[bytes, Levels] = {}  # by entry type
        self.statistics: dict[bytes, tuple[int, int]] = {}  # a price and a size by entry type
        self._chance = chance
        self._books = {(protocol.BID, protocol.OFFER): RandomBook(self.price, tick, terms.depth, chance)}
        if terms.implied_depth:
            implied = RandomBook(self.price, tick, terms.implied_depth, chance)
            self._books[protocol.IMPLIED_BID, protocol.IMPLIED_OFFER] = implied
        self.empty()

    def empty(self) -> None:
        self.shown = {kind: [] for sides in self._books for kind in sides}
        self.statistics = {}
        self.rpt_seq = 0

    def entry(self, *values: object) -> tuple[object, ...]:
        """Return an incremental entry, with the security id and the next RptSeq in front of these values."""
        self.rpt_seq += 1
        return self.id, self.rpt_seq, *values

    def move(self, events: int) -> list[tuple[object, ...]]:
        """Let the market move, and return the entries that turn the last shown books into the new ones."""
        entries = []
        for (bid, offer), book in self._books.items():
            for sign, levels in book.move(events):
                kind = bid if sign == BIDS else offer
                for price, size, level, action in self._changes(book, sign, self.shown[kind], levels):
                    entries.append(self.entry(price, size, _orders(kind, size), level, action, kind))
                self.shown[kind] = levels
        return entries

    def trade(self) -> Trade | None:
        """Trade at the best price of one side, unless that side is empty."""
        aggressor, kind = self._chance.choice(((1, protocol.OFFER), (2, protocol.BID)))
        if not self.shown[kind]:
            return None
        (price, most), known = self.shown[kind][0], self.statistics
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
            for kind, side in self.shown.items()
            for level, (price, size) in enumerate(side, 1)
        ]
        return levels + [(*values, NO_COUNT, _NO_LEVEL, kind) for kind, values in self.statistics.items()]

    def _changes(self, book: RandomBook, sign: int, old: Levels, new: Levels) -> list[Change]:
        """Choose among the actions that can turn one side's old levels into its new ones."""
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
            if price not in sizes and not book.pushes_out(price, sign, new):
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
