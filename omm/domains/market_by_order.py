"""The Market By Order domain (RDM guide, chapter 7): a map of orders, ranked by price and then in a queue."""

from collections.abc import Hashable
from decimal import Decimal

from sortedcontainers import SortedDict

from omm.domains.books import BUY, OR_RNK_RUL, PR_RNK_RUL, SELL, Order, has_rule, price_ranking, read_entry
from omm.domains.image import Image
from omm.domains.order_ranking import OrderQueue, order_ranking
from omm.domains.symbol_list import name_of
from omm.model import Domain, FieldList, Map, MapAction
from omm.primitives import State, StateCode, suspect

_UNREADABLE = suspect("An order cannot be read: it needs a side, a price and a size", StateCode.ERROR)


class MarketByOrder(Image, domain=Domain.MARKET_BY_ORDER):
    """The image of a MarketByOrder item. Each side is ranked by the rules in the summary.

    An order with a blank price or size is only in `entries`.
    """

    def __init__(self, name: str = "") -> None:
        super().__init__(name)
        self._arrivals: dict[Hashable, int] = {}
        self._last_arrival = 0
        self._orders = _RankedOrders(FieldList())

    def cache_changed(self, payload: object, cleared: bool) -> None:
        """Rank the orders that have changed, or all of them if the summary has new rules."""
        if cleared:
            self._arrivals, self._orders = {}, _RankedOrders(FieldList())
        if not isinstance(payload, Map):
            return
        for entry in payload:
            self._orders.remove(entry.key)
            if entry.action == MapAction.DELETE:
                self._arrivals.pop(entry.key, None)
            elif entry.key not in self._arrivals:
                self._arrivals[entry.key] = self._last_arrival = self._last_arrival + 1
        changed = [entry.key for entry in payload]
        if has_rule(payload.summary, PR_RNK_RUL) or has_rule(payload.summary, OR_RNK_RUL):
            empty = _RankedOrders(self.fields)
            if empty.rules != self._orders.rules:
                self._orders, changed = empty, list(self._arrivals)
        entries = self.entries
        for key in dict.fromkeys(changed):
            if key in entries:
                self._orders.add(key, self._arrivals[key], entries[key])

    @property
    def state(self) -> State:
        """The item's state, which is also Suspect while an order cannot be read or the rules cannot rank it."""
        state = super().state
        return (self._orders.doubt or state) if state.ok else state

    @property
    def bids(self) -> list[Order]:
        """The orders to buy, best first."""
        return self._orders.best_first(BUY)

    @property
    def asks(self) -> list[Order]:
        """The orders to sell, best first."""
        return self._orders.best_first(SELL)


class _RankedOrders:
    """The orders of both sides, under one summary's rules. A change costs the logarithm of their number."""

    def __init__(self, summary: FieldList) -> None:
        self.rules = price_ranking(summary), order_ranking(summary)
        self._prices, (self._criteria, self._rule_doubt) = self.rules
        self._sides: dict[int, SortedDict[Decimal, OrderQueue]] = {BUY: SortedDict(), SELL: SortedDict()}
        # An order's place is its side, its price and its number of arrival.
        self._places: dict[Hashable, tuple[int, Decimal, int]] = {}
        self._unreadable: set[Hashable] = set()
        self._unranked: dict[tuple[int, Decimal], State] = {}

    def add(self, key: Hashable, arrival: int, fields: FieldList) -> None:
        try:
            side, price, size = read_entry(fields)
            if size is not None and size.is_nan():
                raise ValueError("an order's size is not a number")
        except ValueError:
            self._unreadable.add(key)
            return
        if side in self._sides and price is not None and size is not None:
            queue = self._sides[side][price] = self._sides[side].get(price) or OrderQueue(self._criteria)
            queue.add(arrival, Order(name_of(key), price, size, fields))
            self._places[key] = side, price, arrival
            self._review(side, price)

    def remove(self, key: Hashable) -> None:
        self._unreadable.discard(key)
        if key in self._places:
            side, price, arrival = self._places.pop(key)
            self._sides[side][price].remove(arrival)
            self._review(side, price)

    def _review(self, side: int, price: Decimal) -> None:
        queue = self._sides[side][price]
        self._unranked.pop((side, price), None)
        if queue.lacking:
            text = f"The orders at {price:f} cannot be ranked: they have no {queue.lacking}"
            self._unranked[side, price] = suspect(text, StateCode.ERROR)
        elif not queue.orders:
            del self._sides[side][price]

    @property
    def doubt(self) -> State | None:
        if self._unreadable:
            return _UNREADABLE
        return self._rule_doubt or self._prices.doubt or next(iter(self._unranked.values()), None)

    def best_first(self, side: int) -> list[Order]:
        descends = self._prices.bids_descend if side == BUY else self._prices.asks_descend
        queues = self._sides[side]
        return [order for price in queues.irange(reverse=descends) for order in queues[price].ranked()]
