"""The Market By Price domain (RDM guide, chapter 8): a sorted book from a stream's messages."""

from bisect import bisect_right
from collections.abc import Sequence
from decimal import Decimal
from operator import itemgetter
from types import MemberDescriptorType
from typing import Any, NamedTuple

from omm.dictionary import Dictionary
from omm.domains.book_html import book_html
from omm.domains.level_fields import LevelFields, level_fields
from omm.domains.ranking import PR_RNK_RUL, price_ranking, price_rule
from omm.errors import UsageError
from omm.model.containers import Map, MapAction, MapEntry
from omm.model.fields import FieldList
from omm.model.messages import Message, Refresh, Status, Update, check_message
from omm.model.primitives import DataType
from omm.model.state import State, StateCode, following, suspect

BID, ASK, BIDSIZE, ASKSIZE = 22, 25, 30, 31
ORDER_PRC, ORDER_SIDE, ORDER_SIZE, ACC_SIZE = 3427, 3428, 3429, 4356
BUY, SELL = 1, 2  # ORDER_SIDE

_SIDES, _PRICES = (ORDER_SIDE, BID, ASK), (ORDER_PRC, BID, ASK)
_SIZES = ORDER_SIZE, ACC_SIZE, BIDSIZE, ASKSIZE
_WAITING = suspect("Waiting for a refresh")
UNREADABLE = suspect("A level cannot be read: it needs a side, a price and a size", StateCode.ERROR)
_new = tuple.__new__  # A named tuple's own constructor is a Python function, and three times as slow.
_NEAR = 16
_ADD, _UPDATE, _DELETE = MapAction.ADD, MapAction.UPDATE, MapAction.DELETE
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
        bids = self.bids
        return bids[0] if bids else None

    @property
    def best_ask(self) -> Level | None:
        asks = self.asks
        return asks[0] if asks else None

    def _repr_html_(self) -> str:
        return book_html(self)


class _Row:
    """What is known of one map entry and, if that makes a level, its place."""

    __slots__ = ("ladder", "level", "price", "rank", "side", "size")
    ladder: "_Ladder | None"
    level: Level
    price: Any
    rank: Any
    side: Any
    size: Any


class _Ladder:
    """One side's levels in the usual order. `view` has them best first, which is the other way if `reverse`."""

    __slots__ = ("levels", "ranks", "reverse", "view")

    def __init__(self) -> None:
        self.ranks: list[Decimal] = []  # ascending: a bid's rank is its negated price
        self.levels: list[Level] = []
        self.view: tuple[Level, ...] | None = ()  # None after a change
        self.reverse = False

    def find(self, row: _Row) -> int:
        """Most changes are near the top, where to look for the very object beats comparing prices."""
        levels, level = self.levels, row.level
        if len(levels) > _NEAR and not row.rank <= self.ranks[_NEAR - 1]:
            index = bisect_right(self.ranks, row.rank) - 1
            while levels[index] is not level:  # Two keys can have one price.
                index -= 1
            return index
        index = 0
        while levels[index] is not level:
            index += 1
        return index

    def remove(self, row: _Row) -> None:
        index = self.find(row)
        del self.ranks[index], self.levels[index]
        row.ladder = self.view = None

    def put(self, row: _Row, rank: Decimal) -> None:
        level = _new(Level, (row.price, row.size))
        self.view = None
        if row.ladder is self and row.rank is rank:
            index = self.find(row)
            if index + 1 == len(self.ranks) or self.ranks[index + 1] != rank:
                self.levels[index] = row.level = level
                return
        if row.ladder is not None:
            row.ladder.remove(row)
        index = bisect_right(self.ranks, rank)
        self.ranks.insert(index, rank)
        self.levels.insert(index, level)
        row.ladder, row.rank, row.level = self, rank, level

    def new_view(self, depth: int | None) -> tuple[Level, ...]:
        levels = self.levels[::-1] if self.reverse else self.levels
        self.view = tuple(levels if depth is None else levels[:depth])
        return self.view


class _Builder:
    __slots__ = (
        *("_asks", "_begun", "_bids", "_depth", "_doubt", "_rows", "_rule", "_state", "_whole"),
        *("_item", "_service", "_shown_asks", "_shown_bids", "_shown_state", "book"),
    )

    def _begin(self, item: str, depth: int | None) -> None:
        self._item, self._depth = item, depth
        self._state = self._shown_state = _WAITING
        self._service: str | None = None
        self._shown_bids: tuple[Level, ...] = ()
        self._shown_asks: tuple[Level, ...] = ()
        self._begun: bool = False
        self._whole: bool = False
        self.book: Book = _new(Book, (item, _WAITING, (), (), None))
        self._clear()

    def apply(self, message: Message) -> Book | None:
        """Take in a message. Return the new book, or None if there is no whole change of book or state."""
        state, bids, asks = self._shown_state, self._shown_bids, self._shown_asks
        if isinstance(message, Update):
            update = message
            try:
                if update.do_not_cache or not self._apply(update.payload) or not self._whole:
                    return None
            except _WRONG_TYPE:
                self._give_up()
        elif isinstance(message, Refresh):
            if message.clear_cache:
                self._clear()
            self._take_refresh(message)
            self._item, self._service = self._item or message.name or "", message.service
        elif isinstance(message, Status):
            if self._state is not UNREADABLE or (message.state and message.state.closed):
                self._take_state(message.state)
            if message.clear_cache or self._state.closed:
                self._clear()
                state, bids, asks = _WAITING, (), ()
        else:
            check_message(message)
            return None

        if self._whole:
            state = self._state if self._doubt is None or not self._state.ok else self._doubt
            bids = self._bids.view or self._bids.new_view(self._depth)
            asks = self._asks.view or self._asks.new_view(self._depth)
        elif not self._state.ok:  # Half a refresh is never shown, but a doubt is, over the last whole book.
            state = self._state
        same = _same(bids, self._shown_bids) and _same(asks, self._shown_asks) and state == self._shown_state
        self._shown_state, self._shown_bids, self._shown_asks = state, bids, asks
        self.book = _new(Book, (self._item, state, bids, asks, self._service))
        return None if same else self.book

    def _saved(self) -> tuple[Any, ...]:
        """As plain data, which is the same whether this is compiled or not."""
        rows = []
        for key, row in self._rows.items():
            place = -1 if row.ladder is None else row.ladder.find(row)
            rows.append((place, key, row.side, row.price, row.size))
        rows.sort(key=itemgetter(0))
        own = self._state, self._begun, self._whole, self._item, self._service, self.book
        return self._depth, self._rule, rows, own

    def _restore(self, saved: tuple[Any, ...]) -> None:
        depth, rule, rows, own = saved
        self._begin("", depth)
        self._rank_by(rule)
        self._state, self._begun, self._whole, self._item, self._service, self.book = own
        _, self._shown_state, self._shown_bids, self._shown_asks, _ = self.book
        for _, key, side, price, size in rows:
            row = self._rows[key] = _Row.__new__(_Row)
            row.ladder = None
            self._take_fields(row, {ORDER_SIDE: side, ORDER_PRC: price, ORDER_SIZE: size}, MapAction.ADD)

    def _take_refresh(self, message: Refresh) -> None:
        if self._state is UNREADABLE and not message.clear_cache:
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
        self._state = UNREADABLE

    def _take_state(self, state: State | None) -> None:
        if state is not None:
            self._state = following(self._state, state)

    def _clear(self) -> None:
        self._rows: dict[Any, _Row] = {}
        self._bids, self._asks = _Ladder(), _Ladder()
        self._begun = self._whole = False
        self._rule: object = None
        self._doubt: State | None = None

    def _rank_by(self, rule: object) -> None:
        ranking = price_ranking(rule)
        self._rule, self._doubt = rule, ranking.doubt
        self._bids.reverse, self._asks.reverse = not ranking.bids_descend, ranking.asks_descend
        self._bids.view = self._asks.view = None

    def _apply(self, payload: object) -> bool:
        if not isinstance(payload, Map):
            if isinstance(payload, (dict, list)):
                raise TypeError
            return False
        changes, rows = payload, self._rows
        summary = changes.summary
        if summary is not None and _has_rule(summary):
            self._rank_by(price_rule(summary))
        elif not changes.entries:
            return False
        for entry in changes.entries:
            if entry.action is not _UPDATE and entry.action == _DELETE:
                row = rows.pop(entry.key, None)
                if row is not None and row.ladder is not None:
                    row.ladder.remove(row)
                continue
            row, action = rows.get(entry.key), entry.action
            if row is None:
                if self._whole:  # An update of a level that a whole book lacks must give all of that level.
                    action = _ADD
                row = rows[entry.key] = _Row.__new__(_Row)
                row.ladder = row.side = row.price = row.size = None
            if type(entry.value) is LevelFields:
                fields = entry.value
                row.side, row.price, row.size = fields._side, fields._price, fields._size
                (self._bids if fields._rank is not fields._price else self._asks).put(row, fields._rank)
            else:
                self._take_fields(row, {} if entry.value is None else entry.value._values, action)
        return True

    def _take_fields(self, row: _Row, values: dict[int, Any], action: MapAction) -> None:
        try:
            row.side, row.price, row.size = values[ORDER_SIDE], values[ORDER_PRC], values[ORDER_SIZE]
        except KeyError:
            if action == MapAction.ADD:
                row.side = row.price = row.size = None
                if lacks_a_part(values):
                    raise ValueError from None
            row.side, row.price, row.size = read_level(values, row.side, row.price, row.size)
        if type(row.price) is not Decimal or type(row.size) is not Decimal:
            row.price, row.size = _exact(row.price), _exact(row.size)
        if row.price is not None and row.size is not None and row.side == BUY:
            self._bids.put(row, row.price.copy_negate())
        elif row.price is not None and row.size is not None and row.side == SELL:
            self._asks.put(row, row.price)
        elif row.side is not None and not isinstance(row.side, int):
            row.side = _side(row.side)
            self._take_fields(row, {}, _UPDATE)
        elif row.ladder is not None:
            row.ladder.remove(row)


class BookBuilder(_Builder):
    """Keeps one item's book from the messages of its MarketByPrice stream. `book` is the latest."""

    __slots__ = ()

    def __init__(self, item: str = "", *, depth: int | None = None) -> None:
        if depth is not None and depth < 1:
            raise UsageError(f"depth must be 1 or more, not {depth}")
        self._begin(item, depth)

    def __reduce__(self) -> tuple[Any, ...]:
        """With whatever a subclass keeps."""
        kinds = type(self).__mro__[: type(self).__mro__.index(BookBuilder)]
        slots = [
            name for kind in kinds for name, each in vars(kind).items() if type(each) is MemberDescriptorType
        ]
        own = (
            getattr(self, "__dict__", None),
            {name: getattr(self, name) for name in slots if hasattr(self, name)},
        )
        return _restored, (type(self), self._saved()), own


def _restored(kind: type[BookBuilder], saved: tuple[Any, ...]) -> BookBuilder:
    builder = kind.__new__(kind)
    builder._restore(saved)
    return builder


def _has_rule(summary: Any) -> bool:
    """Most summaries have only a time, and make their values on demand: this must not ask for those."""
    if type(summary) is FieldList:
        values: dict[Any, Any] = summary._values
        return PR_RNK_RUL in values or "PR_RNK_RUL" in values
    return isinstance(summary, FieldList) and PR_RNK_RUL in summary


def _same(one: tuple[Level, ...], other: tuple[Level, ...]) -> bool:
    return one is other or (len(one) == len(other) and one == other)


def lacks_a_part(values: dict[int, Any]) -> bool:
    """Whether an entry has no field for its side, its price or its size. Unlike a blank, that hides a level."""
    keys = values.keys()
    return keys.isdisjoint(_SIDES) or keys.isdisjoint(_PRICES) or keys.isdisjoint(_SIZES)


def read_level(values: dict[int, Any], side: Any, price: Any, size: Any) -> tuple[Any, Any, Any]:
    """An entry in any of the forms of section 8.3.3. What it leaves out is unchanged."""
    if values.get(BID) is not None:
        side, price = BUY, values[BID]
    elif values.get(ASK) is not None:
        side, price = SELL, values[ASK]
    side, price = _side(values.get(ORDER_SIDE, side)), values.get(ORDER_PRC, price)
    for fid in ORDER_SIZE, ACC_SIZE, BIDSIZE if side == BUY else ASKSIZE:
        if fid in values:
            return side, _exact(price), _exact(values[fid])
    return side, _exact(price), size


def _side(side: Any) -> Any:
    """JSON gives the display, which stays text if the dictionary has no table for it. Anything else is no side."""
    if side is None or isinstance(side, int):
        return side
    return ("", "BID", "ASK").index(side.strip())


def _exact(number: Any) -> Any:
    """A price or a size as a Decimal, whatever number its dictionary makes it. A blank stays None."""
    if number is None or isinstance(number, Decimal):
        return number
    if not isinstance(number, int | float):
        raise TypeError
    return Decimal(float.__repr__(number) if isinstance(number, float) else number)


class LevelChange(NamedTuple):
    action: MapAction
    key: bytes
    side: int
    price: Decimal
    size: Decimal
    orders: int | None = None


def book_payload(changes: Sequence[LevelChange], summary: FieldList | None) -> Map:
    known, entries = Dictionary.builtin(), []
    for action, key, side, price, size, orders in changes:
        rank = price.copy_negate() if side == BUY else price
        fields = level_fields(known, known.enum(ORDER_SIDE, side), price, rank, size, orders)
        entries.append(MapEntry(action, key, None if action is _DELETE else fields))
    return Map(entries, summary, DataType.BUFFER)
