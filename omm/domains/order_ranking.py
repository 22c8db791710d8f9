"""Ranks the orders at one price, by the rule in the book's summary (RDM guide, section 7.3.2)."""

import datetime
from collections import Counter
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import attrs
from sortedcontainers import SortedDict

from omm.domains.books import OR_RNK_RUL, PON, PR_RNK_RUL, Order, read_rule
from omm.model import Domain, FieldList
from omm.primitives import State, Time

_ORDER_PRIY, _ORDER_RNK, _INT_PR_RNK, _SEQNUM, _SEQ_NO, _SEQNUM_QT = 6919, 7439, 6541, 1021, 3859, 3887
_PR_DATE, _PR_TIM_NS, _PR_TIM_MS, _PR_TIM_MSP = 6522, 14275, 6520, 6521
_QUOTE_DATE, _QUOTIM_NS, _QUOTIM_MS, _QUOTIM = 3386, 14265, 3855, 1025
_ORDER_TN, _ORDER_TYPE = 13439, 13453
_TIME_FIELDS = {_PR_DATE: (_PR_TIM_NS, _PR_TIM_MS), _QUOTE_DATE: (_QUOTIM_NS, _QUOTIM_MS, _QUOTIM)}

# The criteria read no other fields than these, beside an order's size.
_FIELDS = (
    *(_ORDER_PRIY, _ORDER_RNK, _INT_PR_RNK, _SEQNUM, _SEQ_NO, _SEQNUM_QT),
    *(_PR_DATE, _PR_TIM_NS, _PR_TIM_MS, _PR_TIM_MSP, _QUOTE_DATE, _QUOTIM_NS, _QUOTIM_MS, _QUOTIM),
    *(_ORDER_TN, _ORDER_TYPE),
)

SortKey = tuple[int | Decimal, ...]
# A basis names the fields from which a sort key was made. Only keys of one basis can be compared.
Basis = tuple[object, ...]
_Keys = Iterable[tuple[Basis, SortKey]]


class Criterion(NamedTuple):
    """`keys` yields an order's sort key on each basis that its fields allow, the best basis first.

    `name` completes the sentence "they have no ...". With `must_tie`, orders whose keys differ cannot be ranked.
    """

    name: str
    keys: Callable[[Order], _Keys]
    must_tie: bool = False


def _numbers(fids: tuple[int, ...], order: Order) -> _Keys:
    for fid in fids:
        value = order.fields.get(fid)
        if isinstance(value, int) or (isinstance(value, Decimal) and not value.is_nan()):
            yield (fid,), (value,)


def _largest_size(order: Order) -> _Keys:
    yield ("size",), (order.size.copy_negate(),)


def _times(order: Order) -> _Keys:
    """Yield the priority time, then the quote's time, each with its date, and last the place in the queue."""
    fields = order.fields
    for date_id, time_ids in _TIME_FIELDS.items():
        date = fields.get(date_id)
        if not isinstance(date, datetime.date | None):
            continue
        for time_id in time_ids:
            time = fields.get(time_id)
            if not isinstance(time, Time | int):
                continue
            # A time with a date cannot be compared with one that has none, nor a Time with a number.
            basis = time_id, date is None, isinstance(time, Time)
            parts = attrs.astuple(time) if isinstance(time, Time) else (time,)
            key = (date.toordinal() if date else 0, *(part or 0 for part in parts))
            if time_id == _PR_TIM_MS and isinstance(finer := fields.get(_PR_TIM_MSP), int):
                yield (*basis, _PR_TIM_MSP), (*key, finer)
            yield basis, key
    yield from _numbers((_ORDER_PRIY,), order)


def _lowest(name: str, *fids: int) -> Criterion:
    return Criterion(name, partial(_numbers, fids))


_SIZE = Criterion("size", _largest_size)
_TIME = Criterion("time, such as PR_TIM_MS or QUOTIM_MS", _times)
_RANK = _lowest("rank, such as ORDER_RNK", _ORDER_RNK, _INT_PR_RNK, _ORDER_PRIY)
_QUEUE = _lowest("queue number, such as ORDER_PRIY", _ORDER_PRIY, _SEQNUM, _SEQNUM_QT, _SEQ_NO)
_VENUE = _lowest("venue's number, such as SEQNUM", _SEQNUM, _SEQNUM_QT, _SEQ_NO, _ORDER_PRIY)
# No field says which kind of order goes first, so only orders of one kind can be ranked.
_KIND = _lowest("kind of order in common", _ORDER_TN, _ORDER_TYPE)._replace(must_tie=True)
# This one settles what a rule leaves equal. It has no name, since orders need not have its field.
_TIE_BREAK = _lowest("", _ORDER_PRIY)

# The keys are the values of OR_RNK_RUL. OPTS and QMP are missing, since they put something before price.
_RULES: dict[int, tuple[Criterion, ...]] = {0: (), 1: (_SIZE, _TIME), 2: (_TIME, _SIZE), 3: (_RANK, _SIZE)}
_RULES |= {5: (_QUEUE,), 7: (_VENUE,), 8: (_TIME,), 9: (_TIME, _RANK)}


def order_ranking(summary: FieldList) -> tuple[tuple[Criterion, ...], State | None]:
    """Return the criteria that rank the orders at one price, in turn, and any reason to doubt them."""
    rule, doubt = read_rule(summary, OR_RNK_RUL, _RULES)
    by_kind = not rule and not doubt and read_rule(summary, PR_RNK_RUL, [PON])[0] == PON
    return (*((_KIND, _QUEUE) if by_kind else _RULES[rule]), _TIE_BREAK), doubt


def ranking_fields(domain: int) -> tuple[int, ...]:
    """Return the fields that a view must keep, or a book of this domain would be ranked by the wrong rule."""
    if domain == Domain.MARKET_BY_ORDER:
        return PR_RNK_RUL, OR_RNK_RUL, *_FIELDS
    return (PR_RNK_RUL,) if domain == Domain.MARKET_BY_PRICE else ()


class OrderQueue:
    """Orders by their numbers of arrival, sorted by the first criterion on the best basis that all of them have.

    Orders that tie form an inner queue, which has the other criteria. With no criterion left, orders go by arrival.
    A change costs the logarithm of the number of orders, unless it changes the basis.
    """

    def __init__(self, criteria: tuple[Criterion, ...]) -> None:
        self.orders: dict[int, Order] = {}
        self._criteria = criteria
        self._keys: dict[int, dict[Basis, SortKey]] = {}
        self._orders_with: Counter[Basis] = Counter()
        self._basis: Basis | None = None
        self._ties: SortedDict[SortKey, OrderQueue] = SortedDict()  # A single order needs no ties.
        self._lacking_within: dict[SortKey, str] = {}

    @property
    def lacking(self) -> str:
        """The name of a criterion that cannot rank these orders, or an empty text."""
        if self._criteria and self._ties:
            if self._basis is None or (self._criteria[0].must_tie and len(self._ties) > 1):
                return self._criteria[0].name
            return next(iter(self._lacking_within.values()), "")
        return ""

    def ranked(self) -> list[Order]:
        return [order for tie in self._ties.values() for order in tie.ranked()] or list(self.orders.values())

    def add(self, arrival: int, order: Order) -> None:
        self.orders[arrival] = order
        self._keys[arrival] = dict(self._criteria[0].keys(order)) if self._criteria else {}
        self._orders_with.update(self._keys[arrival].keys())
        if not self._sort_afresh_if_needed():
            self._change_tie(arrival, order)

    def remove(self, arrival: int) -> None:
        if self._ties:
            self._change_tie(arrival, None)
        del self.orders[arrival]
        self._orders_with.subtract(self._keys.pop(arrival).keys())
        self._sort_afresh_if_needed()

    def _sort_afresh_if_needed(self) -> bool:
        # A basis that all orders have is among those of any one order, where the best comes first.
        bases = next(reversed(self._keys.values()), {})
        basis = next((each for each in bases if self._orders_with[each] == len(self.orders)), None)
        if basis == self._basis and len(self.orders) > 2:
            return False
        self._basis, self._lacking_within = basis, {}
        self._ties.clear()
        for arrival, order in self.orders.items() if len(self.orders) > 1 else ():
            self._change_tie(arrival, order)
        return True

    def _change_tie(self, arrival: int, order: Order | None) -> None:
        """Put an order in its inner queue, or for None take it out."""
        if self._basis is not None:
            key, criteria = self._keys[arrival][self._basis], self._criteria[1:]
        elif len(self._criteria) > 1:
            # Once a criterion has failed, the later ones mean nothing, and only the tie-break is left.
            key, criteria = (), (_TIE_BREAK,)
        else:
            key, criteria = (arrival,), ()
        tie = self._ties[key] = self._ties.get(key) or OrderQueue(criteria)
        if order is None:
            tie.remove(arrival)
        else:
            tie.add(arrival, order)
        self._lacking_within.pop(key, None)
        if tie.lacking:
            self._lacking_within[key] = tie.lacking
        elif not tie.orders:
            del self._ties[key]
