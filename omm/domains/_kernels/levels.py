"""The levels of one book: each by its key, and those of each side in the order of their prices."""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable
from decimal import Decimal
from functools import wraps
from itertools import islice
from typing import Any, TypeVar, cast

from omm.domains.books import BLANK, BUY, PR_RNK_RUL, SELL, Book, BookEntry, Level, has_rule, usual_entry
from omm.domains.level_changes import LevelEntries, QuoteTime
from omm.model import EncodedEntries, Map, MapAction, Message, Update

_Apply = TypeVar("_Apply", bound=Callable[..., Book | None])
_DELETE = MapAction.DELETE
_Parts = tuple[int | None, Decimal | None, Decimal | None]  # those of a BookEntry


class Levels:
    """`book` is the latest `Book` if that shows just these levels, with the whole image's state. Else it is None."""

    def __init__(self, depth: int | None) -> None:
        self.book: Book | None = None
        self._entries: dict[Hashable, _Parts] = {}
        self._bids, self._asks = _Ladder(True, depth), _Ladder(False, depth)
        self._ladders: dict[int | None, _Ladder] = {BUY: self._bids, SELL: self._asks}

    def rank(self, bids_descend: bool, asks_descend: bool) -> None:
        self._bids.rank(bids_descend)
        self._asks.rank(asks_descend)

    def get(self, key: Hashable) -> BookEntry | None:
        return BookEntry(*self._entries[key]) if key in self._entries else None

    def keys(self) -> list[Hashable]:
        """Return the keys in the order of their last changes, which is the order of levels that have one price."""
        return list(self._entries)

    def put(self, key: Hashable, entry: _Parts | None) -> None:
        """Replace or delete a level. Raises `ValueError` if its price is not a number."""
        if entry is not None and entry[1] is not None and entry[1].is_nan():
            raise ValueError("an entry's price is not a number")
        side, price, size = self._entries.pop(key, BLANK)
        if price is not None and size is not None and side in self._ladders:
            if entry is not None and entry[1] is price and entry[0] == side and entry[2] is not None:
                self._entries[key] = entry
                self._ladders[side].resize(key, price, entry[2])
                return
            self._ladders[side].remove(key, price)
        if entry is not None:
            side, price, size = self._entries[key] = entry
            if price is not None and size is not None and side in self._ladders:
                self._ladders[side].insert(key, tuple.__new__(Level, (price, size)))

    def take(self, entries: object) -> bool:
        """Put a map's entries if each deletes a level or plainly gives all of one. Tell if so. It raises as `put`."""
        if type(entries) is LevelEntries:
            for action, key, side, price, size, _ in entries.changes:
                self.put(key, None if action is _DELETE else (side, price, size))
            return True
        if not isinstance(entries, EncodedEntries) or not entries.start:
            return False
        changes = []
        for entry in entries:
            parts = None
            if entry.action is not _DELETE and (parts := usual_entry(entry.value)) is None:
                return False
            changes.append((entry.key, parts))
        for key, parts in changes:
            self.put(key, parts)
        return True

    def best_first(self) -> tuple[tuple[Level, ...], tuple[Level, ...]]:
        """Return the bids and the asks within the depth. Books share a tuple until its side changes."""
        return self._bids.best_first(), self._asks.best_first()


def with_shortcut(general: _Apply) -> _Apply:
    """Decorate a builder's `apply`. The builder has its `Book` in `book`, and its `Levels` in `_levels`.

    While both have the same book, an update with ordinary entries and no ranking rule can change only the two sides.
    """

    @wraps(general)
    def apply(self: Any, message: Message) -> Book | None:
        levels, before = self._levels, self.book
        if type(message) is not Update or levels.book is not before or not _is_taken(message, levels):
            return general(self, message)
        item, state, old_bids, old_asks, service = before
        bids, asks = levels.best_first()
        self.book = levels.book = book = tuple.__new__(Book, (item, state, bids, asks, service))
        return None if (bids, asks) == (old_bids, old_asks) else book

    return cast(_Apply, apply)


def _is_taken(update: Update, levels: Levels) -> bool:
    """An update that fails here fails again in the general way, at that entry or before it."""
    payload = update.payload
    if type(payload) is not Map or update.do_not_cache:
        return False
    is_only_time = type(getattr(payload.summary, "values_by_id", None)) is QuoteTime
    if not is_only_time and has_rule(payload.summary, PR_RNK_RUL):
        return False
    levels.book = None
    try:
        return levels.take(payload.entries)
    except ValueError:
        return False


class _Ladder:
    """Keeps levels in bisected lists, with the usual best price first, since most changes are near that end."""

    def __init__(self, is_bid: bool, depth: int | None) -> None:
        self._is_bid = is_bid
        self._depth = depth and min(depth, sys.maxsize)
        self._is_reversed = False
        # The three lists run in parallel. Two keys can have one price.
        self._ranks: list[Decimal] = []
        self._keys: list[Hashable] = []
        self._levels: list[Level] = []
        self._shown: tuple[Level, ...] | None = None

    def rank(self, descending: bool) -> None:
        self._is_reversed, self._shown = descending != self._is_bid, None

    def insert(self, key: Hashable, level: Level) -> None:
        # Unlike the minus sign, copy_negate never rounds.
        rank = level[0].copy_negate() if self._is_bid else level[0]
        index = bisect_right(self._ranks, rank)
        self._ranks.insert(index, rank)
        self._keys.insert(index, key)
        self._levels.insert(index, level)
        self._shown = None

    def resize(self, key: Hashable, price: Decimal, size: Decimal) -> None:
        """Do what `remove` and `insert` would, in fewer steps for the last level at its price."""
        level = tuple.__new__(Level, (price, size))
        index = bisect_right(self._ranks, price.copy_negate() if self._is_bid else price) - 1
        if self._keys[index] == key:
            self._levels[index], self._shown = level, None
        else:
            self.remove(key, price)
            self.insert(key, level)

    def remove(self, key: Hashable, price: Decimal) -> None:
        rank = price.copy_negate() if self._is_bid else price
        index = self._keys.index(key, bisect_left(self._ranks, rank))
        del self._ranks[index], self._keys[index], self._levels[index]
        self._shown = None

    def best_first(self) -> tuple[Level, ...]:
        """Return the levels within the depth. Books share the tuple until the ladder changes."""
        if self._shown is None:
            levels = reversed(self._levels) if self._is_reversed else self._levels
            self._shown = tuple(levels if self._depth is None else islice(levels, self._depth))
        return self._shown
