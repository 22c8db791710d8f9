"""One simulated currency pair."""

import random
from typing import NamedTuple

from omm_sbe.sim import Levels, RandomBook
from omm_trfx import protocol

_NO_PRICE = 2**63 - 1


class Change(NamedTuple):
    """An entry of an incremental refresh."""

    action: int
    kind: bytes
    price: int
    size: int


class Pair:
    def __init__(self, symbol: str, price: int, places: int, depth: int, chance: random.Random) -> None:
        """`price` is in ticks, and a tick is one unit of the last of `places` decimals."""
        self.symbol = symbol
        self.places = places
        self.depth = depth
        self.id = self.rpt_seq = self.last_packet = self.time = 0
        self.high = self.low = 0  # Both are 0 until the first trade.
        self._chance = chance
        tick = 10 ** (9 - places)
        self.book = RandomBook(protocol.BID, protocol.OFFER, price * tick, tick, depth, chance)
        self.move(3 * depth)

    def move(self, events: int) -> list[Change]:
        """Let the market move, and return the entries that turn the last shown book into the new one."""
        return [change for kind, old in self.book.move(events) for change in self._changes(kind, old)]

    def snapshot(self) -> list[tuple[bytes, int, int]]:
        """Return the type, the price and the size of each entry."""
        levels = [(kind, *level) for kind, side in self.book.shown.items() for level in side]
        return levels or [(protocol.EMPTY_BOOK, _NO_PRICE, 0)]

    def trade(self) -> tuple[int, int] | None:
        """Trade at the best price of one side. Return the price and the aggressor, or None if that side is empty."""
        if (hit := self.book.hit()) is None:
            return None
        aggressor, price, _ = hit
        self.high, self.low = max(self.high, price), min(self.low or price, price)
        return price, aggressor

    def _changes(self, kind: bytes, before: Levels) -> list[Change]:
        old, new = dict(before), dict(self.book.shown[kind])
        changes = [
            Change(protocol.CHANGE if price in old else protocol.NEW, kind, price, size)
            for price, size in new.items()
            if old.get(price) != size
        ]
        # The deletions that make room come first, so that no level is pushed out only for a moment.
        deletions = []
        for price in sorted(old.keys() - new.keys()):
            deletion = Change(protocol.DELETE, kind, price, old[price])
            if not self.book.pushes_out(kind, price):
                deletions.append(deletion)
            elif self._chance.random() < 0.5:  # The venue may leave this one to its listeners.
                changes.append(deletion)
        return deletions + changes
