"""One instrument's orders: summed into price levels, and published as MarketByOrder."""

from typing import Any

from omm.domains.market_by_price import ORDER_PRC, ORDER_SIDE, ORDER_SIZE
from omm.model.containers import Map, MapAction, MapEntry
from omm.model.messages import Domain, UpdateType
from omm.model.primitives import DataType, Time
from omm.model.quick import field_list
from omm.provider import Item
from omm_sbe.market import ASK_SIDE, BID_SIDE, DAY, DICTIONARY, Listing, Values, date_of, decimal_size
from omm_smallx.protocol import ABSENT

_ORDER_ID, _PRIORITY, _IMPLIED = (DICTIONARY[name].fid for name in ("ORDER_ID", "ORDER_PRIY", "IMPLIED"))
_TRADE_ID, _DATE, _TIME = (DICTIONARY[name].fid for name in ("TRADE_ID", "OR_DATE", "OR_TIM_NS"))
_DIRECT_OR_IMPLIED = DICTIONARY.enum(_IMPLIED, 0), DICTIONARY.enum(_IMPLIED, 1)

Order = tuple[Any, ...]  # as in an incremental: action, id, side, price, size, priority, attributes, trade id


class Contradiction(Exception):
    """A message cannot be applied to the book, which proves the book wrong."""


class OrderBook:
    __slots__ = ("_before", "_listing", "_orders", "_times", "item")

    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._orders: dict[int, Order] = {}
        self._times: dict[int, int] = {}  # of each order's last change
        self._before: dict[int, Order | None] = {}  # kept only while someone subscribes
        self.item = listing.items[Domain.MARKET_BY_ORDER] = Item(self._image, "Waiting for a snapshot")

    def clear(self) -> None:
        self._orders = {}
        self._times = {}
        self._before = {}
        self._listing.clear()

    def apply(self, updates: list[Order], time: int) -> None:
        orders, listing = self._orders, self._listing
        watched = bool(self.item.streams)
        for order in updates:
            action, order_id, side_code, price, size, priority, _, _ = order
            old = orders.get(order_id)
            if (old is None) != (action == b"N"):
                raise Contradiction(f"order {order_id} is {'not' if old is None else 'already'} in the book")
            if watched and order_id not in self._before:
                self._before[order_id] = old
            if old is not None and old[4]:
                old_side = old[2]
                (listing.bids if old_side == b"B" else listing.asks).add(old[3], -old[4], -1)
            if action == b"D":
                del orders[order_id], self._times[order_id]
                continue
            if price == ABSENT or size < 0 or side_code not in (b"B", b"S") or action not in (b"N", b"U"):
                raise Contradiction(f"order {order_id} has no valid action, side, price or size")
            orders[order_id] = (
                order if priority != ABSENT or old is None else (*order[:5], old[5], *order[6:])
            )
            self._times[order_id] = time
            if size:
                (listing.bids if side_code == b"B" else listing.asks).add(price, size, 1)

    def forget_changes(self) -> None:
        self._before.clear()

    def publish(self, summary: Values | None) -> None:
        entries = []
        for order_id, old in self._before.items():
            new = self._orders.get(order_id)
            was_shown = old is not None and old[4] > 0
            if new is not None and new[4]:
                entries.append(self._entry(MapAction.UPDATE if was_shown else MapAction.ADD, new))
            elif was_shown:
                entries.append(MapEntry(MapAction.DELETE, b"%d" % order_id))
        self._before.clear()
        if entries or summary:
            fields = field_list((summary or {}) | self._listing.times(), DICTIONARY)
            self.item.update(Map(entries, fields, DataType.BUFFER, None, _ORDER_ID), UpdateType.QUOTE)

    def _image(self) -> Map:
        entries = [self._entry(MapAction.ADD, order) for order in self._orders.values() if order[4]]
        return Map(entries, self._listing.summary_image(), DataType.BUFFER, None, _ORDER_ID)

    def _entry(self, action: MapAction, order: Order) -> MapEntry:
        _, order_id, side, price, size, priority, attributes, trade_id = order
        time = self._times[order_id]
        fields = {
            _ORDER_ID: str(order_id),
            ORDER_PRC: self._listing.scale.price(price),
            ORDER_SIDE: BID_SIDE if side == b"B" else ASK_SIDE,
            ORDER_SIZE: decimal_size(size),
            _PRIORITY: None if priority == ABSENT else priority,
            _IMPLIED: _DIRECT_OR_IMPLIED[attributes & 1],
            _TRADE_ID: None if trade_id == ABSENT else str(trade_id),
            _DATE: date_of(time // DAY) if time > 0 else None,
            _TIME: Time.from_nanoseconds(time) if time > 0 else None,
        }
        return MapEntry(action, b"%d" % order_id, field_list(fields, DICTIONARY))
