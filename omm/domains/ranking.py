"""The rules in a book's summary that say what comes first (RDM guide, sections 7.3.2 and 8.3.2)."""

import datetime
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import attrs

from omm.dictionary import Dictionary
from omm.model.fields import FieldList
from omm.model.messages import Domain
from omm.model.primitives import Time
from omm.model.state import State, StateCode, suspect

PR_RNK_RUL, OR_RNK_RUL = 3423, 3425
_NORMAL, _INVERTED, _PON, _DEBIT_CREDIT = 1, 2, 4, 5  # PR_RNK_RUL
_ORDER_PRIY, _ORDER_RNK, _INT_PR_RNK, _SEQNUM, _SEQ_NO, _SEQNUM_QT = 6919, 7439, 6541, 1021, 3859, 3887
_PR_DATE, _PR_TIM_NS, _PR_TIM_MS, _PR_TIM_MSP = 6522, 14275, 6520, 6521
_QUOTE_DATE, _QUOTIM_NS, _QUOTIM_MS, _QUOTIM = 3386, 14265, 3855, 1025
_ORDER_TN, _ORDER_TYPE = 13439, 13453


class PriceRanking(NamedTuple):
    """For each side, whether its highest price is its best. With a `doubt`, the usual order is only a guess."""

    bids_descend: bool
    asks_descend: bool
    doubt: State | None = None


USUAL = PriceRanking(True, False)
_PRICE_RULES = dict.fromkeys((0, _NORMAL, _PON), USUAL)
_PRICE_RULES |= {_INVERTED: PriceRanking(False, True), _DEBIT_CREDIT: PriceRanking(False, False)}


def price_rule(summary: object) -> object:
    return _rule(summary, PR_RNK_RUL, "PR_RNK_RUL")


def order_rule(summary: object) -> object:
    return _rule(summary, OR_RNK_RUL, "OR_RNK_RUL")


def _rule(summary: object, fid: int, name: str) -> object:
    """Under a dictionary that lacks the field or its table, JSON gives its name and its display."""
    values: dict[Any, Any] = summary._values if isinstance(summary, FieldList) else {}
    rule = values[fid] if fid in values else values.get(name)
    if isinstance(rule, str):
        known = Dictionary.builtin().enums(fid).values()
        return next((each for each in known if str(each) == rule.strip()), rule)
    return rule


def price_ranking(rule: object) -> PriceRanking:
    """What a value of PR_RNK_RUL says. A blank is the usual order."""
    return _PRICE_RULES.get(_number(rule)) or USUAL._replace(doubt=_unapplied("PR_RNK_RUL", rule))


def _number(rule: object) -> int:
    """A field that the dictionary lacks is bytes."""
    if type(rule) is bytes:
        return int.from_bytes(rule)
    return rule if isinstance(rule, int) else 0 if rule is None else -1


def _unapplied(field: str, rule: object) -> State:
    return suspect(
        f"The book ranks by {field} {str(rule)[:20]}, a rule that omm cannot apply", StateCode.ERROR
    )


class Order(NamedTuple):
    id: str
    price: Decimal
    size: Decimal
    fields: FieldList


class _Criterion(NamedTuple):
    """`keys` gives a sort key for each of the orders at one price, or None if they do not all have one."""

    name: str
    keys: Callable[[Sequence[Order]], Sequence[Any] | None]


def _column(orders: Sequence[Order], kinds: Any, *fids: int) -> list[Any] | None:
    """The values of the first of these fields that every order has."""
    for fid in fids:
        values = [order.fields.get(fid) for order in orders]
        if all(isinstance(value, kinds) and value == value for value in values):  # A NaN has no place.
            return values
    return None


def _numbers(*fids: int) -> Callable[[Sequence[Order]], Sequence[Any] | None]:
    return lambda orders: _column(orders, int | Decimal, *fids)


def _times(orders: Sequence[Order]) -> Sequence[Any] | None:
    """The priority time, or else the quote's, each with its date. Without either, the place in the queue."""
    for day, fids in (_PR_DATE, (_PR_TIM_NS, _PR_TIM_MS)), (_QUOTE_DATE, (_QUOTIM_NS, _QUOTIM_MS, _QUOTIM)):
        for fid in fids:
            if clock := _column(orders, Time, fid):
                times = [tuple(part or 0 for part in attrs.astuple(each)) for each in clock]
            elif not (times := _column(orders, int, fid) or []):
                continue
            unknown = [0] * len(orders)
            finer = _column(orders, int, _PR_TIM_MSP) if fid == _PR_TIM_MS else None
            days = _column(orders, datetime.date, day)
            if days is None and any(order.fields.get(day) is not None for order in orders):
                continue  # A time with no date cannot be compared with one that has a date.
            return list(zip(days or unknown, times, finer or unknown, strict=True))
    return _column(orders, int, _ORDER_PRIY)


def _one_kind(orders: Sequence[Order]) -> Sequence[Any] | None:
    """No field says which kind of order goes first, so only orders of one kind can be ranked."""
    kinds = _column(orders, int, _ORDER_TN, _ORDER_TYPE)
    return kinds if kinds and len(set(kinds)) == 1 else None


_SIZE = _Criterion("size", lambda orders: [-order.size for order in orders])
_TIME = _Criterion("time, such as PR_TIM_MS or QUOTIM_MS", _times)
_RANK = _Criterion("rank, such as ORDER_RNK", _numbers(_ORDER_RNK, _INT_PR_RNK, _ORDER_PRIY))
_QUEUE = _Criterion("queue number, such as ORDER_PRIY", _numbers(_ORDER_PRIY, _SEQNUM, _SEQNUM_QT, _SEQ_NO))
_VENUE = _Criterion("venue's number, such as SEQNUM", _numbers(_SEQNUM, _SEQNUM_QT, _SEQ_NO, _ORDER_PRIY))
_KIND = _Criterion("kind of order in common", _one_kind)
# By OR_RNK_RUL, what ranks the orders at one price. OPTS and QMP are missing: they put something before price.
_ORDER_RULES: dict[int, tuple[_Criterion, ...]] = {
    0: (),
    1: (_SIZE, _TIME),
    2: (_TIME, _SIZE),
    3: (_RANK, _SIZE),
    5: (_QUEUE,),
    7: (_VENUE,),
    8: (_TIME,),
    9: (_TIME, _RANK),
}


def order_doubt(summary: FieldList) -> State | None:
    """Why no orders can be ranked under this summary."""
    rule = order_rule(summary)
    if _number(rule) not in _ORDER_RULES:
        return _unapplied("OR_RNK_RUL", rule)
    return price_ranking(price_rule(summary)).doubt


def queued(orders: list[Order], summary: FieldList) -> tuple[list[Order], State | None]:
    """The orders of one price, given as they arrived, in the summary's order; and why that is in doubt.

    Orders that the rule leaves equal go by ORDER_PRIY, or else stay as they arrived.
    """
    return _queued(orders, _criteria(summary))


def needs_fields(summary: FieldList) -> bool:
    """Whether its rule ranks the orders of one price by something that they could lack."""
    return bool(_criteria(summary))


def _criteria(summary: FieldList) -> tuple[_Criterion, ...]:
    rule = _number(order_rule(summary))
    by_kind = not rule and _number(price_rule(summary)) == _PON
    return (_KIND, _QUEUE) if by_kind else _ORDER_RULES.get(rule, ())


def _queued(orders: list[Order], criteria: tuple[_Criterion, ...]) -> tuple[list[Order], State | None]:
    if len(orders) < 2:
        return orders, None
    keys, doubt = criteria[0].keys(orders) if criteria else None, None
    if keys is None:
        if criteria:
            why = f"The orders at {orders[0].price:f} cannot be ranked: they have no {criteria[0].name}"
            doubt = suspect(why, StateCode.ERROR)
        keys, criteria = _column(orders, int, _ORDER_PRIY), ()
        if keys is None:
            return orders, doubt
    equals: dict[Any, list[Order]] = {}
    for key, order in zip(keys, orders, strict=True):
        equals.setdefault(key, []).append(order)
    ranked: list[Order] = []
    for key in sorted(equals):
        tied, why_not = _queued(equals[key], criteria[1:]) if criteria else (equals[key], None)
        ranked += tied
        doubt = doubt or why_not
    return ranked, doubt


_RANKING_FIELDS: dict[int, tuple[int, ...]] = {
    Domain.MARKET_BY_PRICE: (PR_RNK_RUL,),
    Domain.MARKET_BY_ORDER: (
        *(PR_RNK_RUL, OR_RNK_RUL, _ORDER_PRIY, _ORDER_RNK, _INT_PR_RNK, _SEQNUM, _SEQ_NO, _SEQNUM_QT),
        *(_PR_DATE, _PR_TIM_NS, _PR_TIM_MS, _PR_TIM_MSP, _QUOTE_DATE, _QUOTIM_NS, _QUOTIM_MS, _QUOTIM),
        *(_ORDER_TN, _ORDER_TYPE),
    ),
}


def ranking_fields(domain: int) -> tuple[int, ...]:
    """The fields that a view must keep, or a book of this domain would be ranked by the wrong rule."""
    return _RANKING_FIELDS.get(domain, ())
