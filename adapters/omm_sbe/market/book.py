"""A price-level book, published as a MarketByPrice item."""

from decimal import Decimal

from omm.domains.books import BUY, SELL
from omm.domains.level_changes import LevelChange, book_payload, time_summary
from omm.model import FieldList, Map, MapAction, UpdateType
from omm.primitives import OK, State, Time
from omm.provider import Item
from omm_sbe.market.fields import DAY, DICTIONARY, Values, date_of, field_list
from omm_sbe.market.prices import as_integer, price_and_text, scale
from omm_sbe.market.side import PriceLevel, Side

WAITING = "Waiting for a snapshot"
_DATE, _MILLISECONDS, _TIME = (DICTIONARY[name].fid for name in ("QUOTE_DATE", "QUOTIM_MS", "QUOTIM_NS"))
_KEY_PREFIXES = {BUY: b"B.", SELL: b"S."}


class PriceBook:
    """Two sides and a summary. A handler changes the sides by a whole transaction, and then publishes them."""

    def __init__(self) -> None:
        self.bids, self.asks = Side(descends=True), Side(descends=False)
        self.scale = scale(0, 0)
        self.time: int | None = None
        self.summary: Values = {}
        self.by_price = Item(self._image, WAITING)
        # A key spells out its price, so a new scale needs a refresh.
        self._published_scale = self.scale
        # Updates leave out the date for as long as every subscriber has it.
        self._published_day: int | None = None

    def invert(self, inverted: bool) -> None:
        """Say whether the lowest bid and the highest ask are the best. This is not part of the API."""
        self.bids.descends, self.asks.descends = not inverted, inverted

    def publish(self, summary: Values | None = None) -> None:
        """Send the changes of the sides, and these changes of the summary, as one update."""
        self.time = as_integer(self.time, "a listing's time")
        if summary:
            self.summary.update(summary)
        if self.scale != self._published_scale and self.by_price.has_image:
            self.refresh_book(self.by_price.state)
        bids, asks = self.bids.take_changes(), self.asks.take_changes()
        if self.by_price.streams and (bids or asks or summary):
            changes = [self._change(BUY, *each) for each in bids]
            changes += [self._change(SELL, *each) for each in asks]
            self.by_price.update(book_payload(changes, self._summary_update(summary or {})), UpdateType.QUOTE)

    def refresh_book(self, state: State = OK) -> None:
        """Send the whole book to the MarketByPrice subscribers. This is not part of the API."""
        self.time = as_integer(self.time, "a listing's time")
        self.bids.take_changes()
        self.asks.take_changes()
        self._published_scale = self.scale
        self.by_price.refresh(state)

    def summary_image(self) -> FieldList:
        """Return the whole summary, with the time. This is not part of the API."""
        return field_list(self.summary | quote_time(self.time))

    def _image(self) -> Map:
        self._published_day = None
        levels = [self._change(BUY, None, level) for level in self.bids]
        levels += [self._change(SELL, None, level) for level in self.asks]
        return book_payload(levels, self.summary_image())

    def _change(self, side: int, old: PriceLevel | None, new: PriceLevel | None) -> LevelChange:
        level = new or old
        assert level is not None
        action = MapAction.ADD if old is None else MapAction.DELETE if new is None else MapAction.UPDATE
        price, text = price_and_text(level.price, self._published_scale)
        return LevelChange(action, _KEY_PREFIXES[side] + text, side, price, Decimal(level.size), level.orders)

    def _summary_update(self, changes: Values) -> FieldList:
        if self.time is None:
            return field_list(changes)
        has_date, self._published_day = self.time // DAY != self._published_day, self.time // DAY
        if not changes:
            return time_summary(self.time, has_date)
        fields = changes | quote_time(self.time)
        if not has_date:
            del fields[_DATE]
        return field_list(fields)


def quote_time(time: int | None) -> Values:
    """Return the fields that say when a book last changed."""
    if time is None:
        return {_DATE: None, _MILLISECONDS: None, _TIME: None}
    day, clock = divmod(time, DAY)
    return {_DATE: date_of(day), _MILLISECONDS: clock // 1_000_000, _TIME: Time.from_nanoseconds(time)}
