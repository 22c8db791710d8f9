"""The simulator's orders and trades, as a function of the seed and the time.

It keeps no state. So a clock may leap by days at no cost, and two servers with one seed agree, as two regions do.
"""

from hashlib import blake2b
from typing import NamedTuple

from omm_trfx.mdfd.sim import dates
from omm_trfx.mdfd.sim.pairs import Pair

_PARTIES, _WITHOUT_CREDIT = 8, 3
_SIZES = 1, 1, 1, 2, 3, 5, 10, 20
_REACH = 10  # prices on each side that can have orders
_RESTING = 8  # beats for which the orders at a price stay the same


class Order(NamedTuple):
    size: int
    party: int


class Deal(NamedTuple):
    ticks: int
    paid: bool
    ms: int


Side = list[tuple[int, list[Order]]]  # best price first


class Beat(NamedTuple):
    """The whole order book of a pair at the end of one conflation period."""

    ms: int
    number: int
    bids: Side
    asks: Side
    last: Deal | None


def inspected_at(pair: Pair, now: int) -> int:
    """When the pair's book was last looked at. Outside trading hours that time stands still."""
    opens, closes = dates.trading_hours(now)
    return dates.week_start(now) if now < opens else min(now - now % pair.conflation_ms, closes)


class Market:
    def __init__(self, seed: int) -> None:
        self._seed = seed

    def draw(self, *key: object) -> bytes:
        """Sixteen random bytes, always the same for one key."""
        return blake2b(repr((self._seed, key)).encode(), digest_size=16).digest()

    def parties_with_credit(self, tcid: str) -> frozenset[int]:
        return frozenset(sorted(range(_PARTIES), key=lambda party: self.draw(tcid, party))[_WITHOUT_CREDIT:])

    def beat(self, pair: Pair, ms: int) -> Beat:
        """`ms` is from `inspected_at`."""
        opens, closes = dates.trading_hours(ms)
        if ms < opens:
            return Beat(ms, 0, [], [], None)
        step, first = ms // pair.conflation_ms, opens // pair.conflation_ms
        # Several changes fall in one period, so the numbers that a consumer sees have gaps.
        number = 4 * (step - first) + 1 + self.draw(pair.id, "number", step)[0] % 4
        last = self._last_deal(pair, step, first)
        if ms >= closes:
            return Beat(ms, number, [], [], last)
        middle = self._middle(pair, step)
        bids, asks = range(middle, middle - _REACH, -1), range(middle + 1, middle + 1 + _REACH)
        return Beat(ms, number, self._side(pair, "B", bids, step), self._side(pair, "S", asks, step), last)

    def _middle(self, pair: Pair, step: int) -> int:
        """Two waves, each a straight line between random heights."""
        middle = pair.middle
        for length, height in (4096, 10 if pair.is_swap else 60), (32, 6):
            knot, along = divmod(step, length)
            start, end = (self.draw(pair.id, length, at)[0] % (2 * height + 1) for at in (knot, knot + 1))
            middle += start + (end - start) * along // length - height
        return middle

    def _side(self, pair: Pair, letter: str, prices: range, step: int) -> Side:
        side = []
        for ticks in prices:
            dice = self.draw(pair.id, letter, ticks, (step + 3 * ticks) // _RESTING)
            orders = [
                Order(_SIZES[dice[1 + at] % len(_SIZES)], dice[8 + at] % _PARTIES)
                for at in range(dice[0] % 6)
            ]
            if orders:
                side.append((ticks, orders))
        return side

    def _last_deal(self, pair: Pair, step: int, first: int) -> Deal | None:
        for earlier in range(step, first, -1):
            dice = self.draw(pair.id, "deal", earlier)
            if dice[0] % 3 == 0:
                paid, ms = bool(dice[1] % 2), earlier * pair.conflation_ms - 1 - dice[2] % pair.conflation_ms
                return Deal(self._middle(pair, earlier) + paid, paid, ms)
        return None
