"""The reference of a book of single orders, which keeps the price levels of a `Publisher` in step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from omm.domains.level_changes import time_summary
from omm.model import Map, MapAction, MapEntry, UpdateType
from omm.primitives import DataType
from omm.provider import Item
from omm_sbe.market._kernels.book import Publisher, quote_time
from omm_sbe.market.fields import Values, field_list
from omm_sbe.market.prices import Scale

ABSENT = -(2**63)
_new_record = tuple.__new__


class Order(NamedTuple):
    """An order as one message leaves it. Its numbers are of 64 bits with a sign, and `ABSENT` stands for none.

    The action is `N` for a new order, `U` for a change and `D` for a deletion. The side is `B` or `S`.
    """

    action: bytes
    id: int
    side: bytes
    price: int
    size: int
    priority: int
    attributes: int
    trade_id: int
    time: int


OrderFields = tuple[bytes, int, bytes, int, int, int, int, int, int]
"""The fields of an `Order`. A plain tuple is quicker to make and to unpack."""

OrderChange = tuple[MapAction, int, Order | None]
"""The action, the id and the order of one entry of a MarketByOrder map. A deletion has no order."""


class Orders:
    """The orders of a book, and its MarketByOrder `item`, whose entries `make_entries` makes.

    An order of size 0 is kept, since the venue may change it, but is not shown.
    """

    def __init__(
        self,
        book: Publisher,
        item: Item,
        make_entries: Callable[[list[OrderChange], Scale], Sequence[MapEntry]],
        key_field_id: int,
    ) -> None:
        self._book = book
        self._item = item
        self._make_entries = make_entries
        self._key_field_id = key_field_id
        self._sides = {b"B": book.bids, b"S": book.asks}
        self._orders: dict[int, OrderFields] = {}
        # For each order that has changed since the last update, whether subscribers have it.
        self._was_shown: dict[int, bool] = {}

    def __contains__(self, order_id: int) -> bool:
        return order_id in self._orders

    def clear(self) -> None:
        self._orders.clear()
        for side in self._sides.values():
            side.set_levels(())

    def apply(self, orders: list[Order]) -> str | None:
        """Apply these in turn, up to the first that contradicts the book. Say what is wrong with that one."""
        for order in orders:
            action, order_id, side, price, size, _, _, _, _ = order
            if (order_id in self._orders) == (action == b"N"):
                return misplaced(order_id, action == b"N")
            if not is_valid(action, side, price, size):
                return invalid(order_id)
            self.put(order)
        return None

    def put(self, order: OrderFields) -> None:
        """Apply an order that `is_valid`, and that is new exactly if the book lacks its id."""
        action, order_id, side, price, size, priority, _, _, _ = order
        was_shown = False
        if action != b"N":
            _, _, old_side, old_price, old_size, old_priority, _, _, _ = self._orders[order_id]
            if was_shown := old_size > 0:
                self._sides[old_side].add_orders(old_price, -old_size, -1)
            if priority == ABSENT and action != b"D":
                order = (*order[:5], old_priority, *order[6:])
        if order_id not in self._was_shown:
            self._was_shown[order_id] = was_shown
        if action == b"D":
            del self._orders[order_id]
        else:
            self._orders[order_id] = order
            if size:
                self._sides[side].add_orders(price, size, 1)

    def shown(self) -> list[OrderChange]:
        """Return the entries of an image, in the order in which they were added."""
        orders = map(Order._make, self._orders.values())
        return [(MapAction.ADD, order.id, order) for order in orders if order.size]

    def forget_changes(self) -> None:
        self._was_shown.clear()

    def publish(self, summary: Values | None) -> None:
        """Send each order's net change, and these changes of the summary, as one update."""
        if not self._item.streams:
            self._was_shown.clear()
            return
        changed, self._was_shown = self._was_shown, {}
        changes: list[OrderChange] = []
        for order_id, was_shown in changed.items():
            order = _new_record(Order, self._orders[order_id]) if order_id in self._orders else None
            if order is not None and order.size:
                changes.append((MapAction.UPDATE if was_shown else MapAction.ADD, order_id, order))
            elif was_shown:
                changes.append((MapAction.DELETE, order_id, None))
        if changes or summary:
            entries, time = self._make_entries(changes, self._book.scale), self._book.time
            is_usual = time is not None and not summary
            fields = (
                time_summary(time or 0, True) if is_usual else field_list((summary or {}) | quote_time(time))
            )
            self._item.update(
                Map(entries, fields, DataType.BUFFER, None, self._key_field_id), UpdateType.QUOTE
            )


def is_valid(action: bytes, side: bytes, price: int, size: int) -> bool:
    """Whether an order's codes and numbers make sense, whatever the book holds."""
    return action == b"D" or (
        action in (b"N", b"U") and side in (b"B", b"S") and price != ABSENT and size >= 0
    )


def misplaced(order_id: int, is_there: bool) -> str:
    return f"order {order_id} is {'already' if is_there else 'not'} in the book"


def invalid(order_id: int) -> str:
    return f"order {order_id} has no valid action, side, price or size"
