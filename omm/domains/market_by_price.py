"""The Market By Price domain (RDM guide, chapter 8): a sorted book from a stream's messages."""

from bisect import bisect_left, bisect_right
from decimal import Decimal
from typing import Any, NamedTuple

from omm.errors import UsageError
from omm.model.containers import Map, MapAction
from omm.model.messages import Message, Refresh, Status, Update, check_message
from omm.model.state import State, StateCode, following, suspect

BID, ASK, BIDSIZE, ASKSIZE = 22, 25, 30, 31
ORDER_PRC, ORDER_SIDE, ORDER_SIZE, ACC_SIZE = 3427, 3428, 3429, 4356
BUY, SELL = 1, 2  # ORDER_SIDE

_FORMS = (ORDER_SIDE, BID, ASK), (ORDER_PRC, BID, ASK), (ORDER_SIZE, ACC_SIZE, BIDSIZE, ASKSIZE)
_WAITING = suspect("Waiting for a refresh")
_UNREADABLE = suspect("A level cannot be read: it needs a side, a price and a size", StateCode.ERROR)
_new = tuple.__new__  # A named tuple's own constructor is a Python function, and three times as slow.
_WRONG_TYPE = AttributeError, TypeError, ValueError, ArithmeticError


class Level(NamedTuple):
    price: Decimal
    size: Decimal

    def __str__(self) -> str:
        return f"{self.size:f} @ {self.price:f}"


class Book(NamedTuple):
    """An item's whole book at one moment, best level first. It is true if `state.ok`, and never changes."""

    item: str
    state: State
    bids: tuple[Level, ...] = ()
    asks: tuple[Level, ...] = ()
    service: str | None = None

    @property
    def best_bid(self) -> Level | None:
        return self.bids[0] if self.bids else None

    @property
    def best_ask(self) -> Level | None:
        return self.asks[0] if self.asks else None


class _Ladder:
    """One side's levels, best first."""

    __slots__ = ("levels", "ranks", "view")

    def __init__(self) -> None:
        self.ranks: list[Decimal] = []  # ascending: a bid's rank is its negated price
        self.levels: list[Level] = []
        self.view: tuple[Level, ...] | None = ()  # None after a change


# What is known of one map entry: side, price, size and, if those make a level, its ladder, rank and level.
_Row = tuple[Any, Any, Any, _Ladder | None, Any, Any]
_NO_ROW: _Row = (None, None, None, None, None, None)


class BookBuilder:
    """Keeps one item's book from the messages of its MarketByPrice stream. `book` is the latest."""

    __slots__ = ("_asks", "_begun", "_bids", "_depth", "_rows", "_state", "_whole", "book")

    def __init__(self, item: str = "", *, depth: int | None = None) -> None:
        if depth is not None and depth < 1:
            raise UsageError(f"depth must be 1 or more, not {depth}")
        self.book = Book(item, _WAITING)
        self._depth = depth
        self._state = _WAITING
        self._begun: bool = False
        self._whole: bool = False
        self._clear()

    def apply(self, message: Message) -> Book | None:
        """Take in a message. Return the new book, or None if there is no whole change of book or state."""
        book = self.book
        if isinstance(message, Update):
            try:
                if message.do_not_cache or not self._apply(message.payload) or not self._whole:
                    return None
            except _WRONG_TYPE:
                self._give_up()
        elif isinstance(message, Refresh):
            if message.clear_cache:
                self._clear()
            self._take_refresh(message)
            book = book._replace(item=book.item or message.name or "", service=message.service)
        elif isinstance(message, Status):
            if self._state is not _UNREADABLE or (message.state and message.state.closed):
                self._take_state(message.state)
            if message.clear_cache or self._state.closed:
                self._clear()
                book = book._replace(state=_WAITING, bids=(), asks=())
        else:
            check_message(message)
            return None

        if self._whole:
            bids, asks = self._bids, self._asks
            if bids.view is None:
                bids.view = tuple(bids.levels if self._depth is None else bids.levels[: self._depth])
            if asks.view is None:
                asks.view = tuple(asks.levels if self._depth is None else asks.levels[: self._depth])
            book = _new(Book, (book[0], self._state, bids.view, asks.view, book[4]))
        elif not self._state.ok:  # Half a refresh is never shown, but a doubt is, over the last whole book.
            book = book._replace(state=self._state)
        last = self.book
        self.book = book
        return None if book[2] == last[2] and book[3] == last[3] and book[1] == last[1] else book

    def _take_refresh(self, message: Refresh) -> None:
        if self._state is _UNREADABLE and not message.clear_cache:
            return
        self._take_state(message.state)
        if not message.do_not_cache and (self._begun or message.clear_cache or not message.part_number):
            try:
                self._apply(message.payload)
            except _WRONG_TYPE:
                self._give_up()
                return
            self._begun = True
        self._whole = self._begun and message.complete
        if not self._begun and self._state.ok:
            self._state = _WAITING

    def _give_up(self) -> None:
        self._clear()
        self._state = _UNREADABLE

    def _take_state(self, state: State | None) -> None:
        if state is not None:
            self._state = following(self._state, state)

    def _clear(self) -> None:
        self._rows: dict[Any, _Row] = {}
        self._bids, self._asks = _Ladder(), _Ladder()
        self._begun = self._whole = False

    def _apply(self, payload: object) -> bool:
        if not isinstance(payload, Map) or not payload.entries:
            return False
        rows = self._rows
        for entry in payload.entries:
            side, price, size, ladder, rank, level = rows.pop(entry.key, _NO_ROW)
            if ladder is not None:
                index = bisect_left(ladder.ranks, rank)
                while ladder.levels[index] is not level:  # Two keys can have one price.
                    index += 1
                del ladder.ranks[index], ladder.levels[index]
                ladder.view = None
            if entry.action == MapAction.DELETE:
                continue
            values = entry.value._values if entry.value is not None else {}
            try:
                side, price, size = values[ORDER_SIDE], values[ORDER_PRC], values[ORDER_SIZE]
            except KeyError:
                if entry.action == MapAction.ADD:
                    side = price = size = None
                    if any(values.keys().isdisjoint(forms) for forms in _FORMS):
                        raise ValueError from None  # Unlike a blank, this hides a level, as a view can.
                side, price, size = read_level(values, side, price, size)
            if price is None or size is None or (side != BUY and side != SELL):
                rows[entry.key] = (side, price, size, None, None, None)
                continue
            ladder, rank = (self._bids, price.copy_negate()) if side == BUY else (self._asks, price)
            level = _new(Level, (price, size))
            index = bisect_right(ladder.ranks, rank)
            ladder.ranks.insert(index, rank)
            ladder.levels.insert(index, level)
            ladder.view = None
            rows[entry.key] = (side, price, size, ladder, rank, level)
        return True


def read_level(values: dict[int, Any], side: Any, price: Any, size: Any) -> tuple[Any, Any, Any]:
    """An entry in any of the forms of section 8.3.3. What it leaves out is unchanged."""
    if values.get(BID) is not None:
        side, price = BUY, values[BID]
    elif values.get(ASK) is not None:
        side, price = SELL, values[ASK]
    side, price = values.get(ORDER_SIDE, side), values.get(ORDER_PRC, price)
    for fid in ORDER_SIZE, ACC_SIZE, BIDSIZE if side == BUY else ASKSIZE:
        if fid in values:
            return side, price, None if values[fid] is None else Decimal(values[fid])
    return side, price, size
