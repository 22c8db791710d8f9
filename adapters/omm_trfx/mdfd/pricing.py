"""The arithmetic of regular amounts and worst prices (Matching guide, 3.2.3 and 3.2.4)."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import accumulate
from typing import NamedTuple

import omm


class PriceLevel(NamedTuple):
    """One price of a book. If `exceeded`, it has more than `size`, and may have more orders than `orders`."""

    price: Decimal
    size: Decimal
    orders: int | None = None
    exceeded: bool = False

    def __str__(self) -> str:
        return f"{self.size:f}{'+' if self.exceeded else ''} @ {self.price:f}"


def _exact(value: object, what: str) -> Decimal:
    if not isinstance(value, Decimal | int) or not Decimal(value).is_finite():
        raise omm.UsageError(f"{what} must be a finite Decimal or an int, not {value!r}")
    return Decimal(value)


def _positive(value: object, what: str) -> Decimal:
    if (number := _exact(value, what)) <= 0:
        raise omm.UsageError(f"{what} must be above 0, not {number}")
    return number


def regular_level(
    price: Decimal, orders: Iterable[Decimal | int], regular_amount: Decimal | int
) -> PriceLevel:
    """Return what the feed shows for the orders at one price. Give their sizes in the order that they would match."""
    limit = _positive(regular_amount, "the regular amount")
    totals = [Decimal(0), *accumulate(_positive(size, "an order's size") for size in orders)]
    begun = sum(before < limit for before in totals[:-1])
    return PriceLevel(_exact(price, "a price"), min(totals[-1], limit), begun, totals[-1] > limit)


def worst_price(
    levels: Iterable[Sequence[object]],
    standard_quantity: Decimal | int | None,
    *,
    threshold: Decimal | None = None,
    minimum_quantity: Decimal | int = 0,
) -> Decimal | None:
    """Return the limit price that would fill the standard quantity from one side's (price, size) levels, best first.

    Return None if there is no standard quantity above the minimum, or too little within `threshold` of the best price.
    """
    side = []
    for level in levels:
        if not isinstance(level, tuple | list) or len(level) < 2:
            raise omm.UsageError(f"a level is a price and a size, not {level!r}")
        side.append((_exact(level[0], "a price"), _positive(level[1], "a level's size")))
    prices = [price for price, _ in side]
    if prices not in (sorted(prices), sorted(prices, reverse=True)):
        raise omm.UsageError("the levels must be those of one side, best price first")
    reach = None if threshold is None else _exact(threshold, "the threshold")
    wanted = None if standard_quantity is None else _exact(standard_quantity, "the standard quantity")
    if wanted is None or wanted <= _exact(minimum_quantity, "the minimum quantity"):
        return None
    for price, total in zip(prices, accumulate(size for _, size in side), strict=True):
        if total >= wanted:
            return price if reach is None or abs(price - prices[0]) <= reach else None
    return None
