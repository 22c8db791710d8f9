"""The Market By Order domain (RDM guide, chapter 7): a map of orders, ranked by price and then in a queue."""

from collections.abc import Hashable
from decimal import Decimal
from typing import NamedTuple

from sortedcontainers import SortedDict

from omm.domains.books import BUY, SELL, Order, OrderQueue, order_ranking, price_ranking, read_entry
from omm.domains.image import Image, image_of
from omm.domains.symbol_list import name_of
from omm.model import Domain, FieldList, Map, MapAction, State, StateCode, suspect

_UNREADABLE = suspect("An order cannot be read: it needs a side, a price and a size", StateCode.ERROR)


@image_of(Domain.MARKET_BY_ORDER)
class MarketByOrder(Image):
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
        if payload.summary is not None and not self._orders.follows_rules_of(self.fields):
            self._orders, changed = _RankedOrders(self.fields), list(self._arrivals)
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


class _Place(NamedTuple):
    side: int
    price: Decimal


class _RankedOrders:
    """The orders of both sides, under one summary's rules. A change costs the logarithm of their number."""

    def __init__(self, summary: FieldList) -> None:
        self._prices, self._priority = price_ranking(summary), order_ranking(summary)
        self._sides: dict[int, SortedDict[Decimal, OrderQueue]] = {BUY: SortedDict(), SELL: SortedDict()}
        self._places: dict[Hashable, tuple[_Place, int]] = {}  # Each order has a place and an arrival number.
        self._unreadable: set[Hashable] = set()
        self._unranked: dict[_Place, str] = {}  # The orders at each of these places lack what the text names.

    def follows_rules_of(self, summary: FieldList) -> bool:
        return (self._prices, self._priority) == (price_ranking(summary), order_ranking(summary))

    def add(self, key: Hashable, arrival: int, fields: FieldList) -> None:
        try:
            side, price, size = read_entry(fields)
        except ValueError:
            self._unreadable.add(key)
            return
        if side not in self._sides or price is None or size is None:
            return
        if size.is_nan():
            self._unreadable.add(key)
            return
        place, queues = _Place(side, price), self._sides[side]
        if price not in queues:
            queues[price] = OrderQueue(self._priority.criteria)
        queues[price].add(arrival, Order(name_of(key), price, size, fields))
        self._places[key] = place, arrival
        self._review(place)

    def remove(self, key: Hashable) -> None:
        self._unreadable.discard(key)
        if key in self._places:
            place, arrival = self._places.pop(key)
            self._sides[place.side][place.price].remove(arrival)
            self._review(place)

    def _review(self, place: _Place) -> None:
        """Note whether the queue at this place can be ranked, and drop it if it is empty."""
        queue = self._sides[place.side][place.price]
        if queue.lacking:
            self._unranked[place] = queue.lacking
        else:
            self._unranked.pop(place, None)
        if not queue:
            del self._sides[place.side][place.price]

    @property
    def doubt(self) -> State | None:
        """The state that says why the sides may not be the venue's, or None."""
        if self._unreadable:
            return _UNREADABLE
        if doubt := self._priority.doubt or self._prices.doubt:
            return doubt
        for place, lacking in self._unranked.items():
            return suspect(
                f"The orders at {place.price:f} cannot be ranked: they have no {lacking}", StateCode.ERROR
            )
        return None

    def best_first(self, side: int) -> list[Order]:
        descends = self._prices.bids_descend if side == BUY else self._prices.asks_descend
        queues = self._sides[side]
        return [order for price in queues.irange(reverse=descends) for order in queues[price].ranked()]
