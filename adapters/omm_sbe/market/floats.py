"""Keeps the noise of a binary float out of what an adapter publishes."""

import sys
from decimal import Decimal

from omm.errors import UsageError


def as_decimal(number: float, what: str) -> Decimal:
    """Return the decimal that the float was made from. A float with more digits than that is refused."""
    made = Decimal(float.__repr__(number))
    digits = "".join(map(str, made.as_tuple().digits)).rstrip("0")
    if not made.is_finite() or len(digits) > sys.float_info.dig:
        raise UsageError(
            f"{what} is the float {number!r}, which is no exact decimal: give an int or a Decimal"
        )
    return Decimal(int(made)) if number.is_integer() else made


def as_integer(number: int | float, what: str) -> int:
    """Return the number as an int. A float is refused unless it is exactly a whole number."""
    if not isinstance(number, float):
        return number
    if not (number.is_integer() and abs(number) < 2**sys.float_info.mant_dig):
        raise UsageError(f"{what} is the float {number!r}, which is no exact whole number: give an int")
    return int(number)
