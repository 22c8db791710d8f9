"""What the two domains of books share: the `Book`, reading a level or an order, and the order of prices."""

from collections.abc import Container
from decimal import Decimal
from html import escape
from itertools import zip_longest
from typing import NamedTuple, TypeGuard

from omm.dictionary import Dictionary
from omm.model import FieldList
from omm.primitives import State, StateCode, suspect, word

BID, ASK, BIDSIZE, ASKSIZE = 22, 25, 30, 31
ORDER_PRC, ORDER_SIDE, ORDER_SIZE, NO_ORD, ACC_SIZE = 3427, 3428, 3429, 3430, 4356
BUY, SELL = 1, 2  # These are the values of ORDER_SIDE.
_SIDE_FIELDS = ORDER_SIDE, BID, ASK
_PRICE_FIELDS = ORDER_PRC, BID, ASK
_SIZE_FIELDS = ORDER_SIZE, ACC_SIZE, BIDSIZE, ASKSIZE
PR_RNK_RUL, OR_RNK_RUL = 3423, 3425
_RULE_ACRONYMS = {PR_RNK_RUL: "PR_RNK_RUL", OR_RNK_RUL: "OR_RNK_RUL"}
_NOR, _INV, PON, _DCB = 1, 2, 4, 5  # These are values of PR_RNK_RUL.
_HTML_ROWS = 25


class Level(NamedTuple):
    """One price level: a named tuple of two `Decimal`s, `price` and `size`. It prints as `7 @ 1.0982`."""

    price: Decimal
    size: Decimal

    def __str__(self) -> str:
        return f"{self.size:f} @ {self.price:f}"


class Order(NamedTuple):
    """One order of a book: its `id`, which is its key in the map, its `price` and `size`, and all its `fields`."""

    id: str
    price: Decimal
    size: Decimal
    fields: FieldList


class Book(NamedTuple):
    """An item's whole book at one moment. It is true if `state.ok`, and it never changes.

    `item` is the item's name. `bids` and `asks` are tuples of `Level`, best first by the summary's ranking rule.
    `service` is `None` until the first refresh. A closed book is empty. A notebook shows a book as a table.
    """

    item: str
    state: State
    bids: tuple[Level, ...] = ()
    asks: tuple[Level, ...] = ()
    service: str | None = None

    @property
    def best_bid(self) -> Level | None:
        """The first of `bids`, or `None` if that side is empty."""
        return self.bids[0] if self.bids else None

    @property
    def best_ask(self) -> Level | None:
        """The first of `asks`, or `None` if that side is empty."""
        return self.asks[0] if self.asks else None

    def _repr_html_(self) -> str:
        rows, state = [], self.state
        for bid, ask in zip_longest(self.bids[:_HTML_ROWS], self.asks[:_HTML_ROWS], fillvalue=(None, None)):
            cells = ("" if each is None else f"{each:f}" for each in (bid[1], bid[0], ask[0], ask[1]))
            rows.append(f"<tr><td>{'</td><td>'.join(cells)}</td></tr>")
        if (more := max(len(self.bids), len(self.asks)) - _HTML_ROWS) > 0:
            rows.append(f'<tr><td colspan="4">and {more} more</td></tr>')
        title = f"{self.item}: {word(state)}" + (f" ({state.text})" if state.text and not state.ok else "")
        style = "" if state.ok else ";background:#ffd54a;color:#000"
        caption = f'<caption style="caption-side:top;font-weight:bold{style}">{escape(title)}</caption>'
        head = "<thead><tr><th>Size</th><th>Bid</th><th>Ask</th><th>Size</th></tr></thead>"
        # The class names keep a notebook from reading dollar signs as mathematics.
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{head}<tbody>{"".join(rows)}</tbody></table>'


class BookEntry(NamedTuple):
    """What is known of a level or an order. It has a place in the book only if no part is blank."""

    side: int | None
    price: Decimal | None
    size: Decimal | None


BLANK = BookEntry(None, None, None)


def usual_entry(fields: object) -> tuple[int, Decimal, Decimal] | None:
    """Return what `read_entry` would, if ORDER_SIDE, ORDER_PRC and ORDER_SIZE give all of it. Otherwise return None."""
    if type(fields) is not FieldList:
        return None
    get = fields.values_by_id.get
    side, price, size = get(ORDER_SIDE), get(ORDER_PRC), get(ORDER_SIZE)
    if type(price) is Decimal and type(size) is Decimal and isinstance(side, int) and not price.is_nan():
        return side, price, size
    return None


def read_entry(fields: object, before: BookEntry | None = None) -> BookEntry:
    """Return the entry that was `before`, as these fields change it. Raises `ValueError` if they cannot be read.

    A new entry needs a field for each part. A blank field is the provider's word, but a missing one hides a level.
    """
    if (usual := usual_entry(fields)) is not None:
        return BookEntry(*usual)
    if fields is not None and not isinstance(fields, FieldList):
        raise ValueError("an entry's value is not a field list")
    values = {} if fields is None else fields.values_by_id
    if before is None:
        lacks = values.keys().isdisjoint
        if lacks(_SIDE_FIELDS) or lacks(_PRICE_FIELDS) or lacks(_SIZE_FIELDS):
            raise ValueError("a new entry has no field for its side, its price or its size")
    side, price, size = before or BLANK
    if values.get(BID) is not None:
        side, price = BUY, _exact(values[BID])
    elif values.get(ASK) is not None:
        side, price = SELL, _exact(values[ASK])
    side, price = _side(values.get(ORDER_SIDE, side)), _exact(values.get(ORDER_PRC, price))
    if price is not None and price.is_nan():
        raise ValueError("an entry's price is not a number")
    for fid in ORDER_SIZE, ACC_SIZE, BIDSIZE if side == BUY else ASKSIZE:
        if fid in values:
            return BookEntry(side, price, _exact(values[fid]))
    return BookEntry(side, price, size)


def _side(side: object) -> int | None:
    """JSON gives a side as its display, which stays text if the dictionary has no table for the field."""
    if side is None or isinstance(side, int):
        return side
    if not isinstance(side, str):
        raise ValueError("an entry's side is neither a number nor a text")
    return ("", "BID", "ASK").index(side.strip())


def _exact(number: object) -> Decimal | None:
    """Return a price or a size as a Decimal, whatever type of number its dictionary gives it."""
    if number is None or isinstance(number, Decimal):
        return number
    if not isinstance(number, int | float):
        raise ValueError("an entry's price or size is not a number")
    return Decimal(float.__repr__(number) if isinstance(number, float) else number)


class PriceRanking(NamedTuple):
    """Says for each side whether its highest price is its best. With a `doubt`, that is only a guess."""

    bids_descend: bool
    asks_descend: bool
    doubt: State | None


def price_ranking(summary: FieldList) -> PriceRanking:
    rule, doubt = read_rule(summary, PR_RNK_RUL, (_NOR, _INV, PON, _DCB))
    return PriceRanking(rule not in (_INV, _DCB), rule == _INV, doubt)


def has_rule(summary: object, fid: int) -> TypeGuard[FieldList]:
    if summary is None or not isinstance(summary, FieldList):
        return False
    # Only JSON gives a field by its acronym, and it gives a dict.
    values = summary.values_by_id
    return fid in values or (isinstance(values, dict) and _RULE_ACRONYMS[fid] in values)


def read_rule(summary: FieldList, fid: int, known: Container[int]) -> tuple[int, State | None]:
    """Return the number of a ranking rule, or 0 if it is blank. A rule that is not `known` is 0, with a doubt."""
    # Under a dictionary that lacks the field or its table, JSON gives its acronym and display, and RWF its bytes.
    values, acronym = summary.values_by_id, _RULE_ACRONYMS[fid]
    rule = values[fid] if fid in values else values.get(acronym)
    if isinstance(rule, str):
        displays = {str(each): each for each in Dictionary.builtin().enums(fid).values()}
        rule = displays.get(rule.strip(), rule)
    number = int.from_bytes(rule) if isinstance(rule, bytes) else 0 if rule is None else rule
    if isinstance(number, int) and (number == 0 or number in known):
        return number, None
    text = f"The book ranks by {acronym} {str(rule)[:20]}, a rule that omm cannot apply"
    return 0, suspect(text, StateCode.ERROR)
