"""The orders at one price, kept ranked as they come and go."""

from collections import Counter

from sortedcontainers import SortedDict

from omm.domains.books.book import Order
from omm.domains.books.criteria import TIE_BREAK, Basis, Criterion, SortKey


class OrderQueue:
    """The orders at one price, or some of them that tie. Each is known by the number of its arrival."""

    def __init__(self, criteria: tuple[Criterion, ...]) -> None:
        self._criteria = criteria
        self._orders: dict[int, Order] = {}
        self._ranking: _Ranking | None = None  # A single order needs none.

    def __len__(self) -> int:
        return len(self._orders)

    @property
    def lacking(self) -> str:
        """The name of a criterion that cannot rank these orders, or an empty text."""
        return "" if self._ranking is None else self._ranking.lacking

    def ranked(self) -> list[Order]:
        """Return the orders, the first in the queue first. The caller must not change the list."""
        return list(self._orders.values()) if self._ranking is None else self._ranking.ranked()

    def add(self, arrival: int, order: Order) -> None:
        self._orders[arrival] = order
        if self._ranking is None or not self._ranking.add(arrival, order):
            self._rank_afresh()

    def remove(self, arrival: int) -> None:
        del self._orders[arrival]
        if len(self._orders) < 2 or self._ranking is None or not self._ranking.remove(arrival):
            self._rank_afresh()

    def _rank_afresh(self) -> None:
        self._ranking = _Ranking(self._criteria, self._orders) if len(self._orders) > 1 else None


class _Ranking:
    """Several orders, sorted by the first criterion on the best basis that all of them have.

    Orders that tie form an inner queue, which has the other criteria. With no criterion left, orders go by arrival.
    A change costs the logarithm of the number of orders. If it calls for another basis, `add` or `remove` returns
    False, and the ranking must be made afresh.
    """

    def __init__(self, criteria: tuple[Criterion, ...], orders: dict[int, Order]) -> None:
        self._criteria = criteria
        self._keys: dict[int, dict[Basis, SortKey]] = {}
        self._orders_with: Counter[Basis] = Counter()
        self._ties: SortedDict[SortKey, OrderQueue] = SortedDict()
        self._lacking_within: dict[SortKey, str] = {}
        self._ranked: list[Order] | None = None
        for arrival, order in orders.items():
            self._read_keys(arrival, order)
        self._basis = self._best_basis()
        for arrival, order in orders.items():
            self._join_tie(arrival, order)

    @property
    def lacking(self) -> str:
        if not self._criteria:
            return ""
        if self._basis is None or (self._criteria[0].must_tie and len(self._ties) > 1):
            return self._criteria[0].name
        return next(iter(self._lacking_within.values()), "")

    def ranked(self) -> list[Order]:
        if self._ranked is None:
            self._ranked = [order for tie in self._ties.values() for order in tie.ranked()]
        return self._ranked

    def add(self, arrival: int, order: Order) -> bool:
        self._read_keys(arrival, order)
        if self._best_basis() != self._basis:
            return False
        self._join_tie(arrival, order)
        return True

    def remove(self, arrival: int) -> bool:
        key = self._sort_key(arrival)
        self._ties[key].remove(arrival)
        self._review_tie(key)
        self._orders_with.subtract(self._keys.pop(arrival).keys())
        return self._best_basis() == self._basis

    def _read_keys(self, arrival: int, order: Order) -> None:
        self._keys[arrival] = dict(self._criteria[0].keys(order)) if self._criteria else {}
        self._orders_with.update(self._keys[arrival].keys())

    def _best_basis(self) -> Basis | None:
        # A basis that all orders have is among those of any one order, where the best comes first.
        bases = next(reversed(self._keys.values()))
        return next((basis for basis in bases if self._orders_with[basis] == len(self._keys)), None)

    def _sort_key(self, arrival: int) -> SortKey:
        if not self._criteria:
            return (arrival,)
        return () if self._basis is None else self._keys[arrival][self._basis]

    def _join_tie(self, arrival: int, order: Order) -> None:
        key = self._sort_key(arrival)
        if key not in self._ties:
            # Once a criterion has failed, the later ones mean nothing, and only the tie-break is left.
            failed = self._basis is None and len(self._criteria) > 1
            self._ties[key] = OrderQueue((TIE_BREAK,) if failed else self._criteria[1:])
        self._ties[key].add(arrival, order)
        self._review_tie(key)

    def _review_tie(self, key: SortKey) -> None:
        self._ranked, tie = None, self._ties[key]
        if tie.lacking:
            self._lacking_within[key] = tie.lacking
        else:
            self._lacking_within.pop(key, None)
        if not tie:
            del self._ties[key]
