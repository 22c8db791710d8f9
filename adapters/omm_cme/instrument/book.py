"""An outright or an implied book, and what is known of how deep the venue keeps it.

The venue sends no deletion for a level that is pushed past the depth. While the depth is not known, every level is
kept with its *reach*: the deepest place that it has had. A level is still in the venue's book if its reach is within
the depth, and the entries give bounds for that depth.
"""

from operator import itemgetter

from omm.primitives import OK, State, StateCode, suspect
from omm_cme.protocol import CHANGE, DELETE, DELETE_FROM, DELETE_THRU, NEW, OVERLAY, LevelEntry
from omm_sbe.market import PriceBook, Side

_LEVEL = itemgetter(5, 6, 7)  # These are the price, the size and the orders of an entry.
MAX_DEPTH = 127  # No definition can give more.
_ADVICE = "No definition gives its depth: add book_depth=N, or implied_depth=N for an implied book"
UNPROVED = f"The venue may have dropped the last levels. {_ADVICE}"
UNPROVED_TOP = f"The venue may have dropped every level of a side. {_ADVICE}"


class Levels:
    """One side, kept by level number. It has the changes of the open event, which subscribers see only at its end."""

    __slots__ = "depth", "descends", "edits", "entries", "moved", "rewritten"

    def __init__(self, descends: bool) -> None:
        self.descends = descends  # If so, level 1 has the highest price.
        self.depth = MAX_DEPTH  # The venue keeps no more levels than this.
        self.entries: list[LevelEntry] = []  # Each level is the latest entry that gave it.
        self.moved = False  # It turns true at a change, until the next `copy_to`.
        # While the prices stay in order, `edits` has the new entry, or None, of each price that has changed since
        # `copy_to`. After any other change the side is `rewritten`, and is checked and copied whole.
        self.edits: dict[int | None, LevelEntry | None] = {}
        self.rewritten = False

    def apply(self, entry: LevelEntry) -> bool:
        """Return whether the entry can apply. A level that it pushes past the depth is dropped."""
        _, _, _, action, number, price, size, _ = entry
        levels, at = self.entries, number - 1
        count = len(levels)
        if action == DELETE and 0 <= at < count and (price is None or price == levels[at].price):
            self.edits[levels.pop(at).price] = None
        elif action == DELETE_THRU or (action == DELETE_FROM and 0 <= at < count):
            del levels[: count if action == DELETE_THRU else number]
            self.rewritten = True
        elif price is None or size is None or size < 0 or not 0 <= at <= count:
            return False
        elif action == CHANGE and at < count and price == levels[at].price:
            levels[at] = self.edits[price] = entry
        elif action == NEW and at < self.depth:
            is_in_order = (at == 0 or self.outranks(at, price, True)) and not (
                at < count and self.outranks(number, price)
            )
            self.rewritten |= not is_in_order
            levels.insert(at, entry)
            self.edits[price] = entry
            while len(levels) > self.depth:
                self.edits[levels.pop().price] = None
        elif action == OVERLAY and at < self.depth:
            levels[at:number] = [entry]
            self.rewritten = True
        else:
            return False
        self.moved = True
        return True

    def keep(self, count: int) -> None:
        """Drop all but the best `count` levels."""
        del self.entries[count:]
        self.edits.clear()
        self.moved = self.rewritten = True

    def outranks(self, number: int, price: int | None, strictly: bool = False) -> bool:
        """Whether the level of this number has a better price than this one, or unless `strictly` the same."""
        own = self.entries[number - 1].price
        if price is None or own is None:
            return False
        return not strictly if own == price else (own > price) == self.descends

    def is_sorted(self) -> bool:
        if not self.rewritten:
            return True
        prices = [level.price or 0 for level in self.entries]
        return prices == sorted(set(prices), reverse=self.descends)

    def equals(self, entries: list[LevelEntry], entry_type: bytes) -> bool:
        """Whether it has exactly the levels that those of the entries with this type give."""
        theirs = [entry for entry in entries if entry.entry_type == entry_type]
        return [*map(_LEVEL, self.entries)] == [*map(_LEVEL, theirs)]

    def copy_to(self, side: Side) -> None:
        """Call this only if it has `moved`, and `is_sorted`."""
        if self.rewritten:
            side.replace({price: (size, orders) for price, size, orders in map(_LEVEL, self.entries)})
        else:
            for price, entry in self.edits.items():
                if entry is None:
                    side.remove(price or 0)
                else:
                    side.put(price or 0, entry.size or 0, entry.orders)
        self.edits.clear()
        self.moved = self.rewritten = False


class Book:
    __slots__ = (
        "_min_depth",
        "_reaches",
        "asks",
        "bids",
        "depth",
        "doubt",
        "published",
        "shown_doubt",
        "sides",
    )

    def __init__(self, bid_type: bytes, ask_type: bytes, depth: int | None) -> None:
        self.depth = depth  # A definition has given it, or the user has.
        self.doubt: str | None = None  # It says why the levels are not all proved.
        self.shown_doubt: str | None = None  # Subscribers were last given this one.
        self.bids, self.asks = Levels(descends=True), Levels(descends=False)
        self.sides = {bid_type: self.bids, ask_type: self.asks}
        self._reaches: dict[bytes, list[int]] = {bid_type: [], ask_type: []}
        self.forget_bounds()

    @property
    def moved(self) -> bool:
        return self.bids.moved or self.asks.moved

    @property
    def _max_depth(self) -> int:
        return self.bids.depth

    @property
    def has_depth(self) -> bool:
        """Whether the depth is known, if only from the entries."""
        return self._min_depth == self.bids.depth

    def publish_to(self, published: PriceBook) -> None:
        self.published = published
        self.bids.rewritten = self.asks.rewritten = True

    def apply(self, entry: LevelEntry) -> bool:
        """Return whether the entry can apply."""
        if self.has_depth:
            return self.sides[entry.entry_type].apply(entry)
        return self._apply_at_unknown_depth(entry)

    def clear(self) -> None:
        for entry_type, side in self.sides.items():
            side.keep(0)
            self._reaches[entry_type] = []
        self.doubt = None

    def is_sorted(self) -> bool:
        return self.bids.is_sorted() and self.asks.is_sorted()

    def differs_from(self, entries: list[LevelEntry]) -> bool:
        return not all(side.equals(entries, entry_type) for entry_type, side in self.sides.items())

    def copy_out(self, time: int | None) -> None:
        """Give the changes, with the time of their event, to the book that subscribers see."""
        bids, asks, to = self.bids, self.asks, self.published
        if time is not None and (bids.moved or asks.moved):
            to.time = time
        if bids.moved:
            bids.copy_to(to.bids)
        if asks.moved:
            asks.copy_to(to.asks)

    def publish(self, time: int | None, caveat: str | None, is_new: bool) -> bool:
        """Send an update, or a refresh if the book is new or its state has changed. Return whether it was that."""
        if is_new:
            self.published.time = time
        self.copy_out(time)
        if not is_new and self.shown_doubt == (caveat or self.doubt):
            self.published.publish()
            return False
        self.shown_doubt = caveat or self.doubt
        self.published.refresh_book(state_for(self.shown_doubt))
        return True

    def note_shown(self, doubt: str) -> None:
        self.shown_doubt = doubt

    def forget_bounds(self) -> None:
        """Forget what was learnt from levels that are now in doubt. `clear` must come before the next entry."""
        self._min_depth: int = self.depth or 0
        self.bids.depth = self.asks.depth = self.depth or MAX_DEPTH
        for reaches in self._reaches.values():
            reaches.clear()

    def reshape(self, depth: int | None, inverted: bool) -> str | None:
        """Take a depth and an order of prices. Return why the levels cannot be kept, if they cannot."""
        has_depth = self._set_depth(depth)
        if inverted != self.asks.descends:
            self.bids.descends, self.asks.descends = not inverted, inverted
            self.bids.rewritten = self.asks.rewritten = True
            if not self.is_sorted():
                return "Its definition ranks the prices the other way"
        return None if has_depth else "Its levels were kept to another depth than the venue's"

    def _set_depth(self, depth: int | None) -> bool:
        if depth == self.depth:
            return True
        self.depth = depth
        if depth is None or not self._min_depth <= depth <= self._max_depth:
            self.forget_bounds()
            return False
        if self._min_depth < self._max_depth:
            self._min_depth = self.bids.depth = self.asks.depth = depth
            self._trim()
        return True

    def _apply_at_unknown_depth(self, entry: LevelEntry) -> bool:
        side, reaches = self.sides[entry.entry_type], self._reaches[entry.entry_type]
        action, at = entry.action, entry.number - 1
        places_a_level = action in (NEW, OVERLAY)
        if action != DELETE_THRU:
            if not 0 <= at < min(len(reaches) + places_a_level, self._max_depth):
                return False
            # The entry proves its own place, and that the levels above it are still there.
            proved = reaches[: at if places_a_level else at + 1]
            self._min_depth = max(self._min_depth, at + 1, *proved)
        displaces_unproved = action == NEW and at < len(reaches) and reaches[at] > self._min_depth
        if displaces_unproved and side.outranks(entry.number, entry.price):
            # The entry has taken the place of a level that the venue had dropped.
            self.bids.depth = self.asks.depth = reaches[at] - 1
            self._trim()
        if not side.apply(entry):
            return False
        if action == NEW:
            pushed_down = [max(reach, place) for place, reach in enumerate(reaches[at:], at + 2)]
            reaches[at:] = [at + 1, *pushed_down][: self._max_depth - at]
        elif action == OVERLAY:
            reaches[at : at + 1] = [at + 1]
        elif action == DELETE:
            del reaches[at]
        elif action == DELETE_FROM:
            del reaches[: at + 1]
        elif action == DELETE_THRU:
            reaches.clear()
        self._review()
        return True

    def _trim(self) -> None:
        for entry_type, reaches in self._reaches.items():
            while reaches and reaches[-1] > self._max_depth:
                reaches.pop()
                self.sides[entry_type].keep(len(reaches))
        self._review()

    def _review(self) -> None:
        sides = [reaches for reaches in self._reaches.values() if reaches]
        if any(reaches[0] > self._min_depth for reaches in sides):
            self.doubt = UNPROVED_TOP
        else:
            self.doubt = UNPROVED if any(max(reaches) > self._min_depth for reaches in sides) else None


def state_for(doubt: str | None) -> State:
    return OK if doubt is None else suspect(doubt, StateCode.GAP_DETECTED)
