"""The two sides of an outright or an implied book, and what is known of how deep the venue keeps them.

The venue sends no deletion for a level that is pushed past the depth. While the depth is not known, every level is
kept with its *reach*: the deepest place that it has had. A level is still in the venue's book if its reach is within
the depth, and the entries give bounds for that depth.
"""

from omm_cme import protocol
from omm_cme.levels import Level, Levels

MAX_DEPTH = 127  # the most that a definition can give
_ADVICE = "No definition gives its depth: add book_depth=N, or implied_depth=N for an implied book"
UNPROVED = f"The venue may have dropped the last levels. {_ADVICE}"
UNPROVED_TOP = f"The venue may have dropped every level of a side. {_ADVICE}"


class Sides:
    __slots__ = (
        "_ask_reaches",
        "_bid_reaches",
        "asks",
        "bids",
        "doubt",
        "given",
        "least",
        "most",
        "shown_doubt",
    )

    def __init__(self, depth: int | None) -> None:
        self.bids, self.asks = Levels(True), Levels(False)
        self.given = depth  # by a definition, or on the user's word
        self.least, self.most = depth or 0, depth or MAX_DEPTH  # the bounds of the depth
        self.doubt: str | None = None  # why the levels are not all proved
        self.shown_doubt: str | None = None  # the one that subscribers were last told of
        self._bid_reaches: list[int] = []
        self._ask_reaches: list[int] = []

    def clear(self) -> None:
        self.bids.clear()
        self.asks.clear()
        self._bid_reaches, self._ask_reaches, self.doubt = [], [], None

    def forget_bounds(self) -> None:
        """What was learnt from levels that are in doubt is in doubt too. `clear` comes before the next entry."""
        self.least, self.most = self.given or 0, self.given or MAX_DEPTH
        self._bid_reaches, self._ask_reaches = [], []

    def give_depth(self, depth: int | None) -> bool:
        """Return whether the levels can be kept."""
        if depth == self.given:
            return True
        self.given = depth
        if depth is None or not self.least <= depth <= self.most:
            self.forget_bounds()
            return False
        if self.least < self.most:
            self.least = self.most = depth
            self._trim()
        return True

    def rank(self, inverted: bool) -> bool:
        """Say which way the prices run, and return whether the levels agree."""
        self.bids.descends, self.asks.descends = not inverted, inverted
        self.bids.tangled = self.asks.tangled = True
        return self.is_sorted()

    def is_sorted(self) -> bool:
        return not (self.bids.tangled or self.asks.tangled) or (
            self.bids.is_sorted() and self.asks.is_sorted()
        )

    def apply_unsure(self, side: Levels, action: int, at: int, level: Level) -> bool:
        """`Levels.apply`, for as long as the bounds differ."""
        reaches = self._bid_reaches if side is self.bids else self._ask_reaches
        places = action in (protocol.NEW, protocol.OVERLAY)
        if action != protocol.DELETE_THRU:
            if not 0 <= at < min(len(reaches) + places, self.most):
                return False
            # The entry proves its own place, and that the levels above it are still there.
            self.least = max(self.least, at + 1, max(reaches[: at + (not places)], default=0))
        if (
            action == protocol.NEW
            and at < len(reaches)
            and reaches[at] > self.least
            and side.outranks(at, level)
        ):
            self.most = (
                reaches[at] - 1
            )  # The entry has taken the place of a level that the venue had dropped.
            self._trim()
        if not side.apply(action, at, level, self.most):
            return False
        if action == protocol.NEW:
            lower = [max(reach, place) for place, reach in enumerate(reaches[at:], at + 2)]
            reaches[at:] = [at + 1, *lower][: self.most - at]
        elif action == protocol.OVERLAY:
            reaches[at : at + 1] = [at + 1]
        elif action == protocol.DELETE:
            del reaches[at]
        elif action != protocol.CHANGE:
            del reaches[: at + 1 if action == protocol.DELETE_FROM else None]
        self._review()
        return True

    def _trim(self) -> None:
        for side, reaches in (self.bids, self._bid_reaches), (self.asks, self._ask_reaches):
            while reaches and reaches[-1] > self.most:
                reaches.pop()
                side.drop_last()
        self._review()

    def _review(self) -> None:
        bids, asks = self._bid_reaches, self._ask_reaches
        if max(bids[:1] + asks[:1], default=0) > self.least:
            self.doubt = UNPROVED_TOP
        else:
            self.doubt = UNPROVED if max(bids + asks, default=0) > self.least else None
