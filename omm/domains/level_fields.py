"""A price level as an adapter publishes it: a field list that a book can take in without making its fields."""

from decimal import Decimal
from typing import Any

from omm.dictionary import Dictionary
from omm.model.fields import FieldList, numbered_field_list
from omm.model.slots import FieldSlots

ORDER_PRC, ORDER_SIDE, ORDER_SIZE, NO_ORD = 3427, 3428, 3429, 3430


class LevelSlots(FieldSlots):
    __slots__ = ("_all", "_orders", "_price", "_rank", "_side", "_size")


class LevelFields(LevelSlots, FieldList):
    __slots__ = ()
    stands_for = FieldList
    _all: dict[int, Any] | None
    _orders: int | None
    _price: Decimal
    _rank: Decimal
    _side: int
    _size: Decimal

    @property
    def _values(self) -> dict[int, Any]:  # type: ignore[override]
        values = self._all
        if values is None:
            values = {ORDER_PRC: self._price, ORDER_SIDE: self._side, ORDER_SIZE: self._size}
            if self._orders is not None:
                values[NO_ORD] = self._orders
            self._all = values
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        return numbered_field_list, (self._values, self._dictionary, None)


_LevelFields = LevelFields  # Compiled code knows this name to be a class, and so makes one directly.


def level_fields(
    dictionary: Dictionary, side: int, price: Decimal, rank: Decimal, size: Decimal, orders: int | None
) -> LevelFields:
    """`rank` is the very price of an ask, and the negated price of a bid."""
    made = _LevelFields.__new__(_LevelFields)
    made._dictionary = dictionary
    made._side = side
    made._price = price
    made._rank = rank
    made._size = size
    made._orders = orders
    made._all = None
    return made
