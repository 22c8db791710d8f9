"""Turns a venue's integer prices into exact decimals, and keeps the noise of binary floats out of them."""

import sys
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple, TypeVar

from omm.errors import UsageError

N = TypeVar("N", int, int | None)


class Scale(NamedTuple):
    """How the mantissas of one instrument become decimals. `scale` makes one."""

    exponent: int
    places: int

    def price(self, mantissa: int | None) -> Decimal | None:
        """Return the price that the mantissa stands for, or None for None."""
        return None if mantissa is None else price_and_text(mantissa, self)[0]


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
def price_and_text(mantissa: int, on: Scale) -> tuple[Decimal, bytes]:
    """Return a price, and its digits as they appear in the key of a level."""
    price = exact(mantissa, on.exponent, on.places)
    return price, f"{price:f}".encode()


def as_decimal(number: float, what: str) -> Decimal:
    """Return the decimal that the float was made from. A float with more digits than that is refused."""
    made = Decimal(float.__repr__(number))
    digits = "".join(map(str, made.as_tuple().digits)).rstrip("0")
    if not made.is_finite() or len(digits) > sys.float_info.dig:
        raise UsageError(
            f"{what} is the float {number!r}, which is no exact decimal: give an int or a Decimal"
        )
    return Decimal(int(made)) if number.is_integer() else made


def as_integer(number: N | float, what: str) -> N:
    """Return the number as an int. A float is refused unless it is exactly a whole number."""
    if not isinstance(number, float):
        return number
    if not (number.is_integer() and abs(number) < 2**sys.float_info.mant_dig):
        raise UsageError(f"{what} is the float {number!r}, which is no exact whole number: give an int")
    return int(number)
