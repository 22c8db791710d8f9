"""One instrument as OMM items: its book as MarketByPrice, and its top and trades as MarketPrice."""

from collections.abc import Callable, Hashable
from decimal import Decimal
from typing import Any

from omm.domains.level_fields import level_fields
from omm.domains.market_by_price import (
    ASK,
    ASKSIZE,
    BID,
    BIDSIZE,
    BUY,
    ORDER_SIDE,
    SELL,
)
from omm.domains.trades import book_unknown
from omm.model.containers import Map, MapAction, MapEntry
from omm.model.fields import FieldList
from omm.model.messages import Domain, UpdateType
from omm.model.primitives import DataType
from omm.model.quick import field_list, new_entry, new_map
from omm.model.state import OK, State
from omm.provider import Item
from omm_sbe.market.book import Rung, Scale, Side, Spelling, decimal_size, scale
from omm_sbe.market.fields import DAY, DICTIONARY, Values, date_of
from omm_sbe.market.floats import as_integer
from omm_sbe.market.stamp import quote_times, stamped

_Read = Callable[[Any, Scale], list[Values]]

BID_SIDE, ASK_SIDE = DICTIONARY.enum(ORDER_SIDE, BUY), DICTIONARY.enum(ORDER_SIDE, SELL)

_QUOTE_DATE = DICTIONARY["QUOTE_DATE"].fid
_TOP = (BID, BIDSIZE, DICTIONARY["NO_BIDORD1"].fid), (ASK, ASKSIZE, DICTIONARY["NO_ASKORD1"].fid)
_ADD, _UPDATE, _DELETE = MapAction.ADD, MapAction.UPDATE, MapAction.DELETE
_BUFFER, _QUOTE = DataType.BUFFER, UpdateType.QUOTE
_NO_VALUES: Values = {}
WAITING = "Waiting for a snapshot"
_NO_ITEM = Item(dict, "")


class Listing:
    """A handler changes `bids` and `asks` by a whole transaction, and then calls `publish`."""

    __slots__ = (
        "_day_ends",
        "_day_starts",
        "_prices",
        "_put_off",
        "_top",
        "asks",
        "bids",
        "blanks",
        "by_price",
        "counts_orders",
        "items",
        "level_one",
        "name",
        "scale",
        "summary",
        "time",
    )

    def __init__(self, name: str, counts_orders: bool) -> None:
        self.name = name
        self.counts_orders = counts_orders
        self.bids, self.asks = Side(is_bid=True), Side(is_bid=False)
        self.scale: Scale = scale(0, 0)
        self.summary: Values = {}  # of the book
        self.blanks = _NO_VALUES  # MarketPrice fields that an image has even while `prices` lacks them
        self._prices: Values = {}
        self._put_off: dict[Hashable, tuple[_Read, Any, Scale]] = {}
        self.time: int | None = None  # of the last change to the book
        self.by_price = Item(self.book_image, WAITING)
        self.level_one = Item(self._price_image, WAITING)
        self.items: dict[int, Item] = {
            Domain.MARKET_BY_PRICE: self.by_price,
            Domain.MARKET_PRICE: self.level_one,
        }
        self._day_starts = self._day_ends = 0  # of the day that subscribers were last told of
        self._top: Any = None  # that MarketPrice subscribers were last told of

    def companion(self, by_price: Item) -> "Listing":
        """A further book of this instrument, with no counts of orders and no MarketPrice."""
        other = Listing(self.name, counts_orders=False)
        other.scale, other.summary = self.scale, self.summary
        other.by_price, other.level_one, other.items = by_price, _NO_ITEM, {Domain.MARKET_BY_PRICE: by_price}
        return other

    @property
    def prices(self) -> Values:
        """MarketPrice, apart from the top of the book."""
        if self._put_off:
            put_off, self._put_off = self._put_off, {}
            for read, message, prices in put_off.values():
                for changes in read(message, prices):
                    self._prices.update(changes)
        return self._prices

    @prices.setter
    def prices(self, prices: Values) -> None:
        self._prices = prices

    def put_off(self, kind: Hashable, read: _Read, message: Any) -> None:
        """Leave a message that nobody watches unread until `prices` is needed.

        Messages of one kind must set the same fields, since only the last is kept.
        """
        self._put_off.pop(kind, None)
        self._put_off[kind] = read, message, self.scale

    def refresh(self, state: State = OK) -> None:
        if isinstance(self.time, float):
            self.time = as_integer(self.time, "a listing's time")
        for side in self.bids, self.asks:  # Only now may a new scale change the keys of the levels.
            for rung in side.rungs.values():
                rung.spelling = None
        self.bids.settle()
        self.asks.settle()
        for item in self.items.values():
            item.refresh(state)

    def set_state(self, state: State) -> None:
        for item in self.items.values():
            item.set_state(state)

    def clear(self) -> None:
        self.bids, self.asks = Side(is_bid=True), Side(is_bid=False)

    def publish(self, summary: Values | None = None) -> None:
        """Send the book's changes, and these changes to its summary, as one update."""
        bids, asks = self.bids, self.asks
        if isinstance(self.time, float):
            self.time = as_integer(self.time, "a listing's time")
        if summary:
            self.summary.update(summary)
        if self.by_price.streams:
            entries: list[MapEntry] = []
            if bids.changed:
                self._changes(bids, entries)
            if asks.changed:
                self._changes(asks, entries)
            if entries or summary:
                payload = new_map(entries, self._stamp(summary), _BUFFER)
                self.by_price.update(payload, _QUOTE)
        if self.level_one.streams and (bids.changed or asks.changed):
            self._publish_top()
        if bids.changed:
            bids.settle()
        if asks.changed:
            asks.settle()

    def vouch_for_trades(self) -> None:
        """Before a trade is sent for an item that is not Ok, say that the doubt does not extend to the trade."""
        item = self.level_one
        if not item.state.ok:
            state = book_unknown(item.state.text)
            item.set_state(state) if item.has_image else item.refresh(state)

    def publish_prices(self, changes: Values, update_type: int) -> None:
        prices = self.prices
        if self.level_one.streams and not changes.keys() <= prices.keys():
            self._announce(changes.keys() - prices.keys() - self.blanks.keys())
        prices.update(changes)
        self.send_prices(changes, update_type)

    def _announce(self, new: set[int]) -> None:
        """An update may have only fields that the refresh had (RDM guide, 6.2.2), so send one with these blank."""
        item = self.level_one
        if new and item.has_image:
            # The top that subscribers know is kept, since the sides may hold half of a transaction.
            fields = (
                self.blanks
                | self.prices
                | dict.fromkeys(sorted(new))
                | self._quote(self._top or (None, None), None)
            )
            for stream in item.streams.copy():
                stream.refresh([field_list(fields, DICTIONARY)], item.state, item.group, item.permission_data)

    def send_prices(self, changes: Values, update_type: int) -> None:
        """Tell MarketPrice subscribers of changes that `prices` already has."""
        if changes and self.level_one.streams:
            self.level_one.update(field_list(changes, DICTIONARY), update_type)

    def summary_image(self) -> FieldList:
        if self.time is None:
            return field_list(self.summary | self.times(), DICTIONARY)
        return stamped(self.summary | {_QUOTE_DATE: date_of(self.time // DAY)}, self.time)

    def _changes(self, side: Side, entries: list[MapEntry]) -> None:
        for rung in side.changed:
            if rung.size is None:
                if rung.shown_size is not None:
                    spelling = rung.spelling or self._spell(rung)
                    entries.append(new_entry(_DELETE, spelling[1 if side.is_bid else 2], None))
            elif rung.shown_size is None:
                entries.append(self._entry(_ADD, side, rung))
            elif rung.size != rung.shown_size or rung.count != rung.shown_count:
                entries.append(self._entry(_UPDATE, side, rung))

    def _spell(self, rung: Rung) -> Spelling:
        rung.spelling = self.scale.spell(rung.price)
        return rung.spelling

    def _entry(self, action: MapAction, side: Side, rung: Rung) -> MapEntry:
        price, bid_key, ask_key, negated = rung.spelling or self._spell(rung)
        size = decimal_size(rung.size or 0)
        if side.is_bid:
            return new_entry(
                action, bid_key, level_fields(DICTIONARY, BID_SIDE, price, negated, size, rung.count)
            )
        return new_entry(action, ask_key, level_fields(DICTIONARY, ASK_SIDE, price, price, size, rung.count))

    def _stamp(self, summary: Values | None) -> FieldList:
        if self.time is None:
            return field_list(summary or {}, DICTIONARY)
        if not self._day_starts <= self.time < self._day_ends:
            day = self.time // DAY
            self._day_starts, self._day_ends = day * DAY, (day + 1) * DAY
            summary = (summary or {}) | {_QUOTE_DATE: date_of(day)}
        return stamped(summary, self.time)

    def times(self) -> Values:
        return {_QUOTE_DATE: None if self.time is None else date_of(self.time // DAY)} | quote_times(
            self.time
        )

    def book_image(self) -> Map:
        self._day_ends = self._day_starts
        entries = []
        for side in self.bids, self.asks:
            side.catch_up()
            for rung in side.best_first():
                entries.append(self._entry(_ADD, side, rung))
        return new_map(entries, self.summary_image(), _BUFFER)

    def _price_image(self) -> FieldList:
        self._top = self._best()
        return field_list(self.blanks | self.prices | self._quote(self._top, None), DICTIONARY)

    def _best(self) -> tuple[Any, Any]:
        if self.bids.unshown is not None or self.asks.unshown is not None:
            self.bids.catch_up()
            self.asks.catch_up()
        return self.bids.best(), self.asks.best()

    def _publish_top(self) -> None:
        top = self._best()
        if top != self._top:
            quote, self._top = self._quote(top, self._top), top
            self.level_one.update(field_list(quote, DICTIONARY), _QUOTE)

    def _quote(self, top: Any, old: Any) -> Values:
        """The fields of each side that differs from `old`."""
        quote: Values = {}
        for side, (price_id, size_id, count_id) in enumerate(_TOP):
            if old is None or top[side] != old[side]:
                price, size, count = top[side] or (None, None, None)
                quote[price_id] = self.scale.price(price)
                quote[size_id] = None if size is None else Decimal(size)
                if self.counts_orders:
                    quote[count_id] = count
        return quote | self.times()
