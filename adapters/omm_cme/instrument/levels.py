"""One side of a book, which CME keeps by level number and not by price."""

from itertools import pairwise

from omm_cme.protocol import CHANGE, DELETE, DELETE_FROM, DELETE_THRU, NEW, OVERLAY, LevelEntry
from omm_sbe.market import PriceLevel, Side


class Levels:
    """The levels with the changes of the open event, which subscribers see only at its end."""

    def __init__(self, descends: bool) -> None:
        self.descends = descends  # If so, level 1 has the highest price.
        self.moved = False  # It turns true at a change, until the next `copy_to`.
        self._levels: list[PriceLevel] = []

    def apply(self, entry: LevelEntry, depth: int) -> bool:
        """Return whether the entry can apply. A level that it pushes past the depth is dropped."""
        levels, action, at = self._levels, entry.action, entry.number - 1
        exists = 0 <= at < len(levels)
        has_room = 0 <= at < min(len(levels) + 1, depth)
        level = None
        if entry.price is not None and entry.size is not None and entry.size >= 0:
            level = PriceLevel(entry.price, entry.size, entry.orders)
        if action == CHANGE and level and exists and level.price == levels[at].price:
            levels[at] = level
        elif action == NEW and level and has_room:
            levels.insert(at, level)
            del levels[depth:]
        elif action == DELETE and exists and entry.price in (None, levels[at].price):
            del levels[at]
        elif action == OVERLAY and level and has_room:
            levels[at : at + 1] = [level]
        elif action == DELETE_FROM and exists:
            del levels[: at + 1]
        elif action == DELETE_THRU:
            levels.clear()
        else:
            return False
        self.moved = True
        return True

    def keep(self, count: int) -> None:
        """Drop all but the best `count` levels."""
        del self._levels[count:]
        self.moved = True

    def outranks(self, entry: LevelEntry) -> bool:
        """Whether the level that has the entry's number has a price that is no worse than the entry's."""
        own = self._levels[entry.number - 1].price
        return entry.price is not None and (own >= entry.price if self.descends else own <= entry.price)

    def is_sorted(self) -> bool:
        ascending = reversed(self._levels) if self.descends else self._levels
        return all(lower.price < higher.price for lower, higher in pairwise(ascending))

    def equals(self, entries: list[LevelEntry]) -> bool:
        return self._levels == [(entry.price, entry.size, entry.orders) for entry in entries]

    def copy_to(self, side: Side) -> None:
        if self.moved:
            side.replace({price: (size, orders) for price, size, orders in self._levels})
            self.moved = False
