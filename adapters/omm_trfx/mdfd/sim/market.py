"""The simulator's orders and trades, as a function of the seed and the time.

The market keeps no state, so a clock may leap by days, and two servers with one seed agree as two regions do.
"""

from hashlib import blake2b
from typing import NamedTuple

from omm_trfx.mdfd.sim import dates
from omm_trfx.mdfd.sim.pairs import Pair

_PARTIES, _WITHOUT_CREDIT = 8, 3
_SIZES = 1, 1, 1, 2, 3, 5, 10, 20
_PRICES_A_SIDE = 10
_RESTING_PERIODS = 8  # The orders at a price stay the same for this many conflation periods.


class Order(NamedTuple):
    size: int
    party: int


class MarketTrade(NamedTuple):
    ticks: int
    paid: bool
    ms: int


Side = list[tuple[int, list[Order]]]  # The best price comes first.


class OrderBook(NamedTuple):
    """The whole order book of a pair at the end of one conflation period."""

    ms: int
    number: int
    bids: Side
    asks: Side
    last_trade: MarketTrade | None


def last_conflation(pair: Pair, now: int) -> int:
    """Return when the pair's latest conflation period ended. Outside trading hours that time stands still."""
    opens, closes = dates.trading_hours(now)
    return dates.week_start(now) if now < opens else min(now - now % pair.conflation_ms, closes)


class Market(NamedTuple):
    seed: int

    def random_bytes(self, *key: object) -> bytes:
        """Return sixteen random bytes, which are always the same for one key."""
        return blake2b(repr((self.seed, key)).encode(), digest_size=16).digest()

    def parties_with_credit(self, tcid: str) -> frozenset[int]:
        shuffled = sorted(range(_PARTIES), key=lambda party: self.random_bytes(tcid, party))
        return frozenset(shuffled[_WITHOUT_CREDIT:])

    def order_book(self, pair: Pair, ms: int) -> OrderBook:
        """Return the book at a time that `last_conflation` gave."""
        opens, closes = dates.trading_hours(ms)
        if ms < opens:
            return OrderBook(ms, 0, [], [], None)
        step, first = ms // pair.conflation_ms, opens // pair.conflation_ms
        # Several changes fall in one period, so the numbers that a consumer sees have gaps.
        number = 4 * (step - first) + 1 + self.random_bytes(pair.id, "number", step)[0] % 4
        last = self._last_trade(pair, step, first)
        if ms >= closes:
            return OrderBook(ms, number, [], [], last)
        middle = self._middle(pair, step)
        bids = self._side(pair, "B", range(middle, middle - _PRICES_A_SIDE, -1), step)
        asks = self._side(pair, "S", range(middle + 1, middle + 1 + _PRICES_A_SIDE), step)
        return OrderBook(ms, number, bids, asks, last)

    def _middle(self, pair: Pair, step: int) -> int:
        """Return the middle price, as the sum of a slow and a fast zigzag between random heights."""
        middle = pair.middle
        for length, height in (4096, 10 if pair.is_swap else 60), (32, 6):
            knot, along = divmod(step, length)
            start = self.random_bytes(pair.id, length, knot)[0] % (2 * height + 1)
            end = self.random_bytes(pair.id, length, knot + 1)[0] % (2 * height + 1)
            middle += start + (end - start) * along // length - height
        return middle

    def _side(self, pair: Pair, letter: str, prices: range, step: int) -> Side:
        side = []
        for ticks in prices:
            random = self.random_bytes(pair.id, letter, ticks, (step + 3 * ticks) // _RESTING_PERIODS)
            orders = [
                Order(_SIZES[random[1 + at] % len(_SIZES)], random[8 + at] % _PARTIES)
                for at in range(random[0] % 6)
            ]
            if orders:
                side.append((ticks, orders))
        return side

    def _last_trade(self, pair: Pair, step: int, first: int) -> MarketTrade | None:
        for earlier in range(step, first, -1):
            random = self.random_bytes(pair.id, "deal", earlier)
            if random[0] % 3 == 0:
                paid = bool(random[1] % 2)
                ms = earlier * pair.conflation_ms - 1 - random[2] % pair.conflation_ms
                return MarketTrade(self._middle(pair, earlier) + paid, paid, ms)
        return None
