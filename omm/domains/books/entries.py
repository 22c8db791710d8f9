"""Reads the side, price and size of a level or an order, in any of the forms of RDM guide section 8.3.3."""

from decimal import Decimal
from typing import NamedTuple

from omm.model import FieldList

BID, ASK, BIDSIZE, ASKSIZE = 22, 25, 30, 31
ORDER_PRC, ORDER_SIDE, ORDER_SIZE, NO_ORD, ACC_SIZE = 3427, 3428, 3429, 3430, 4356
BUY, SELL = 1, 2  # These are the values of ORDER_SIDE.

_SIDE_FIELDS = ORDER_SIDE, BID, ASK
_PRICE_FIELDS = ORDER_PRC, BID, ASK
_SIZE_FIELDS = ORDER_SIZE, ACC_SIZE, BIDSIZE, ASKSIZE


class BookEntry(NamedTuple):
    """What is known of a level or an order. It has a place in the book only if no part is blank."""

    side: int | None
    price: Decimal | None
    size: Decimal | None


BLANK = BookEntry(None, None, None)


def read_entry(fields: object, before: BookEntry | None = None) -> BookEntry:
    """Return the entry that was `before`, as these fields change it. Raises `ValueError` if they cannot be read.

    A new entry needs a field for each part. A blank field is the provider's word, but a missing one hides a level.
    """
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
