"""A book of price levels that moves at random."""

import random
from collections.abc import Iterator

Levels = list[tuple[int, int]]
"""The price mantissa and the size of each level of one side, best first."""


class RandomBook:
    """A deep hidden book, of which the top `depth` levels are `shown`. A side is known by its entry type."""

    def __init__(
        self, bid: bytes, offer: bytes, middle: int, tick: int, depth: int, chance: random.Random
    ) -> None:
        self.shown: dict[bytes, Levels] = {bid: [], offer: []}
        self._hidden: dict[bytes, Levels] = {bid: [], offer: []}
        self._signs = {bid: -1, offer: 1}  # the direction in which each side's prices get worse
        self._middle, self._tick, self._depth, self._chance = middle, tick, depth, chance

    def move(self, events: int) -> Iterator[tuple[bytes, Levels]]:
        """Change this many levels on each side, and yield each side with the levels that it showed before."""
        chance = self._chance
        self._middle += self._tick * chance.choice((-1, 0, 0, 0, 1))
        for kind, sign in self._signs.items():
            side = {price: size for price, size in self._hidden[kind] if sign * (price - self._middle) > 0}
            for _ in range(events):
                price = self._middle + sign * self._tick * chance.randint(1, self._depth * 3 // 2 + 2)
                side[price] = chance.randint(1, 35) if chance.random() < 0.8 else 0
            ranked = sorted(((price, size) for price, size in side.items() if size), reverse=sign < 0)
            old = self.shown[kind]
            self._hidden[kind], self.shown[kind] = ranked[: 2 * self._depth], ranked[: self._depth]
            yield kind, old

    def pushes_out(self, kind: bytes, price: int) -> bool:
        """Say whether a price lies past the depth of a side."""
        shown = self.shown[kind]
        return len(shown) == self._depth and self._signs[kind] * (price - shown[-1][0]) > 0

    def hit(self) -> tuple[int, int, int] | None:
        """Choose a side to trade with. Return the aggressor (1 buys, 2 sells) and its best level, if it has one."""
        bids, offers = self.shown.values()
        aggressor, levels = self._chance.choice(((1, offers), (2, bids)))
        return (aggressor, *levels[0]) if levels else None
