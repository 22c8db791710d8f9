"""The rules in a book's summary that say what comes first (RDM guide, sections 7.3.2 and 8.3.2)."""

from typing import NamedTuple

from omm.dictionary import Dictionary
from omm.domains.books import criteria
from omm.domains.books.criteria import (
    QUEUE_NUMBER,
    RANK,
    SAME_KIND,
    SIZE,
    TIE_BREAK,
    TIME,
    VENUE_NUMBER,
    Criterion,
)
from omm.model import Domain, FieldList, State, StateCode, suspect

PR_RNK_RUL, OR_RNK_RUL = 3423, 3425
_ACRONYMS = {PR_RNK_RUL: "PR_RNK_RUL", OR_RNK_RUL: "OR_RNK_RUL"}
_NO_RULE, _NOR, _INV, _PON, _DCB = 0, 1, 2, 4, 5  # These are values of PR_RNK_RUL.


class PriceRanking(NamedTuple):
    """Says for each side whether its highest price is its best. With a `doubt`, that is only a guess."""

    bids_descend: bool
    asks_descend: bool
    doubt: State | None = None


class OrderRanking(NamedTuple):
    """The criteria that rank the orders at one price, in turn. With a `doubt`, they are only a guess."""

    criteria: tuple[Criterion, ...]
    doubt: State | None = None


_USUAL = PriceRanking(True, False)
_PRICE_RULES = {
    _NO_RULE: _USUAL,
    _NOR: _USUAL,
    _INV: PriceRanking(False, True),
    _PON: _USUAL,
    _DCB: PriceRanking(False, False),
}
# The keys are the values of OR_RNK_RUL. OPTS and QMP are missing, since they put something before price.
_ORDER_RULES: dict[int, tuple[Criterion, ...]] = {
    _NO_RULE: (),
    1: (SIZE, TIME),
    2: (TIME, SIZE),
    3: (RANK, SIZE),
    5: (QUEUE_NUMBER,),
    7: (VENUE_NUMBER,),
    8: (TIME,),
    9: (TIME, RANK),
}


def has_price_rule(summary: object) -> bool:
    return isinstance(summary, FieldList) and (
        PR_RNK_RUL in summary.values_by_id or "PR_RNK_RUL" in summary.values_by_id
    )


def price_ranking(summary: FieldList) -> PriceRanking:
    rule = _rule(summary, PR_RNK_RUL)
    return _PRICE_RULES.get(_number(rule)) or _USUAL._replace(doubt=_cannot_apply(PR_RNK_RUL, rule))


def order_ranking(summary: FieldList) -> OrderRanking:
    rule = _rule(summary, OR_RNK_RUL)
    if _number(rule) not in _ORDER_RULES:
        return OrderRanking((TIE_BREAK,), _cannot_apply(OR_RNK_RUL, rule))
    if _number(rule) == _NO_RULE and _number(_rule(summary, PR_RNK_RUL)) == _PON:
        return OrderRanking((SAME_KIND, QUEUE_NUMBER, TIE_BREAK))
    return OrderRanking((*_ORDER_RULES[_number(rule)], TIE_BREAK))


def ranking_fields(domain: int) -> tuple[int, ...]:
    """Return the fields that a view must keep, or a book of this domain would be ranked by the wrong rule."""
    if domain == Domain.MARKET_BY_ORDER:
        return PR_RNK_RUL, OR_RNK_RUL, *criteria.FIELDS
    return (PR_RNK_RUL,) if domain == Domain.MARKET_BY_PRICE else ()


def _rule(summary: FieldList, fid: int) -> object:
    """Return a rule's value. Under a dictionary that lacks the field or its table, JSON gives acronym and display."""
    values = summary.values_by_id
    rule = values[fid] if fid in values else values.get(_ACRONYMS[fid])
    if isinstance(rule, str):
        known = Dictionary.builtin().enums(fid).values()
        return next((each for each in known if str(each) == rule.strip()), rule)
    return rule


def _number(rule: object) -> int:
    """Return a rule's number, or -1 if it has none. RWF gives a field that the dictionary lacks as bytes."""
    if rule is None:
        return _NO_RULE
    if isinstance(rule, bytes):
        return int.from_bytes(rule)
    return rule if isinstance(rule, int) else -1


def _cannot_apply(fid: int, rule: object) -> State:
    text = f"The book ranks by {_ACRONYMS[fid]} {str(rule)[:20]}, a rule that omm cannot apply"
    return suspect(text, StateCode.ERROR)
