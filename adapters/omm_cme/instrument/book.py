"""An outright or an implied book, and what is known of how deep the venue keeps it.

The venue sends no deletion for a level that is pushed past the depth. While the depth is not known, every level is
kept with its *reach*: the deepest place that it has had. A level is still in the venue's book if its reach is within
the depth, and the entries give bounds for that depth.
"""

from omm.primitives import OK, State, StateCode, suspect
from omm_cme.protocol import CHANGE, DELETE, DELETE_FROM, DELETE_THRU, NEW, OVERLAY, LevelEntry
from omm_sbe.market import PriceBook, PriceLevel, Side

MAX_DEPTH = 127  # No definition can give more.
_ADVICE = "No definition gives its depth: add book_depth=N, or implied_depth=N for an implied book"
UNPROVED = f"The venue may have dropped the last levels. {_ADVICE}"
UNPROVED_TOP = f"The venue may have dropped every level of a side. {_ADVICE}"


class Levels:
    """One side, kept by level number. It has the changes of the open event, which subscribers see only at its end."""

    def __init__(self, descends: bool) -> None:
        self.descends = descends  # If so, level 1 has the highest price.
        self.moved = False  # It turns true at a change, until the next `copy_to`.
        self._levels: list[PriceLevel] = []

    def apply(self, entry: LevelEntry, depth: int) -> bool:
        """Return whether the entry can apply. A level that it pushes past the depth is dropped."""
        levels, action, at, level = self._levels, entry.action, entry.number - 1, entry.level
        exists = 0 <= at < len(levels)
        has_room = 0 <= at < min(len(levels) + 1, depth)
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
        prices = [level.price for level in self._levels]
        return prices == sorted(set(prices), reverse=self.descends)

    def equals(self, entries: list[LevelEntry], entry_type: bytes) -> bool:
        """Whether it has exactly the levels that those of the entries with this type give."""
        return self._levels == [entry.level for entry in entries if entry.entry_type == entry_type]

    def copy_to(self, side: Side) -> None:
        if self.moved:
            side.set_levels(self._levels)
            self.moved = False


class Book:
    def __init__(self, bid_type: bytes, ask_type: bytes, depth: int | None) -> None:
        self.depth = depth  # A definition has given it, or the user has.
        self.doubt: str | None = None  # It says why the levels are not all proved.
        self.shown_doubt: str | None = None  # Subscribers were last given this one.
        self._bids, self._asks = Levels(descends=True), Levels(descends=False)
        self._sides = {bid_type: self._bids, ask_type: self._asks}
        self._reaches: dict[bytes, list[int]] = {bid_type: [], ask_type: []}
        self._min_depth, self._max_depth = depth or 0, depth or MAX_DEPTH

    @property
    def moved(self) -> bool:
        return self._bids.moved or self._asks.moved

    def apply(self, entry: LevelEntry) -> bool:
        """Return whether the entry can apply."""
        if self._min_depth == self._max_depth:
            return self._sides[entry.entry_type].apply(entry, self._max_depth)
        return self._apply_at_unknown_depth(entry)

    def clear(self) -> None:
        for entry_type, side in self._sides.items():
            side.keep(0)
            self._reaches[entry_type] = []
        self.doubt = None

    def is_sorted(self) -> bool:
        return self._bids.is_sorted() and self._asks.is_sorted()

    def differs_from(self, entries: list[LevelEntry]) -> bool:
        return not all(side.equals(entries, entry_type) for entry_type, side in self._sides.items())

    def publish(self, to: PriceBook, time: int | None, caveat: str | None, is_new: bool) -> bool:
        """Send an update, or a refresh if the book is new or its state has changed. Return whether it was that."""
        if is_new or (time is not None and self.moved):
            to.time = time
        self._bids.copy_to(to.bids)
        self._asks.copy_to(to.asks)
        if not is_new and self.shown_doubt == (caveat or self.doubt):
            to.publish()
            return False
        self.shown_doubt = caveat or self.doubt
        to.refresh_book(state_for(self.shown_doubt))
        return True

    def note_shown(self, doubt: str) -> None:
        self.shown_doubt = doubt

    def forget_bounds(self) -> None:
        """Forget what was learnt from levels that are now in doubt. `clear` must come before the next entry."""
        self._min_depth, self._max_depth = self.depth or 0, self.depth or MAX_DEPTH
        for reaches in self._reaches.values():
            reaches.clear()

    def reshape(self, depth: int | None, inverted: bool) -> str | None:
        """Take a depth and an order of prices. Return why the levels cannot be kept, if they cannot."""
        has_depth = self._set_depth(depth)
        if inverted != self._asks.descends:
            self._bids.descends, self._asks.descends = not inverted, inverted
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
            self._min_depth = self._max_depth = depth
            self._trim()
        return True

    def _apply_at_unknown_depth(self, entry: LevelEntry) -> bool:
        side, reaches = self._sides[entry.entry_type], self._reaches[entry.entry_type]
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
            self._max_depth = reaches[at] - 1
            self._trim()
        if not side.apply(entry, self._max_depth):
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
                self._sides[entry_type].keep(len(reaches))
        self._review()

    def _review(self) -> None:
        sides = [reaches for reaches in self._reaches.values() if reaches]
        if any(reaches[0] > self._min_depth for reaches in sides):
            self.doubt = UNPROVED_TOP
        else:
            self.doubt = UNPROVED if any(max(reaches) > self._min_depth for reaches in sides) else None


def state_for(doubt: str | None) -> State:
    return OK if doubt is None else suspect(doubt, StateCode.GAP_DETECTED)
