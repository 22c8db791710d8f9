"""One instrument as OMM items: its book as MarketByPrice, and its top and trades as MarketPrice."""

import datetime
from decimal import Decimal
from typing import Any

from omm.dictionary import Dictionary
from omm.domains.market_by_price import (
    ASK,
    ASKSIZE,
    BID,
    BIDSIZE,
    BUY,
    ORDER_PRC,
    ORDER_SIDE,
    ORDER_SIZE,
    SELL,
)
from omm.model.containers import Map, MapAction, MapEntry
from omm.model.fields import FieldList
from omm.model.messages import Domain, UpdateType
from omm.model.primitives import DataType, EnumValue, Time
from omm.model.quick import field_list
from omm.model.state import OK, State
from omm.provider.item import Item
from omm_sbe.book import Quantity, Scale, Side, scale

Values = dict[int, Any]  # by field id

DICTIONARY = Dictionary.builtin()
DAY = 86_400_000_000_000
BID_SIDE, ASK_SIDE = DICTIONARY.enum(ORDER_SIDE, BUY), DICTIONARY.enum(ORDER_SIDE, SELL)

_NO_ORD, _QUOTE_DATE, _QUOTIM_MS, _QUOTIM_NS = (
    DICTIONARY[name].fid for name in ("NO_ORD", "QUOTE_DATE", "QUOTIM_MS", "QUOTIM_NS")
)
_TOP = (BID, BIDSIZE, DICTIONARY["NO_BIDORD1"].fid), (ASK, ASKSIZE, DICTIONARY["NO_ASKORD1"].fid)
_ADD, _UPDATE, _DELETE = MapAction.ADD, MapAction.UPDATE, MapAction.DELETE
_BUFFER, _QUOTE = DataType.BUFFER, UpdateType.QUOTE
_EPOCH = datetime.date(1970, 1, 1)
_WAITING = "Waiting for a snapshot"


def values(**by_acronym: Any) -> Values:
    """Values by field id. An enumerated field takes its number."""
    made = {}
    for acronym, value in by_acronym.items():
        field = DICTIONARY._by_key[acronym]
        if value is not None and field.type is DataType.ENUM:
            value = DICTIONARY.enum(field.fid, value)
        elif isinstance(value, int) and field.type is DataType.REAL:
            value = Decimal(value)
        made[field.fid] = value
    return made


def currency(code: str | None) -> EnumValue | None:
    return _CURRENCIES.get(code or "")


# Two codes have had several numbers.
_CURRENCIES = {str(each): each for each in DICTIONARY.enums("CURRENCY").values() if each}
_CURRENCIES |= {"BRL": DICTIONARY.enum("CURRENCY", 986), "RUB": DICTIONARY.enum("CURRENCY", 643)}


def date_of(days: int | None) -> datetime.date | None:
    """Any 64-bit time in nanoseconds is within the range of a date."""
    return None if days is None else _EPOCH + datetime.timedelta(days)


class Listing:
    """A handler changes `bids` and `asks` by a whole transaction, and then calls `publish`."""

    __slots__ = (
        "_day",
        "_top",
        "asks",
        "bids",
        "by_price",
        "counts_orders",
        "items",
        "level_one",
        "name",
        "prices",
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
        self.prices: Values = {}  # MarketPrice, apart from the top of the book
        self.time: int | None = None  # of the last change to the book
        self.by_price = Item(self._book_image, _WAITING)
        self.level_one = Item(self._price_image, _WAITING)
        self.items: dict[int, Item] = {
            Domain.MARKET_BY_PRICE: self.by_price,
            Domain.MARKET_PRICE: self.level_one,
        }
        self._day = -1  # that subscribers were last told of
        self._top: Any = None  # that MarketPrice subscribers were last told of

    def refresh(self, state: State = OK) -> None:
        self.bids.before.clear()
        self.asks.before.clear()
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
        if summary:
            self.summary.update(summary)
        if self.by_price.streams:
            entries: list[MapEntry] = []
            if bids.before:
                self._changes(bids, 1, BID_SIDE, entries)
            if asks.before:
                self._changes(asks, 2, ASK_SIDE, entries)
            if entries or summary:
                payload = Map(entries, field_list(self._stamp(summary or {}), DICTIONARY), _BUFFER)
                self.by_price.update(payload, _QUOTE)
        if self.level_one.streams and (bids.before or asks.before):
            self._publish_top()
        bids.before.clear()
        asks.before.clear()

    def publish_prices(self, changes: Values, update_type: int) -> None:
        self.prices.update(changes)
        self.send_prices(changes, update_type)

    def send_prices(self, changes: Values, update_type: int) -> None:
        """Tell MarketPrice subscribers of changes that `prices` already has."""
        if changes and self.level_one.streams:
            self.level_one.update(field_list(changes, DICTIONARY), update_type)

    def summary_image(self) -> FieldList:
        return field_list(self.summary | self.times(), DICTIONARY)

    def _changes(self, side: Side, key: int, side_value: EnumValue, entries: list[MapEntry]) -> None:
        levels, known = side.levels, self.scale.known
        for price, old in side.before.items():
            new = levels.get(price)
            if new != old:
                spelling: Any = known.get(price) or self.scale.spell(price)
                if new is None:
                    entries.append(MapEntry(_DELETE, spelling[key], None))
                else:
                    action = _ADD if old is None else _UPDATE
                    entries.append(MapEntry(action, spelling[key], _level(spelling[0], side_value, new)))

    def _stamp(self, summary: Values) -> Values:
        time = self.time
        if time is not None:
            day, since_midnight = divmod(time, DAY)
            summary[_QUOTIM_MS] = since_midnight // 1_000_000
            if day != self._day:
                self._day = day
                summary[_QUOTE_DATE] = date_of(day)
        return summary

    def times(self) -> Values:
        if self.time is None:
            return {_QUOTE_DATE: None, _QUOTIM_MS: None}
        return {_QUOTE_DATE: date_of(self.time // DAY), _QUOTIM_MS: self.time % DAY // 1_000_000}

    def _book_image(self) -> Map:
        self._day = -1
        entries = []
        for side, key, side_value in (self.bids, 1, BID_SIDE), (self.asks, 2, ASK_SIDE):
            for price in side.best_first():
                spelling: Any = self.scale.spell(price)
                entries.append(
                    MapEntry(_ADD, spelling[key], _level(spelling[0], side_value, side.levels[price]))
                )
        return Map(entries, self.summary_image(), _BUFFER)

    def _price_image(self) -> FieldList:
        self._top = self.bids.best(), self.asks.best()
        return field_list(self.prices | self._quote(self._top, None), DICTIONARY)

    def _publish_top(self) -> None:
        top = self.bids.best(), self.asks.best()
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
        quote[_QUOTIM_NS] = None if self.time is None else Time.from_nanoseconds(self.time)
        return quote | self.times()


def _level(price: Decimal, side: EnumValue, quantity: Quantity) -> FieldList:
    size, orders = quantity
    level: Values = {ORDER_PRC: price, ORDER_SIDE: side, ORDER_SIZE: Decimal(size)}
    if orders is not None:
        level[_NO_ORD] = orders
    return field_list(level, DICTIONARY)
