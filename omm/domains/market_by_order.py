"""The Market By Order domain (RDM guide, chapter 7): the queue of orders at each price."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from omm.domains import ranking
from omm.domains.market_by_price import BUY, SELL, lacks_a_part, read_level
from omm.domains.ranking import Order
from omm.domains.symbol_list import name_of
from omm.model.fields import FieldList
from omm.model.state import State, StateCode, suspect

_UNREADABLE = suspect("An order cannot be read: it needs a side, a price and a size", StateCode.ERROR)
_Place = tuple[int, Decimal]  # a side and a price


class Queues:
    """The orders of a cache's rows, ranked. A queue is ranked again only when it has changed and is read."""

    def __init__(self) -> None:
        self._arrivals: dict[Any, int] = {}
        self._count = 0
        self._places: dict[Any, _Place] = {}
        self._orders: dict[_Place, dict[Any, Order]] = {}
        self._ranked: dict[_Place, list[Order]] = {}
        self._doubts: dict[_Place, State] = {}
        self._unreadable: set[Any] = set()
        self._changed: set[Any] = set()  # keys
        self._unranked: set[_Place] = set()
        self._summary = FieldList()
        self._rules: tuple[Any, Any] = None, None

    def note(self, key: Any, deleted: bool) -> None:
        """An entry has come for this key."""
        if deleted:
            self._arrivals.pop(key, None)
        elif key not in self._arrivals:
            self._arrivals[key] = self._count = self._count + 1
        if deleted and key not in self._places and key not in self._unreadable:
            self._changed.discard(key)
        else:
            self._changed.add(key)

    def catch_up(self, rows: Mapping[Any, Any], summary: FieldList) -> None:
        """Take in the rows that were noted, and the summary's rules."""
        rules = ranking.price_rule(summary), ranking.order_rule(summary)
        if rules != self._rules:
            self._unranked.update(self._orders)
        self._summary, self._rules = summary, rules
        for key in self._changed:
            for place in self._move(key, rows):
                self._doubts.pop(place, None)
                self._unranked.add(place)
                if not self._orders[place]:
                    del self._orders[place]
                    self._ranked.pop(place, None)
                    self._unranked.remove(place)
        self._changed.clear()

    def _rank(self) -> None:
        for place in self._unranked:
            self._doubts.pop(place, None)
            orders = self._orders[place]
            arrived = [orders[key] for key in sorted(orders, key=self._arrivals.__getitem__)]
            self._ranked[place], doubt = ranking.queued(arrived, self._summary)
            if doubt is not None:
                self._doubts[place] = doubt
        self._unranked.clear()

    def _move(self, key: Any, rows: Mapping[Any, Any]) -> Iterable[_Place]:
        """Put an order where its row says. Yield the places that it leaves and joins."""
        self._unreadable.discard(key)
        if (place := self._places.pop(key, None)) is not None:
            del self._orders[place][key]
            yield place
        if key not in rows:
            return
        try:
            values = rows[key]._values
            side, price, size = read_level(values, None, None, None)
            if side in (BUY, SELL) and price is not None and size is not None:
                if price.is_nan() or size.is_nan():
                    raise ValueError
                place = self._places[key] = int(side), price
                self._orders.setdefault(place, {})[key] = Order(name_of(key), price, size, rows[key])
                yield place
            elif lacks_a_part(values):
                raise ValueError
        except (AttributeError, TypeError, ValueError, ArithmeticError):
            self._unreadable.add(key)

    @property
    def doubt(self) -> State | None:
        """Why the sides may not be the venue's."""
        if self._unreadable:
            return _UNREADABLE
        doubt = ranking.order_doubt(self._summary)
        if doubt is not None or not ranking.needs_fields(self._summary):
            return doubt
        self._rank()
        return next(iter(self._doubts.values()), None)

    def side(self, wanted: int) -> list[Order]:
        self._rank()
        prices = ranking.price_ranking(self._rules[0])
        descend = prices.bids_descend if wanted == BUY else prices.asks_descend
        places = sorted((place for place in self._ranked if place[0] == wanted), reverse=descend)
        return [order for place in places for order in self._ranked[place]]
