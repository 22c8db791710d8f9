"""A price-level book in integer mantissas, which remembers what has changed since it was last published."""

from bisect import bisect_left, insort
from collections.abc import Mapping
from decimal import Decimal
from functools import cache

Quantity = tuple[int, int | None]  # a level's size, and its number of orders if the venue gives that
Spelling = tuple[Decimal, bytes, bytes, Decimal]
_CACHED = 20_000  # prices of one scale, or sizes
_SIZES: dict[int, Decimal] = {}


class Side:
    __slots__ = ("before", "is_bid", "levels", "prices")

    def __init__(self, is_bid: bool) -> None:
        self.is_bid = is_bid
        self.levels: dict[int, Quantity] = {}
        # Ascending. Up to tens of thousands of levels, a list's one memory move beats a tree's many steps.
        self.prices: list[int] = []
        self.before: dict[int, Quantity | None] = {}  # what each changed level was

    def put(self, price: int, quantity: Quantity) -> None:
        old = self.levels.get(price)
        if price not in self.before:
            self.before[price] = old
        if old is None:
            insort(self.prices, price)
        self.levels[price] = quantity

    def remove(self, price: int) -> None:
        old = self.levels.pop(price)
        if price not in self.before:
            self.before[price] = old
        del self.prices[bisect_left(self.prices, price)]

    def replace(self, levels: Mapping[int, Quantity]) -> None:
        for price in self.levels.keys() - levels.keys():
            self.remove(price)
        mine = self.levels
        for price, quantity in levels.items():
            if mine.get(price) != quantity:
                self.put(price, quantity)

    def trim(self, depth: int) -> None:
        while len(self.prices) > depth:
            self.remove(self.prices[0 if self.is_bid else -1])

    def is_beyond(self, price: int) -> bool:
        """Whether the price is worse than every level."""
        return not self.prices or (price < self.prices[0] if self.is_bid else price > self.prices[-1])

    def best(self) -> tuple[int, int, int | None] | None:
        if not self.prices:
            return None
        price = self.prices[-1 if self.is_bid else 0]
        return price, *self.levels[price]

    def best_first(self) -> list[int]:
        return self.prices[::-1] if self.is_bid else self.prices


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
    while exponent < -places and mantissa % 10 == 0:
        mantissa //= 10
        exponent += 1
    return Decimal(f"{mantissa}E{exponent}")
