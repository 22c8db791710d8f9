"""The price levels of one side of a book."""

from bisect import bisect_left, bisect_right
from collections.abc import Hashable
from decimal import Decimal

from omm.domains.books.book import Level


class Ladder:
    """Keeps levels in bisected lists, with the usual best price first, since most changes are near that end."""

    def __init__(self, is_bid: bool, depth: int | None) -> None:
        self._is_bid = is_bid
        self._depth = depth
        self._is_reversed = False
        # The three lists run in parallel. Two keys can have one price.
        self._ranks: list[Decimal] = []
        self._keys: list[Hashable] = []
        self._levels: list[Level] = []
        self._shown: tuple[Level, ...] | None = None

    def rank(self, descending: bool) -> None:
        """Say whether the highest price is the best."""
        self._is_reversed, self._shown = descending != self._is_bid, None

    def insert(self, key: Hashable, level: Level) -> None:
        rank = self._rank_of(level.price)
        index = bisect_right(self._ranks, rank)
        self._ranks.insert(index, rank)
        self._keys.insert(index, key)
        self._levels.insert(index, level)
        self._shown = None

    def remove(self, key: Hashable, price: Decimal) -> None:
        index = self._keys.index(key, bisect_left(self._ranks, self._rank_of(price)))
        del self._ranks[index], self._keys[index], self._levels[index]
        self._shown = None

    def best_first(self) -> tuple[Level, ...]:
        """Return the levels within the depth. Books share the tuple until the ladder changes."""
        if self._shown is None:
            levels = self._levels[::-1] if self._is_reversed else self._levels
            self._shown = tuple(levels[: self._depth])
        return self._shown

    def _rank_of(self, price: Decimal) -> Decimal:
        # Unlike the minus sign, copy_negate never rounds.
        return price.copy_negate() if self._is_bid else price
