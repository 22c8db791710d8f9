"""One simulated CME contract: its two books by level number, and its statistics."""

import random
from typing import Any

from omm_cme import protocol
from omm_sbe.sim import BIDS, Levels, RandomBook

UNIT = 10**9
NO_PRICE, NO_COUNT = 2**63 - 1, 2**31 - 1
Entry = tuple[Any, ...]  # price, size, number of orders, level, action and type


class Contract:
    def __init__(
        self,
        security_id: int,
        symbol: str,
        price: int,
        tick: float,
        depth: int,
        implied: int,
        chance: random.Random,
    ) -> None:
        """`implied` is the depth of its implied book, or 0 if it has none."""
        self.id, self.symbol, self.depth, self.implied = security_id, symbol, depth, implied
        self.price, self.tick = price * UNIT, int(tick * UNIT)
        self.rpt_seq = self.last_packet = self.time = 0
        self.active = False  # since the week or the channel began
        self.shown: dict[bytes, Levels] = {}
        self.statistics: dict[bytes, tuple[int, int]] = {}  # price and size by entry type
        self._chance = chance
        self._books = {
            (protocol.BID, protocol.OFFER, depth): RandomBook(self.price, self.tick, depth, chance)
        }
        if implied:
            sides = protocol.IMPLIED_BID, protocol.IMPLIED_OFFER, implied
            self._books[sides] = RandomBook(self.price, self.tick, implied, chance)
        self.empty()

    def empty(self) -> None:
        self.shown = {kind: [] for sides in self._books for kind in sides[:2]}
        self.statistics = {}
        self.rpt_seq, self.active = 0, False

    def next_number(self) -> int:
        self.rpt_seq += 1
        self.active = True
        return self.rpt_seq

    def move(self, events: int) -> list[Entry]:
        """Let the market move, and return the entries that turn the last shown books into the new ones."""
        entries = []
        for (bid, offer, depth), book in self._books.items():
            for sign, levels in book.move(events):
                kind = bid if sign == BIDS else offer
                changes = self._changes(self.shown[kind], levels, sign, depth)
                self.shown[kind] = levels
                entries += [(price, size, orders(kind, size), *rest, kind) for price, size, *rest in changes]
        return entries

    def _changes(self, old: Levels, new: Levels, sign: int, depth: int) -> list[tuple[int, int, int, int]]:
        roll, sizes = self._chance.random(), dict(new)
        if roll < 0.03 and len(new) >= len(old):
            return [(*level, at, protocol.OVERLAY) for at, level in enumerate(new, 1)]
        changes, kept = [], list(old)
        gone = next((at for at, (price, _) in enumerate(old) if price in sizes), len(old))
        if old and (roll < 0.06 or gone == len(old)):
            changes, kept = [(NO_PRICE, NO_COUNT, 1, protocol.DELETE_THRU)], []
        elif gone and roll < 0.5:
            changes, kept = [(NO_PRICE, NO_COUNT, gone, protocol.DELETE_FROM)], old[gone:]
        for level in list(kept):
            # The venue never deletes those.
            pushed_out = len(new) == depth and sign * (level[0] - new[-1][0]) > 0
            if level[0] not in sizes and not pushed_out:
                changes.append((*level, kept.index(level) + 1, protocol.DELETE))
                kept.remove(level)
        before = dict(kept)
        return changes + [
            (price, size, at, protocol.CHANGE if price in before else protocol.NEW)
            for at, (price, size) in enumerate(new, 1)
            if before.get(price) != size
        ]

    def trade(self) -> tuple[int, int, int, list[bytes]] | None:
        """A trade's price, size and aggressor, and the types of the session's prices that it sets."""
        aggressor, kind = self._chance.choice(((1, protocol.OFFER), (2, protocol.BID)))
        if not self.shown[kind]:
            return None
        (price, most), known = self.shown[kind][0], self.statistics
        size = self._chance.randint(1, most)
        sets = {b"4": False, b"7": price > known.get(b"7", (0,))[0], b"8": price < known.get(b"8", (0,))[0]}
        kinds = [kind for kind, beaten in sets.items() if beaten or kind not in known]
        known |= dict.fromkeys(kinds, (price, NO_COUNT))
        known |= {b"2": (price, size), b"e": (NO_PRICE, known.get(b"e", (0, 0))[1] + size)}
        return price, size, aggressor, kinds

    def snapshot(self) -> list[tuple[Any, ...]]:
        """Price, size, number of orders, level and type."""
        levels = [
            (price, size, orders(kind, size), at, kind)
            for kind, side in self.shown.items()
            for at, (price, size) in enumerate(side, 1)
        ]
        return levels + [(*values, NO_COUNT, 127, kind) for kind, values in self.statistics.items()]


def orders(kind: bytes, size: int) -> int:
    return 1 + size // 8 if kind in (protocol.BID, protocol.OFFER) and size != NO_COUNT else NO_COUNT
