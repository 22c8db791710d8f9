"""What the entries of one incremental message do to a book (section 6.6 and chapter 7)."""

from omm_sbe.market import Listing, PriceLevel, Side
from omm_sbe.recovery import Contradiction
from omm_trfx.protocol import BID, CHANGE, DELETE, EMPTY_BOOK, NEW, OFFER, Entry

Place = tuple[bytes, int]  # A level is known by its entry type and its price.
_ACTIONS = NEW, CHANGE, DELETE


class BookEdit:
    """Applies the entries of one message in their order. A `Contradiction` leaves the book half changed.

    A level that is pushed past the depth leaves the book at once. It stays in `pushed_out` unless a later entry
    names it.
    """

    def __init__(self, listing: Listing, depth: int) -> None:
        self.emptied = False
        self.pushed_out: dict[Place, PriceLevel] = {}
        self._scale = listing.scale
        self._sides = {BID: listing.bids, OFFER: listing.asks}
        self._depth = depth

    def apply(self, entries: list[Entry]) -> None:
        for action, entry_type, price, size in entries:
            side = self._sides.get(entry_type)
            if side is None:
                if entry_type == EMPTY_BOOK:
                    self._empty()
                continue
            if price is None or action not in _ACTIONS or (size < 0 and action != DELETE):
                raise Contradiction("an entry has no valid action, price or size")
            was_pushed_out = self.pushed_out and self.pushed_out.pop((entry_type, price), None) is not None
            lacks_level = action != NEW and not was_pushed_out and side.get(price) is None
            if lacks_level and (action == CHANGE or not _is_beyond(side, price)):
                raise Contradiction(f"there is no level at {self._scale.price(price)}")
            if action == DELETE or not size:
                side.remove(price)
                continue
            side.put(price, size, None)
            while len(side) > self._depth and (worst := side.worst()) is not None:
                self.pushed_out[entry_type, worst.price] = worst
                side.remove(worst.price)

    def room_for(self) -> list[Place]:
        """Return the levels that the message pushed out, never deleted, and then made room for again."""
        places: list[Place] = []
        for entry_type, side in self._sides.items():
            of_this_side = [place for place in self.pushed_out if place[0] == entry_type]
            places += sorted(of_this_side, reverse=side.descends)[: self._depth - len(side)]
        return places

    def put_back(self, places: list[Place]) -> None:
        for entry_type, price in places:
            self._sides[entry_type].put(*self.pushed_out[entry_type, price])

    def _empty(self) -> None:
        for side in self._sides.values():
            side.replace({})
        self.pushed_out.clear()
        self.emptied = True


def _is_beyond(side: Side, price: int) -> bool:
    """Whether the price is worse than every level, so that its level may have left the book for lack of depth."""
    worst = side.worst()
    return worst is None or (price < worst.price if side.descends else price > worst.price)
