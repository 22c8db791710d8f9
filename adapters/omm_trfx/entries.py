"""Applies one incremental message's entries to a book, in their order (section 6.6 and chapter 7)."""

from typing import Any

from omm_sbe.book import Side
from omm_sbe.listing import Listing
from omm_trfx.wire import BID, CHANGE, DELETE, EMPTY_BOOK, NEW, OFFER


class Contradiction(Exception):
    """A message cannot follow the book, which proves one of them wrong."""


def apply_entries(listing: Listing, entries: list[Any], depth: int, null_price: Any) -> bool:
    """Return whether the book was reset. A depth of 0 is no limit. A Contradiction leaves it half changed."""
    reset = False
    # A level past the depth leaves at once, but a later entry may still name it, or make room for it again.
    pushed_out: dict[tuple[Side, int], Any] = {}
    for action, kind, price, size in entries:
        side = listing.bids if kind == BID else listing.asks if kind == OFFER else None
        if side is None:
            if kind == EMPTY_BOOK:
                listing.bids.replace({})
                listing.asks.replace({})
                pushed_out.clear()
                reset = True
        elif price == null_price or action not in (NEW, CHANGE, DELETE) or (size < 0 and action != DELETE):
            raise Contradiction("an entry has no valid action, price or size")
        elif side.get(price) is not None:
            side.remove(price) if action == DELETE or not size else side.put(price, size, None)
        elif (pushed_out and pushed_out.pop((side, price), None) is not None) or action == NEW:
            if size and action != DELETE:
                side.put(price, size, None)
                while len(side.prices()) > depth > 0:
                    worst = side.worst()
                    pushed_out[side, worst] = side.get(worst)
                    side.remove(worst)
        elif action == CHANGE or not side.is_beyond(price):
            raise Contradiction(f"there is no level at {listing.scale.price(price)}")
    if pushed_out:
        _refill(listing, pushed_out, depth)
    return reset


def undo_entries(listing: Listing) -> None:
    """Put back the book that was last published."""
    listing.bids.undo()
    listing.asks.undo()


def _refill(listing: Listing, pushed_out: dict[tuple[Side, int], Any], depth: int) -> None:
    """A message is a final set of changes, so a level that it never deleted stays if there is room."""
    for side in listing.bids, listing.asks:
        if len(side.prices()) < depth:
            for (owner, price), quantity in pushed_out.items():
                if owner is side:
                    side.put(price, *quantity)
            side.trim(depth)
