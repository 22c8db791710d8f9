"""One instrument's orders, which are published as MarketByOrder and summed into its price levels."""

from decimal import Decimal

from omm.domains.books import BUY, ORDER_PRC, ORDER_SIDE, ORDER_SIZE, SELL
from omm.model import DataType, Domain, Map, MapAction, MapEntry, Time, UpdateType
from omm.provider import Item
from omm_sbe.market import DAY, DICTIONARY, WAITING, Listing, Values, date_of, field_list, quote_time
from omm_sbe.recovery import Contradiction
from omm_smallx.protocol import ABSENT, Order

_ORDER_ID, _PRIORITY, _IMPLIED = (DICTIONARY[name].fid for name in ("ORDER_ID", "ORDER_PRIY", "IMPLIED"))
_TRADE_ID, _DATE, _TIME = (DICTIONARY[name].fid for name in ("TRADE_ID", "OR_DATE", "OR_TIM_NS"))
_SIDES = {b"B": DICTIONARY.enum(ORDER_SIDE, BUY), b"S": DICTIONARY.enum(ORDER_SIDE, SELL)}


class OrderBook:
    """An order of size 0 is kept, since the venue may change or delete it, but subscribers do not see it."""

    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._sides = {b"B": listing.bids, b"S": listing.asks}
        self._orders: dict[int, Order] = {}
        # For each order that has changed since the last update, whether subscribers have it.
        self._was_shown: dict[int, bool] = {}
        self._item = listing.items[Domain.MARKET_BY_ORDER] = Item(self._image, WAITING)

    def clear(self) -> None:
        self._orders.clear()
        self._was_shown.clear()
        for side in self._sides.values():
            side.replace({})

    def apply(self, order: Order) -> None:
        old = self._orders.get(order.id)
        if (old is None) != (order.action == b"N"):
            raise Contradiction(f"order {order.id} is {'not' if old is None else 'already'} in the book")
        self._was_shown.setdefault(order.id, old is not None and old.size > 0)
        if old is not None and old.size:
            self._sides[old.side].add_orders(old.price, -old.size, -1)
        if order.action == b"D":
            del self._orders[order.id]
            return
        if (
            order.price == ABSENT
            or order.size < 0
            or order.side not in _SIDES
            or order.action not in (b"N", b"U")
        ):
            raise Contradiction(f"order {order.id} has no valid action, side, price or size")
        if old is not None and order.priority == ABSENT:
            order = order._replace(priority=old.priority)
        self._orders[order.id] = order
        if order.size:
            self._sides[order.side].add_orders(order.price, order.size, 1)

    def forget_changes(self) -> None:
        self._was_shown.clear()

    def publish(self, summary: Values) -> None:
        """Send each order's net change, and these changes of the summary, as one update."""
        changed, self._was_shown = self._was_shown, {}
        if not self._item.streams:
            return
        entries = []
        for order_id, was_shown in changed.items():
            order = self._orders.get(order_id)
            if order is not None and order.size:
                entries.append(self._entry(MapAction.UPDATE if was_shown else MapAction.ADD, order))
            elif was_shown:
                entries.append(MapEntry(MapAction.DELETE, b"%d" % order_id))
        if entries or summary:
            fields = field_list(summary | quote_time(self._listing.time))
            self._item.update(Map(entries, fields, DataType.BUFFER, None, _ORDER_ID), UpdateType.QUOTE)

    def _image(self) -> Map:
        entries = [self._entry(MapAction.ADD, order) for order in self._orders.values() if order.size]
        return Map(entries, self._listing.summary_image(), DataType.BUFFER, None, _ORDER_ID)

    def _entry(self, action: MapAction, order: Order) -> MapEntry:
        fields: Values = {
            _ORDER_ID: str(order.id),
            ORDER_PRC: self._listing.scale.price(order.price),
            ORDER_SIDE: _SIDES[order.side],
            ORDER_SIZE: Decimal(order.size),
            _PRIORITY: None if order.priority == ABSENT else order.priority,
            _IMPLIED: DICTIONARY.enum(_IMPLIED, order.attributes & 1),
            _TRADE_ID: None if order.trade_id == ABSENT else str(order.trade_id),
            _DATE: date_of(order.time // DAY) if order.time > 0 else None,
            _TIME: Time.from_nanoseconds(order.time) if order.time > 0 else None,
        }
        return MapEntry(action, b"%d" % order.id, field_list(fields))
