"""The criteria that can rank the orders at one price, such as size and time (RDM guide, section 7.3.2)."""

import datetime
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import attrs

from omm.domains.books.book import Order
from omm.model import Time

_ORDER_PRIY, _ORDER_RNK, _INT_PR_RNK, _SEQNUM, _SEQ_NO, _SEQNUM_QT = 6919, 7439, 6541, 1021, 3859, 3887
_PR_DATE, _PR_TIM_NS, _PR_TIM_MS, _PR_TIM_MSP = 6522, 14275, 6520, 6521
_QUOTE_DATE, _QUOTIM_NS, _QUOTIM_MS, _QUOTIM = 3386, 14265, 3855, 1025
_ORDER_TN, _ORDER_TYPE = 13439, 13453
_TIME_FIELDS = {_PR_DATE: (_PR_TIM_NS, _PR_TIM_MS), _QUOTE_DATE: (_QUOTIM_NS, _QUOTIM_MS, _QUOTIM)}

# The criteria read no other fields than these, beside an order's size.
FIELDS = (
    *(_ORDER_PRIY, _ORDER_RNK, _INT_PR_RNK, _SEQNUM, _SEQ_NO, _SEQNUM_QT),
    *(_PR_DATE, _PR_TIM_NS, _PR_TIM_MS, _PR_TIM_MSP, _QUOTE_DATE, _QUOTIM_NS, _QUOTIM_MS, _QUOTIM),
    *(_ORDER_TN, _ORDER_TYPE),
)

SortKey = tuple[int | Decimal, ...]
# A basis names the fields from which a sort key was made. Only keys of one basis can be compared.
Basis = tuple[object, ...]
_Keys = Iterator[tuple[Basis, SortKey]]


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


def _size(order: Order) -> _Keys:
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


SIZE = Criterion("size", _size)
TIME = Criterion("time, such as PR_TIM_MS or QUOTIM_MS", _times)
RANK = _lowest("rank, such as ORDER_RNK", _ORDER_RNK, _INT_PR_RNK, _ORDER_PRIY)
QUEUE_NUMBER = _lowest("queue number, such as ORDER_PRIY", _ORDER_PRIY, _SEQNUM, _SEQNUM_QT, _SEQ_NO)
VENUE_NUMBER = _lowest("venue's number, such as SEQNUM", _SEQNUM, _SEQNUM_QT, _SEQ_NO, _ORDER_PRIY)
# No field says which kind of order goes first, so only orders of one kind can be ranked.
SAME_KIND = _lowest("kind of order in common", _ORDER_TN, _ORDER_TYPE)._replace(must_tie=True)
# This one settles what a rule leaves equal. It has no name, since orders need not have its field.
TIE_BREAK = _lowest("", _ORDER_PRIY)
