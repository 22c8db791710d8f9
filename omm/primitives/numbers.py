"""Reals and enumerated values."""

from decimal import Decimal
from typing import Self


def real_of(value: float) -> Decimal:
    """Return the decimal that a float stands for: 0.29 and not 0.28999..., and 0.3 for the sum of 0.1 and 0.2.

    That is the shortest decimal that gives the float back, unless a much shorter one is nearly the same. A float
    that no short decimal stands for, such as 1 / 3, is rounded to the 14 places that a Real can have.
    """
    shortest = Decimal(float.__repr__(value))
    if len(shortest.as_tuple().digits) <= 12 or value.is_integer():
        return shortest
    # A float always holds 15 digits.
    near = Decimal(format(value, ".15g"))
    if len(near.as_tuple().digits) <= 12:
        return near
    # Adding 0.0 takes the sign off a negative zero.
    return Decimal(float.__repr__(round(value, 14) + 0.0))


class EnumValue(int):
    """The value of an enum field: an `int` with the `display` and the `meaning` that the dictionary gives it.

    `display` keeps the dictionary's padding, and is `None` for a value that the dictionary lacks. `str()` gives the
    display without its padding, or else the number.
    """

    display: str | None
    meaning: str

    def __new__(cls, number: int, display: str | None = None, meaning: str = "") -> Self:
        self = super().__new__(cls, number)
        self.display = display
        self.meaning = meaning
        return self

    @property
    def number(self) -> int:
        """The value as a plain `int`."""
        return int(self)

    def __str__(self) -> str:
        return str(int(self)) if self.display is None else self.display.strip()

    def __repr__(self) -> str:
        return f"EnumValue({int(self)}, {self.display!r})"
