"""Keeps the noise of a binary float out of what a venue's author publishes."""

import sys
from decimal import Decimal

from omm.errors import UsageError


def as_decimal(number: float, what: str) -> Decimal:
    """The decimal that the float was made from. One with more digits than a float can keep is no such thing."""
    made = Decimal(float.__repr__(number))
    if (
        not made.is_finite()
        or len("".join(map(str, made.as_tuple().digits)).rstrip("0")) > sys.float_info.dig
    ):
        raise UsageError(
            f"{what} is the float {number!r}, which is no exact decimal: give an int or a Decimal"
        )
    return Decimal(int(made)) if number.is_integer() else made


def as_integer(number: float, what: str) -> int:
    if not (number.is_integer() and abs(number) < 2**sys.float_info.mant_dig):
        raise UsageError(f"{what} is the float {number!r}, which is no exact whole number: give an int")
    return int(number)
