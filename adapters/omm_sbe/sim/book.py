"""A book of price levels that moves at random."""

import random
from collections.abc import Iterator

import attrs

BIDS, ASKS = -1, 1  # Each side is the direction in which its prices get worse.

Levels = list[tuple[int, int]]
"""The price mantissa and the size of each level of one side, best first."""


@attrs.define
class RandomBook:
    """A deep hidden book, of which the venue shows the top `depth` levels."""

    _middle: int
    _tick: int
    _depth: int
    _chance: random.Random
    _sides: dict[int, dict[int, int]] = attrs.Factory(lambda: {BIDS: {}, ASKS: {}})

    def move(self, events: int) -> Iterator[tuple[int, Levels]]:
        """Change this many levels on each side, and yield each side with the levels that it now shows."""
        chance = self._chance
        self._middle += self._tick * chance.choice((-1, 0, 0, 0, 1))
        for sign, old in self._sides.items():
            side = {price: size for price, size in old.items() if sign * (price - self._middle) > 0}
            for _ in range(events):
                price = self._middle + sign * self._tick * chance.randint(1, self._depth * 3 // 2 + 2)
                side[price] = chance.randint(1, 35) if chance.random() < 0.8 else 0
            ranked = sorted(((price, size) for price, size in side.items() if size), reverse=sign < 0)
            self._sides[sign] = dict(ranked[: 2 * self._depth])
            yield sign, ranked[: self._depth]

    def pushes_out(self, price: int, sign: int, shown: Levels) -> bool:
        """Say whether a price lies past the depth of a side that shows these levels."""
        return len(shown) == self._depth and sign * (price - shown[-1][0]) > 0
