"""Turns a venue's integer prices into exact decimals."""

from decimal import Decimal
from functools import cache, lru_cache

from omm_sbe.market.floats import as_integer


class Scale:
    """How the mantissas of one instrument become decimals. `scale` makes one."""

    def __init__(self, exponent: int, places: int) -> None:
        self._exponent = exponent
        self._places = places

    def price(self, mantissa: int | None) -> Decimal | None:
        """Return the price that the mantissa stands for, or None for None."""
        return None if mantissa is None else self.price_and_text(mantissa)[0]

    def price_and_text(self, mantissa: int) -> tuple[Decimal, bytes]:
        """Return the price, and its digits as they appear in the key of a level. This is not part of the API."""
        return _price_and_text(mantissa, self._exponent, self._places)


@cache
def scale(exponent: int, places: int) -> Scale:
    """Return the scale on which a mantissa `m` is the price `m * 10**exponent`.

    A price has `places` decimals, or more if it needs them. `scale(-3, 2).price(1100)` is `Decimal("1.10")`.
    """
    return Scale(exponent, places)


def exact(mantissa: int, exponent: int, places: int = 0) -> Decimal:
    """Return `mantissa * 10**exponent` with no trailing zeros past `places`. No decimal context can round it."""
    mantissa = as_integer(mantissa, "a price's mantissa")
    while exponent < -places and mantissa % 10 == 0:
        mantissa //= 10
        exponent += 1
    return Decimal(f"{mantissa}E{exponent}")


@lru_cache(maxsize=50_000)
def _price_and_text(mantissa: int, exponent: int, places: int) -> tuple[Decimal, bytes]:
    price = exact(mantissa, exponent, places)
    return price, f"{price:f}".encode()
