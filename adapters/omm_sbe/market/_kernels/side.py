"""The reference of one side of a price-level book, which remembers what has changed since it was last published."""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from omm_sbe.market.prices import as_decimal, as_integer

# The size of a level, and its number of orders if the venue gives that.
Quantity = tuple[int | Decimal, int | None]
# The fields of a `PriceLevel`. A plain tuple is quicker to make and to unpack.
LevelFields = tuple[int, int | Decimal, int | None]
_new_record = tuple.__new__  # It takes half the time of a named tuple's constructor.


class PriceLevel(NamedTuple):
    """All that rests at one price, which is a mantissa."""

    price: int
    size: int | Decimal
    orders: int | None


class Side:
    """The bids or the asks of a `Listing`. Iterating gives the levels, best first.

    A price is an integer mantissa, and a size is an `int` or a `Decimal`. `orders` is the number of orders at a
    price, or None if the venue does not give it.
    """

    def __init__(self, descends: bool) -> None:
        # Whether the highest price is the best. That is so for the bids, unless the book is inverted.
        self.descends = descends
        self._levels: dict[int, LevelFields] = {}
        # Up to tens of thousands of levels, one move of a list's memory beats the many steps of a tree.
        self._ascending: list[int] = []
        # For each price that has changed, the level that subscribers have there.
        self._published: dict[int, LevelFields | None] = {}

    def __len__(self) -> int:
        return len(self._levels)

    def __iter__(self) -> Iterator[PriceLevel]:
        prices = reversed(self._ascending) if self.descends else self._ascending
        return (_new_record(PriceLevel, self._levels[price]) for price in prices)

    def get(self, price: int) -> Quantity | None:
        """Return the size and the number of orders at this price, or None if it has no level."""
        level = self._levels.get(price)
        return None if level is None else level[1:]

    def quantities(self) -> dict[int, Quantity]:
        """Return every level as `{price: (size, orders)}`."""
        return {price: (size, orders) for price, size, orders in self}

    def best(self) -> PriceLevel | None:
        """Return the best level, or None if the side is empty."""
        return _named(self._levels[self._ascending[-1 if self.descends else 0]]) if self._levels else None

    def worst(self) -> PriceLevel | None:
        """Return the worst level, or None if the side is empty."""
        return _named(self._levels[self._ascending[0 if self.descends else -1]]) if self._levels else None

    def put(self, price: int, size: int | Decimal | float, orders: int | None) -> None:
        """Add a level, or change the one at this price."""
        if (
            type(price) is not int
            or type(size) is not int
            or (orders is not None and type(orders) is not int)
        ):
            price, size, orders = exact_level(price, size, orders)
        old = self._levels.get(price)
        self._published.setdefault(price, old)
        self._levels[price] = price, size, orders
        if old is None:
            insort(self._ascending, price)

    def remove(self, price: int) -> None:
        """Remove the level at this price, if there is one."""
        price = price if type(price) is int else as_integer(price, "a price's mantissa")
        self._replace(price, self._levels.get(price), None)

    def add_orders(self, price: int, size: int | Decimal, orders: int) -> None:
        """Add orders to the level at this price. Negative numbers take them away."""
        level = self._levels.get(price)
        if level is not None:
            size, orders = level[1] + size, (level[2] or 0) + orders
            if orders:  # Most orders come to a level that stays, or leave one.
                self._published.setdefault(price, level)
                self._levels[price] = price, size, orders
                return
        self._replace(price, level, (price, size, orders) if orders else None)

    def replace(self, levels: Mapping[int, Quantity]) -> None:
        """Make the side hold exactly these levels, given as `{price: (size, orders)}`."""
        self.set_levels(exact_level(price, *quantity) for price, quantity in levels.items())

    def set_levels(self, levels: Iterable[PriceLevel]) -> None:
        """Like `replace`, for levels that have no floats. This is not part of the API."""
        old, new = self._levels, {level.price: level for level in levels}
        for price in [price for price in self._ascending if price not in new]:
            self._set(price, None)
        for price, level in new.items():
            if old.get(price) != level:
                self._set(price, level)

    def take_changes(self) -> list[tuple[PriceLevel | None, PriceLevel | None]]:
        """Return the old and the new level of each net change since the last call. This is not part of the API."""
        return [(_named(old), _named(new)) for old, new in self.take_fields()]

    def take_fields(self) -> list[tuple[LevelFields | None, LevelFields | None]]:
        """Like `take_changes`, with plain tuples. Only the reference has this. This is not part of the API."""
        if not self._published:
            return []
        changes, published, self._published = [], self._published, {}
        for price, old in published.items():
            if (new := self._levels.get(price)) != old:
                changes.append((old, new))
        return changes

    def undo(self) -> None:
        """Take back the changes that have not been published."""
        for price, level in list(self._published.items()):
            self._set(price, level)
        self._published.clear()

    def _set(self, price: int, level: LevelFields | None) -> None:
        self._replace(price, self._levels.get(price), level)

    def _replace(self, price: int, old: LevelFields | None, level: LevelFields | None) -> None:
        if price not in self._published:
            self._published[price] = old
        if level is not None:
            self._levels[price] = level
            if old is None:
                insort(self._ascending, price)
        elif old is not None:
            del self._levels[price], self._ascending[bisect_left(self._ascending, price)]


def _named(level: LevelFields | None) -> PriceLevel | None:
    return None if level is None else _new_record(PriceLevel, level)


def exact_level(price: int, size: int | Decimal | float, orders: int | None) -> PriceLevel:
    size = as_decimal(size, "a size") if isinstance(size, float) else size
    return PriceLevel(as_integer(price, "a price's mantissa"), size, as_integer(orders, "a number of orders"))
