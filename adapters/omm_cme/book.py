"""One instrument's outright book, which CME keeps by level number."""

from itertools import pairwise

from omm.model.state import StateCode, suspect
from omm_sbe.book import Quantity
from omm_sbe.listing import Listing

DEFAULT_DEPTH = 10
_NEW, _CHANGE, _DELETE, _DELETE_THRU, _DELETE_FROM, _OVERLAY = range(6)


class Book:
    """Entries change the level lists. The listing sees them only at the end of the event."""

    __slots__ = ("_changed", "_reset", "_sides", "channel", "deleted", "depth", "listing", "trusted")

    def __init__(self, listing: Listing) -> None:
        self.listing = listing
        self.depth = DEFAULT_DEPTH
        self.trusted = self.deleted = False
        self.channel: object = None  # that its entries come on
        self._sides: tuple[list[tuple[int, Quantity]], ...] = [], []
        self._changed = [False, False]
        self._reset = False  # by the open event

    def clear(self) -> None:
        self._sides = [], []
        self._changed = [True, True]
        self._reset = True

    def doubt(self, why: str) -> None:
        self.trusted = False
        self.listing.set_state(suspect(why, StateCode.GAP_DETECTED))

    def apply(self, side: int, action: int, level: int, price: int | None, quantity: Quantity | None) -> None:
        levels, at = self._sides[side], level - 1
        self._changed[side] = True
        if action == _DELETE_THRU:
            levels.clear()
        elif action == _DELETE_FROM and 0 <= at < len(levels):
            del levels[:level]
        elif action == _DELETE and 0 <= at < len(levels) and price in (None, levels[at][0]):
            del levels[at]
        elif price is None or quantity is None or quantity[0] < 0 or not 0 <= at <= len(levels):
            self._contradicted(action, level)
        elif action == _NEW:
            levels.insert(at, (price, quantity))
            del levels[self.depth :]
        elif action == _OVERLAY or (action == _CHANGE and at < len(levels) and levels[at][0] == price):
            levels[at:level] = [(price, quantity)]
        else:
            self._contradicted(action, level)

    def _contradicted(self, action: int, level: int) -> None:
        self.doubt(f"An entry contradicts the book: action {action} cannot apply to level {level}")

    def end_event(self, time: int | None) -> None:
        listing = self.listing
        changed = [
            (side, self._sides[at])
            for at, side in enumerate((listing.bids, listing.asks))
            if self._changed[at]
        ]
        self._changed = [False, False]
        for side, levels in changed:
            if any((a[0] <= b[0]) if side.is_bid else (a[0] >= b[0]) for a, b in pairwise(levels)):
                self.doubt("An entry contradicts the book: its prices are out of order")
                return
        for side, levels in changed:
            side.replace(dict(levels))
        listing.time = time
        if self._reset or not listing.by_price.has_image:
            self._reset = False
            listing.refresh()
        else:
            listing.publish()
