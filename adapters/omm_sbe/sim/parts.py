"""What venues' simulators share: a book that moves at random, and the filling of packets."""

import random
from collections.abc import Iterable, Iterator

from omm_sbe.sim.network import Levels

BIDS, ASKS = -1, 1  # the direction in which a side's prices get worse


class RandomBook:
    """A deep hidden book, of which the venue shows the top."""

    def __init__(self, middle: int, tick: int, depth: int, chance: random.Random) -> None:
        self._middle = middle
        self._tick = tick
        self._depth = depth
        self._chance = chance
        self._sides: dict[int, dict[int, int]] = {BIDS: {}, ASKS: {}}

    def move(self, events: int) -> Iterator[tuple[int, Levels]]:
        """Change this many levels on each side, and yield each side with what it now shows."""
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


def bundle(messages: Iterable[bytes], room: int) -> list[list[bytes]]:
    """The messages of each packet that has this room for them."""
    packets: list[list[bytes]] = []
    for message in messages:
        if not packets or sum(map(len, packets[-1])) + len(message) > room:
            packets.append([])
        packets[-1].append(message)
    return packets
