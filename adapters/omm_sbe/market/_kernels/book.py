"""The book kernel's reference: turns what a transaction has changed into updates.

The kernel also has the classes of `side.py` and `orders.py`.
"""

from decimal import Decimal
from functools import lru_cache

from omm.domains.books import ASK, ASKSIZE, BID, BIDSIZE, BUY, SELL
from omm.domains.level_changes import (
    QUOTE_DATE,
    QUOTIM_MS,
    QUOTIM_NS,
    LevelChange,
    book_payload,
    time_summary,
)
from omm.model import FieldList, MapAction, UpdateType
from omm.primitives import OK, State, Time
from omm.provider import Item
from omm_sbe.market._kernels.side import LevelFields, PriceLevel, Side
from omm_sbe.market.fields import DAY, DICTIONARY, Values, date_of, field_list
from omm_sbe.market.prices import Scale, as_integer, price_and_text, scale

# The ids of the price, the size and the number of orders, for the best bid and for the best ask.
QUOTE_FIELDS = (BID, BIDSIZE, DICTIONARY["NO_BIDORD1"].fid), (ASK, ASKSIZE, DICTIONARY["NO_ASKORD1"].fid)
KEY_PREFIXES = {BUY: b"B.", SELL: b"S."}

_ADD, _UPDATE, _DELETE, _QUOTE = MapAction.ADD, MapAction.UPDATE, MapAction.DELETE, UpdateType.QUOTE
_Top = tuple[PriceLevel | None, PriceLevel | None]
_Change = tuple[LevelFields | None, LevelFields | None]
_new_record = tuple.__new__


class Publisher:
    """The base of a book, which sends the changes of its sides to the item `by_price`."""

    def __init__(self, by_price: Item) -> None:
        self.by_price = by_price
        self.bids, self.asks = Side(descends=True), Side(descends=False)
        self.time: int | None = None
        self.summary: Values = {}
        # A key spells out its price, so a new scale needs a refresh.
        self.scale = self.published_scale = scale(0, 0)
        self.published_top: _Top | None = None
        # Updates leave out the date for as long as every subscriber has it.
        self._published_day: int | None = None
        self.top_item: Item | None = None
        self._counts_orders = False

    def show_top(self, item: Item, counts_orders: bool) -> None:
        """Send each change of the best levels to this MarketPrice item too. This is not part of the API."""
        self.top_item, self._counts_orders = item, counts_orders

    def publish(self, summary: Values | None = None) -> None:
        """Send the book's changes, and any changes of its `summary` fields, as one update."""
        if type(self.time) is not int:
            self.time = as_integer(self.time, "a listing's time")
        if summary:
            self.summary.update(summary)
        if self.scale != self.published_scale and self.by_price.has_image:
            self.refresh_book(self.by_price.state)
        bids, asks = self.bids.take_fields(), self.asks.take_fields()
        if self.by_price.streams and (bids or asks or summary):
            changes = self._changes(bids, asks)
            if summary or not self._is_taken(changes):
                self.by_price.update(book_payload(changes, self._summary_update(summary)), _QUOTE)
        item = self.top_item
        if item and item.streams and (top := (self.bids.best(), self.asks.best())) != self.published_top:
            quote, self.published_top = self.quote(top, self.published_top), top
            item.update(field_list(quote), _QUOTE)

    def refresh_book(self, state: State = OK) -> None:
        """Send the whole book at its new scale. This is not part of the API."""
        raise NotImplementedError

    def all_levels(self) -> list[LevelChange]:
        """Return the levels for an image, after which an update has the date again. This is not part of the API."""
        self._published_day = None
        return self._changes([(None, level) for level in self.bids], [(None, level) for level in self.asks])

    def quote(self, top: _Top, old: _Top | None) -> Values:
        """Return the time, and the fields of each best level that differs from `old`. This is not part of the API."""
        quote: Values = {}
        for side, (price_id, size_id, orders_id) in enumerate(QUOTE_FIELDS):
            level = top[side]
            if old is None or level != old[side]:
                quote[price_id] = level and self.scale.price(level.price)
                quote[size_id] = level and Decimal(level.size)
                if self._counts_orders:
                    quote[orders_id] = level and level.orders
        return quote | quote_time(self.time)

    def _changes(self, bids: list[_Change], asks: list[_Change]) -> list[LevelChange]:
        changes, on = [], self.published_scale
        for side, levels in (BUY, bids), (SELL, asks):
            for old, new in levels:
                level = new or old
                assert level is not None
                mantissa, size, orders = level
                price, key = _price_and_key(mantissa, on, side)
                action = _ADD if old is None else _DELETE if new is None else _UPDATE
                change = action, key, side, price, Decimal(size), orders
                changes.append(_new_record(LevelChange, change))
        return changes

    def _is_taken(self, changes: list[LevelChange]) -> bool:
        time = self.time
        return time is not None and time // DAY == self._published_day and self.by_price.offer(changes, time)

    def _summary_update(self, changes: Values | None) -> FieldList:
        if self.time is None:
            return field_list(changes or {})
        day = self.time // DAY
        has_date, self._published_day = day != self._published_day, day
        if not changes:
            return time_summary(self.time, has_date)
        fields = changes | quote_time(self.time)
        if not has_date:
            del fields[QUOTE_DATE]
        return field_list(fields)


@lru_cache(maxsize=50_000)
def _price_and_key(mantissa: int, on: Scale, side: int) -> tuple[Decimal, bytes]:
    price, text = price_and_text(mantissa, on)
    return price, KEY_PREFIXES[side] + text


def quote_time(time: int | None) -> Values:
    """Return the fields that say when a book last changed."""
    if time is None:
        return {QUOTE_DATE: None, QUOTIM_MS: None, QUOTIM_NS: None}
    day, clock = divmod(time, DAY)
    return {QUOTE_DATE: date_of(day), QUOTIM_MS: clock // 1_000_000, QUOTIM_NS: Time.from_nanoseconds(time)}
