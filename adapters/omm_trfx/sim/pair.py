"""One simulated currency pair."""

import random
from typing import Any

from omm_sbe.sim import BIDS, Levels, RandomBook
from omm_trfx import protocol


class Pair:
    def __init__(self, symbol: str, price: int, places: int, depth: int, chance: random.Random) -> None:
        """`price` is in ticks."""
        self.symbol = symbol
        self.places = places
        self.depth = depth
        self.id = self.rpt_seq = self.last_packet = self.time = 0
        self.high = self.low = self.volume = 0
        self.shown: dict[bytes, Levels] = {protocol.BID: [], protocol.OFFER: []}
        self._chance = chance
        tick = 10 ** (9 - places)
        self._book = RandomBook(price * tick, tick, depth, chance)
        self.move(3 * depth)

    def move(self, events: int) -> list[tuple[int, bytes, int, int]]:
        """Let the market move, and return the entries that turn the last shown book into the new one."""
        entries = []
        for sign, levels in self._book.move(events):
            entries += self._show(protocol.BID if sign == BIDS else protocol.OFFER, sign, levels)
        return entries

    def _show(self, kind: bytes, sign: int, levels: Levels) -> list[tuple[int, bytes, int, int]]:
        old, new, self.shown[kind] = dict(self.shown[kind]), dict(levels), levels
        entries = [
            (protocol.CHANGE if price in old else protocol.NEW, kind, price, size)
            for price, size in levels
            if old.get(price) != size
        ]
        room: list[
            tuple[int, bytes, int, int]
        ] = []  # These come first, so that no level is out only for a moment.
        for price in sorted(old.keys() - new.keys()):
            pushed_out = len(levels) == self.depth and sign * (price - levels[-1][0]) > 0
            if not pushed_out or self._chance.random() < 0.5:  # The venue may leave that to its listeners.
                (entries if pushed_out else room).append((protocol.DELETE, kind, price, old[price]))
        return room + entries

    def snapshot(self) -> list[tuple[Any, ...]]:
        levels = [(kind, *level) for kind, side in self.shown.items() for level in side]
        return levels or [(protocol.EMPTY_BOOK, 2**63 - 1, 0)]

    def trade(self) -> tuple[int, int] | None:
        """A trade's price and aggressor."""
        aggressor, kind = self._chance.choice(((1, protocol.OFFER), (2, protocol.BID)))
        if not self.shown[kind]:
            return None
        price = self.shown[kind][0][0]
        self.high, self.low, self.volume = (
            max(self.high, price),
            min(self.low or price, price),
            self.volume + 1,
        )
        return price, aggressor
