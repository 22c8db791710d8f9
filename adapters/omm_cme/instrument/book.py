"""An outright or an implied book, and what is known of how deep the venue keeps it.

The venue sends no deletion for a level that is pushed past the depth. While the depth is not known, every level is
kept with its *reach*: the deepest place that it has had. A level is still in the venue's book if its reach is within
the depth, and the entries give bounds for that depth.
"""

from operator import itemgetter

from omm.primitives import OK, State, StateCode, suspect
from omm_cme._kernels import NumberedSide
from omm_cme.protocol import DELETE, DELETE_FROM, DELETE_THRU, MAX_DEPTH, NEW, OVERLAY, LevelEntry
from omm_sbe.market import PriceBook, PriceLevel

_LEVEL = itemgetter(5, 6, 7)  # These are the price, the size and the orders of an entry.
_ADVICE = "No definition gives its depth: add book_depth=N, or implied_depth=N for an implied book"
UNPROVED = f"The venue may have dropped the last levels. {_ADVICE}"
UNPROVED_TOP = f"The venue may have dropped every level of a side. {_ADVICE}"


class Levels(NumberedSide):
    """Adds to the kernel's side what only recovery and unusual events need."""

    __slots__ = ()

    def keep(self, count: int) -> None:
        """Drop all but the best `count` levels."""
        del self.entries[count:]
        self.edits.clear()
        self.moved = self.rewritten = True

    def outranks(self, entry: LevelEntry) -> bool:
        """Whether the level that has the entry's number has a price that is no worse than the entry's."""
        return entry.price is not None and not self.precedes(
            entry.price, self.entries[entry.number - 1].price
        )

    def is_sorted(self) -> bool:
        if not self.rewritten or len(self.entries) < 2:
            return True
        prices = [level.price or 0 for level in self.entries]
        return prices == sorted(set(prices), reverse=self.descends)

    def equals(self, entries: list[LevelEntry], entry_type: bytes) -> bool:
        """Whether it has exactly the levels that those of the entries with this type give."""
        theirs = [entry for entry in entries if entry.entry_type == entry_type]
        return [*map(_LEVEL, self.entries)] == [*map(_LEVEL, theirs)]

    def copy_out(self) -> None:
        """Make any changes to the published side. Call this only if it `is_sorted`."""
        self.catch_up()
        if self.moved and self.rewritten:
            self._replace_published(self.entries)
            self.edits.clear()
            self.moved = self.rewritten = False
        elif self.moved:
            self.copy_edits()

    def catch_up(self) -> None:
        """Give the published side the levels that were deferred while it had no stream."""
        if self.deferred is not None:
            self._replace_published(self.deferred)
            self.published.take_changes()
            self.deferred = None

    def _replace_published(self, entries: list[LevelEntry]) -> None:
        if entries or self.published:
            self.published.set_levels(map(PriceLevel._make, map(_LEVEL, entries)))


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

    def publish_to(self, published: PriceBook, lazily: bool = False) -> None:
        """A book that is published `lazily` must call `catch_up` before each image."""
        self.catch_up()
        self.bids.watchers = self.asks.watchers = published.by_price.streams if lazily else None
        self.published = self.bids.book = self.asks.book = published
        self.bids.published, self.asks.published = published.bids, published.asks
        self.bids.rewritten = self.asks.rewritten = True

    def catch_up(self) -> None:
        self.bids.catch_up()
        self.asks.catch_up()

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

    def publish(self, time: int | None, caveat: str | None, is_new: bool) -> bool:
        """Send an update, or a refresh if the book is new or its state has changed. Return whether it was that."""
        if is_new or (time is not None and self.moved):
            self.published.time = time
        self.bids.copy_out()
        self.asks.copy_out()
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
        if displaces_unproved and side.outranks(entry):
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
