"""A price-level book in integer mantissas, which remembers what has changed since it was last published."""

from bisect import bisect_left, insort
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cache
from typing import Any

from omm_sbe.market.floats import as_decimal, as_integer

Quantity = tuple[int, int | None]  # a level's size, and its number of orders if the venue gives that
Spelling = tuple[Decimal, bytes, bytes, Decimal]
_CACHED = 20_000  # prices of one scale, or sizes
_SIZES: dict[int, Decimal] = {}


class Rung:
    """One price level, as it is and as it was last published. A size of None is no level."""

    __slots__ = ("changed", "count", "price", "shown_count", "shown_size", "size", "spelling")
    changed: bool
    count: int | None
    price: int
    shown_count: int | None
    shown_size: int | None
    size: int | None
    spelling: Spelling | None  # kept here by whoever publishes it


class Side:
    __slots__ = ("_prices", "changed", "descends", "is_bid", "rungs", "unshown")

    def __init__(self, is_bid: bool) -> None:
        self.is_bid = is_bid
        self.descends = (
            is_bid  # The best price is the highest. An inverted book has this the other way round.
        )
        self.rungs: dict[int, Rung] = {}  # A removed level stays until `settle`.
        self.changed: list[Rung] = []
        self._prices: list[int] | None = None
        # While nobody watches, a handler may leave all the levels here. Then `catch_up` comes before any other use.
        self.unshown: Iterable[tuple[int, int, int | None]] | None = None

    def catch_up(self) -> None:
        """Take the `unshown` levels as published."""
        if self.unshown is not None:
            levels, self.unshown = self.unshown, None
            self.replace({price: (size, count) for price, size, count in levels})
            self.settle()

    def _change(self, price: int) -> Rung:
        rung = self.rungs.get(price)
        if rung is None:
            if isinstance(price, float):
                price = as_integer(price, "a price's mantissa")
            rung = self.rungs[price] = Rung.__new__(Rung)
            rung.price = price
            rung.size = rung.count = rung.shown_size = rung.shown_count = rung.spelling = None
        elif rung.changed:
            return rung
        rung.changed = True
        self.changed.append(rung)
        return rung

    def _set(self, rung: Rung, size: int | None, count: int | None) -> None:
        if self._prices is not None and (size is None) != (rung.size is None):
            if size is None:
                del self._prices[bisect_left(self._prices, rung.price)]
            else:
                insort(self._prices, rung.price)
        rung.size, rung.count = size, count

    def put(self, price: int, size: Any, count: int | None) -> None:
        """The size is an int, or a Decimal if the venue has fractions."""
        if isinstance(size, float):
            size = as_decimal(size, "a size")
        if isinstance(count, float):
            count = as_integer(count, "a number of orders")
        self._set(self._change(price), size, count)

    def remove(self, price: int) -> None:
        self._set(self._change(price), None, None)

    def add(self, price: int, size: int, count: int) -> None:
        """Add to a level of counted orders, or take from it."""
        rung = self._change(price)
        if rung.size is not None and rung.count is not None:
            size, count = rung.size + size, rung.count + count
        self._set(rung, size if count else None, count or None)

    def settle(self) -> None:
        """Take the changes as published."""
        changed, self.changed = self.changed, []
        for rung in changed:
            rung.shown_size, rung.shown_count, rung.changed = rung.size, rung.count, False
            if rung.size is None:
                del self.rungs[rung.price]

    def undo(self) -> None:
        """Put back what was last published."""
        for rung in self.changed:
            self._set(rung, rung.shown_size, rung.shown_count)
        self.settle()

    def get(self, price: int) -> Quantity | None:
        rung = self.rungs.get(price)
        return None if rung is None or rung.size is None else (rung.size, rung.count)

    def levels(self) -> dict[int, Quantity]:
        return {price: (rung.size, rung.count) for price, rung in self.rungs.items() if rung.size is not None}

    def prices(self) -> list[int]:
        """Ascending. They are kept in order only from the first call, since most books are never asked.

        Up to tens of thousands of levels, a list's one memory move beats a tree's many steps.
        """
        if self._prices is None:
            self._prices = sorted(self.levels())
        return self._prices

    def replace(self, levels: Mapping[int, Quantity]) -> None:
        for rung in self.rungs.values():
            if rung.size is not None and rung.price not in levels:
                self.remove(rung.price)
        for price, quantity in levels.items():
            if self.get(price) != quantity:
                self.put(price, quantity[0], quantity[1])

    def worst(self) -> int:
        return self.prices()[0 if self.descends else -1]

    def trim(self, depth: int) -> None:
        while len(self.prices()) > depth:
            self.remove(self.worst())

    def is_beyond(self, price: int) -> bool:
        """Whether the price is worse than every level."""
        return not self.prices() or (price < self.worst() if self.descends else price > self.worst())

    def best(self) -> tuple[int, int | None, int | None] | None:
        prices = self.prices()
        if not prices:
            return None
        rung = self.rungs[prices[-1 if self.descends else 0]]
        return rung.price, rung.size, rung.count

    def best_first(self) -> list[Rung]:
        rungs = [self.rungs[price] for price in sorted(self.rungs, reverse=self.descends)]
        return [rung for rung in rungs if rung.size is not None]


class Scale:
    """Turns a venue's mantissas into decimals with the instrument's number of places, or more if need be."""

    __slots__ = ("_exponent", "_places", "known")

    def __init__(self, exponent: int, places: int) -> None:
        self._exponent = exponent
        self._places = places
        self.known: dict[int, Spelling] = {}

    def spell(self, mantissa: int) -> Spelling:
        """The price, its map keys on the bid and on the ask side, and the price negated."""
        spelling = self.known.get(mantissa)
        if spelling is None:
            if len(self.known) >= _CACHED:
                self.known.clear()
            price = exact(mantissa, self._exponent, self._places)
            text = str(price).encode()  # much quicker than a format, but it may have an exponent
            if b"E" in text.upper():
                text = f"{price:f}".encode()
            spelling = self.known[mantissa] = price, b"B." + text, b"S." + text, price.copy_negate()
        return spelling

    def price(self, mantissa: int | None) -> Decimal | None:
        return None if mantissa is None else self.spell(mantissa)[0]


def decimal_size(size: int) -> Decimal:
    known = _SIZES.get(size)
    if known is None:
        if len(_SIZES) >= _CACHED:
            _SIZES.clear()
        known = _SIZES[size] = Decimal(size)
    return known


@cache
def scale(exponent: int, places: int) -> Scale:
    return Scale(exponent, places)


def exact(mantissa: int, exponent: int, places: int = 0) -> Decimal:
    """mantissa x 10^exponent without trailing zeros past `places`. No decimal context can round it."""
    if isinstance(mantissa, float):
        mantissa = as_integer(mantissa, "a price's mantissa")
    while exponent < -places and mantissa % 10 == 0:
        mantissa //= 10
        exponent += 1
    return Decimal(f"{mantissa}E{exponent}")
