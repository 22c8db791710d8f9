"""The Market By Price domain (RDM guide, chapter 8): a map of price levels, and the sorted book that it gives."""

from bisect import bisect_left, bisect_right
from collections.abc import Hashable
from decimal import Decimal
from typing import SupportsIndex

from omm.domains import books
from omm.domains.books import BLANK, BUY, SELL, Book, BookEntry, Level, price_ranking, read_entry
from omm.domains.image import WAITING, Image, ImageProgress
from omm.domains.level_changes import LevelEntries
from omm.errors import UsageError
from omm.model import Domain, Map, MapAction, MapEntry, Message, Refresh, Status
from omm.primitives import State, StateCode, suspect

UNREADABLE = suspect("A level cannot be read: it needs a side, a price and a size", StateCode.ERROR)


class BookBuilder:
    """Keeps one item's book from the messages of its MarketByPrice stream.

    `book` is the latest `Book`, and starts empty and Suspect. With `depth`, it has only the best levels of each
    side. A level with a blank price or size is left out. A level that is added with no field for its side, price or
    size, as under too narrow a view, makes the book Suspect until a refresh comes without such a level.
    """

    def __init__(self, item: str = "", *, depth: int | None = None) -> None:
        if depth is not None and depth < 1:
            raise UsageError(f"depth must be 1 or more, not {depth}")
        self.book = Book(item, WAITING)
        self._depth = depth
        self._progress = ImageProgress()
        self._levels = _Levels(depth)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        """The protocols before 2 would refuse a subclass that has slots."""
        return super().__reduce_ex__(2)

    def apply(self, message: Message) -> Book | None:
        """Take in a message. Return the new `Book`, or `None` if there is no whole change of book or state."""
        progress, before = self._progress, self.book
        item, state, bids, asks, service = before
        clears, applies = progress.follow(message)
        if clears:
            self._levels = _Levels(self._depth)
        if applies:
            is_whole = message.complete if isinstance(message, Refresh) else progress.is_whole
            try:
                self._levels.apply(message.payload, is_whole)
            except ValueError:
                progress.fail(UNREADABLE)
        if isinstance(message, Refresh):
            progress.finish(message)
            item, service = item or message.name or "", message.service
        elif clears and isinstance(message, Status):
            state, bids, asks = WAITING, (), ()

        if progress.is_whole:
            state = (self._levels.doubt or progress.state) if progress.state.ok else progress.state
            bids, asks = self._levels.ladders[BUY].best_first(), self._levels.ladders[SELL].best_first()
        elif not progress.state.ok:
            # Half a refresh is never shown. A doubt is shown at once, over the last whole book.
            state = progress.state
        self.book = Book(item, state, bids, asks, service)
        return None if (bids, asks, state) == (before.bids, before.asks, before.state) else self.book


class MarketByPrice(Image, domain=Domain.MARKET_BY_PRICE):
    """The image of a MarketByPrice item."""

    def __init__(self, name: str = "") -> None:
        super().__init__(name)
        self._builder = BookBuilder(name)

    def apply(self, message: Message) -> bool:
        """Take in a message. Return whether it completes a change of the image or of its state."""
        self._builder.apply(message)
        return super().apply(message)

    @property
    def state(self) -> State:
        """The item's state, which is also Suspect while the summary's ranking rule cannot be applied."""
        state = super().state
        return (price_ranking(self.fields).doubt or state) if state.ok else state

    @property
    def book(self) -> Book:
        """The latest whole `Book`, with its own state."""
        return self._builder.book


class _Levels:
    def __init__(self, depth: int | None) -> None:
        self._entries: dict[Hashable, BookEntry] = {}
        self.ladders = {BUY: _Ladder(True, depth), SELL: _Ladder(False, depth)}
        self.doubt: State | None = None

    def apply(self, payload: object, is_whole: bool) -> None:
        """Take in a payload, or raise `ValueError`. `is_whole` says that no part of a refresh is yet to come."""
        if isinstance(payload, (dict, list)):
            raise ValueError("a payload is a container")
        if not isinstance(payload, Map):
            return
        if books.has_rule(payload.summary, books.PR_RNK_RUL):
            bids_descend, asks_descend, self.doubt = price_ranking(payload.summary)
            self.ladders[BUY].rank(bids_descend)
            self.ladders[SELL].rank(asks_descend)
        if isinstance(payload.entries, LevelEntries):
            for action, key, side, price, size, _ in payload.entries.changes:
                self._put(key, None if action is MapAction.DELETE else BookEntry(side, price, size))
        else:
            for entry in payload:
                self._put(entry.key, self._read(entry, is_whole))

    def _read(self, entry: MapEntry, is_whole: bool) -> BookEntry | None:
        if entry.action == MapAction.DELETE:
            return None
        if entry.action == MapAction.ADD:
            return read_entry(entry.value)
        # An update of a level that a whole book lacks must give all of that level.
        # During a refresh, the level may still come in a later part.
        return read_entry(entry.value, self._entries.get(entry.key, None if is_whole else BLANK))

    def _put(self, key: Hashable, entry: BookEntry | None) -> None:
        side, price, size = self._entries.pop(key, BLANK)
        if side in self.ladders and price is not None and size is not None:
            self.ladders[side].remove(key, price)
        if entry is not None:
            side, price, size = self._entries[key] = entry
            if side in self.ladders and price is not None and size is not None:
                self.ladders[side].insert(key, Level(price, size))


class _Ladder:
    """Keeps levels in bisected lists, with the usual best price first, since most changes are near that end."""

    def __init__(self, is_bid: bool, depth: int | None) -> None:
        self._is_bid = is_bid
        self._depth = depth
        self._is_reversed = False
        # The three lists run in parallel. Two keys can have one price.
        self._ranks: list[Decimal] = []
        self._keys: list[Hashable] = []
        self._levels: list[Level] = []
        self._shown: tuple[Level, ...] | None = None

    def rank(self, descending: bool) -> None:
        self._is_reversed, self._shown = descending != self._is_bid, None

    def insert(self, key: Hashable, level: Level) -> None:
        rank = self._rank_of(level.price)
        index = bisect_right(self._ranks, rank)
        self._ranks.insert(index, rank)
        self._keys.insert(index, key)
        self._levels.insert(index, level)
        self._shown = None

    def remove(self, key: Hashable, price: Decimal) -> None:
        index = self._keys.index(key, bisect_left(self._ranks, self._rank_of(price)))
        del self._ranks[index], self._keys[index], self._levels[index]
        self._shown = None

    def best_first(self) -> tuple[Level, ...]:
        """Return the levels within the depth. Books share the tuple until the ladder changes."""
        if self._shown is None:
            levels = self._levels[::-1] if self._is_reversed else self._levels
            self._shown = tuple(levels[: self._depth])
        return self._shown

    def _rank_of(self, price: Decimal) -> Decimal:
        # Unlike the minus sign, copy_negate never rounds.
        return price.copy_negate() if self._is_bid else price
