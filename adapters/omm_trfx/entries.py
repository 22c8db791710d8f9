"""What the entries of one incremental message do to a book (section 6.6 and chapter 7)."""

from typing import Any

from omm_sbe.market import Listing, Side
from omm_trfx.protocol import BID, CHANGE, DELETE, EMPTY_BOOK, NEW, OFFER

PushedOut = dict[tuple[Side, int], Any]  # the quantity of each level, by its side and price


class Contradiction(Exception):
    """A message cannot follow the book, which proves one of them wrong."""


def apply_entries(
    listing: Listing, entries: list[Any], depth: int, null_price: Any, pushed_out: PushedOut
) -> bool:
    """Apply them in their order, and return whether they reset the book. A Contradiction leaves it half changed.

    A level past the depth leaves at once, and stays in `pushed_out` unless a later entry names it.
    """
    reset = False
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
                while len(side.prices()) > depth:
                    worst = side.worst()
                    pushed_out[side, worst] = side.get(worst)
                    side.remove(worst)
        elif action == CHANGE or not side.is_beyond(price):
            raise Contradiction(f"there is no level at {listing.scale.price(price)}")
    return reset


def room_for(pushed_out: PushedOut, depth: int) -> list[tuple[Side, int]]:
    """The levels that a message pushed out, never deleted, and then made room for again."""
    returning = []
    for side in dict.fromkeys([side for side, _ in pushed_out]):
        prices = sorted([price for owner, price in pushed_out if owner is side], reverse=side.is_bid)
        returning += [(side, price) for price in prices[: depth - len(side.prices())]]
    return returning
