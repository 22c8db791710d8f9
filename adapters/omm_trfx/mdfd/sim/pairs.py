"""The simulator's instruments. Their terms are invented, but of the usual size."""

from decimal import Decimal
from functools import cached_property
from itertools import count

import attrs

from omm_trfx.mdfd.names import AssetClassName, Symbol

CYCLE_MS = 250  # This is the shortest conflation period.
MINIMUM_QUANTITY = 1
CURRENCIES = "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "SEK", "MXN", "CNY", "RUB"
# Each swap tenor has its count, its unit and its rough length in days. The shortest comes first.
SWAP_TENORS = {
    "ON": (1, "ON", 1),
    "TN": (1, "TN", 1),
    "CS": (1, "CS", 2),
    "SN": (1, "SN", 1),
    "3D": (3, "D", 3),
    "SW": (1, "SW", 7),
    "2W": (2, "W", 14),
    "1M": (1, "M", 30),
    "IM1": (1, "IM", 45),
    "2M": (2, "M", 61),
    "3M": (3, "M", 91),
    "IM2": (2, "IM", 136),
    "6M": (6, "M", 182),
    "1Y": (1, "Y", 365),
}


@attrs.frozen
class Pair:
    """One instrument. Prices are counted in ticks, and amounts in millions. A swap's price is its forward points."""

    id: int
    base: str
    terms: str
    middle: int
    places: int
    depth: int
    threshold: int
    standard: int | None
    regular: int
    tenor: str | None = None
    restriction: str | None = None

    @cached_property
    def symbol(self) -> Symbol:
        return Symbol.of_pair(self.base, self.terms, restriction=self.restriction, tenor=self.tenor)

    @cached_property
    def name(self) -> str:
        return str(self.symbol)

    @property
    def fix_symbol(self) -> str:
        pair = f"{self.base}/{self.terms}".lower()
        return " ".join(filter(None, (pair, self.restriction, self.tenor)))

    @property
    def is_swap(self) -> bool:
        return self.symbol.asset_class is AssetClassName.FORWARD_SWAP

    @property
    def conflation_ms(self) -> int:
        return 4 * CYCLE_MS if self.is_swap else CYCLE_MS

    @property
    def worst_price_ticks(self) -> int:
        return self.threshold // 2

    def price(self, ticks: int) -> Decimal:
        return Decimal(f"{ticks}E-{self.places}")


def _pairs() -> tuple[Pair, ...]:
    ids = count(1)
    spot = (
        Pair(next(ids), "EUR", "USD", 10982, 4, 5, 6, 20, 25),
        Pair(next(ids), "GBP", "USD", 12889, 4, 5, 5, 15, 20),
        Pair(next(ids), "USD", "JPY", 14950, 2, 3, 8, 20, 25),
        Pair(next(ids), "AUD", "USD", 6356, 4, 3, 20, 20, 35),
        Pair(next(ids), "USD", "CAD", 13650, 4, 5, 10, 10, 20),
        Pair(next(ids), "USD", "CHF", 9012, 4, 3, 6, 10, 20),
        Pair(next(ids), "NZD", "USD", 5871, 4, 3, 6, 5, 10),
        Pair(next(ids), "EUR", "GBP", 8531, 4, 5, 6, 10, 20),
        Pair(next(ids), "EUR", "JPY", 16418, 2, 3, 6, 10, 15),
        Pair(next(ids), "EUR", "SEK", 11425, 3, 1, 6, None, 10),
        Pair(next(ids), "USD", "MXN", 18310, 3, 1, 6, MINIMUM_QUANTITY, 10),
        Pair(next(ids), "USD", "CNY", 7214, 3, 3, 6, 5, 10, restriction="DOM"),
        Pair(next(ids), "USD", "CNY", 7236, 3, 3, 6, 5, 10, restriction="OFF"),
        Pair(next(ids), "USD", "RUB", 9140, 2, 3, 6, 5, 10, tenor="T"),
        Pair(next(ids), "USD", "RUB", 9143, 2, 3, 6, 5, 10, tenor="TOM"),
    )
    swaps = (
        Pair(next(ids), pair.base, pair.terms, a_day * days, 2, 1, 6, None, 50, tenor)
        for pair, a_day in zip(spot, (48, 3, -170, 9, -35), strict=False)
        for tenor, (_, _, days) in SWAP_TENORS.items()
    )
    return *spot, *swaps


PAIRS = _pairs()
