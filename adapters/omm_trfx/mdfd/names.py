"""The names of services, models, asset classes and instruments (Matching guide, chapter 4)."""

import re
from enum import IntEnum, StrEnum
from typing import Self

import attrs

import omm

PRICE_SERVICE, SYMBOL_SERVICE = "TRFX_MDFD_Standard", "TRFX_MDFD_Symbols"
CONFIGURATION_ITEM, EVERYTHING = "PV6", "*"

# No currency is called DOM, OFF or TOM, which is what makes a name with one currency unambiguous.
_CURRENCY = "(?!DOM|OFF|TOM)[A-Z]{3}"
_RESTRICTION = "DOM|OFF"
_TENOR = "T|TOM|ON|TN|CS|SN|SW|IM[12]|[1-9][0-9]*[DWMY]"
_TCID = "[A-Z0-9]+"
_SYMBOL = re.compile(f"({_CURRENCY})({_CURRENCY})?({_RESTRICTION})?({_TENOR})?=({_TCID})?")
_SPOT_TENORS = None, "T", "TOM"


class Model(IntEnum):
    """The domains that are Matching's own."""

    REFERENCE = 147
    CONFIGURATION = 148
    PRESENTATION = 149
    CURRENCY = 175


class AssetClassName(StrEnum):
    """The item name of an asset class's symbol list and of its reference data."""

    SPOT = "FX_SPOT"
    FORWARD_SWAP = "FX_FORWARD_SWAP"

    @classmethod
    def parse(cls, name: str) -> Self:
        """Read either spelling of a name, with or without a service after a colon."""
        for member in cls:
            if isinstance(name, str) and name.partition(":")[0] in member.spellings:
                return member
        raise omm.UsageError(f"{name!r} is no asset class; choose from {', '.join(cls)}")

    @property
    def spellings(self) -> tuple[str, ...]:
        """Every name that a server may have for this class. The guide also writes `FX_FOWARD_SWAP`."""
        return (self.value, "FX_FOWARD_SWAP") if self is AssetClassName.FORWARD_SWAP else (self.value,)

    def with_service(self, service: str = PRICE_SERVICE) -> str:
        """Return the name of the symbol list that has each instrument's `BOOK_DEPTH`."""
        return f"{self.value}:{service}"


def _check(value: object, pattern: str, what: str) -> None:
    if not isinstance(value, str) or not re.fullmatch(pattern, value):
        raise omm.UsageError(f"{what}, not {value!r}")


def check_tcid(tcid: object) -> None:
    _check(tcid, _TCID, "a TCID is capital letters and digits, such as ABCD")


@attrs.frozen
class Symbol:
    """An item name in its parts. `str` gives the name. One currency means that the other is USD, on either side."""

    currencies: tuple[str, ...]
    restriction: str | None = None
    tenor: str | None = None
    tcid: str | None = None

    def __attrs_post_init__(self) -> None:
        codes = self.currencies
        if not isinstance(codes, tuple) or len(codes) not in (1, 2):
            raise omm.UsageError(f"a symbol has a tuple of one or two currencies, not {codes!r}")
        for code in codes:
            _check(code, _CURRENCY, "a currency is its ISO code in capitals")
        if codes[0] == (*codes, "USD")[1]:
            raise omm.UsageError(f"a pair cannot have {codes[0]} on both sides")
        if self.restriction is not None:
            _check(self.restriction, _RESTRICTION, "a restriction is DOM or OFF")
        if self.tenor is not None:
            _check(self.tenor, _TENOR, "a tenor is T, TOM, ON, TN, CS, SN, SW, IM1, IM2 or such as 3M")
        if self.tcid is not None:
            check_tcid(self.tcid)

    @classmethod
    def parse(cls, name: str) -> Self:
        match = _SYMBOL.fullmatch(name) if isinstance(name, str) else None
        if match is None:
            raise omm.UsageError(
                f"{name!r} is no Matching symbol: write CCY[CCY][DOM|OFF][TENOR]=[TCID] in capitals, as GBP1M="
            )
        first, second, restriction, tenor, tcid = match.groups()
        return cls((first, second) if second else (first,), restriction, tenor, tcid)

    @classmethod
    def of_pair(
        cls,
        base: str,
        terms: str,
        *,
        restriction: str | None = None,
        tenor: str | None = None,
        tcid: str | None = None,
    ) -> Self:
        """Return the symbol of a pair, which leaves USD out."""
        codes = (terms,) if base == "USD" else (base,) if terms == "USD" else (base, terms)
        return cls(codes, restriction, tenor, tcid)

    @property
    def asset_class(self) -> AssetClassName:
        return AssetClassName.SPOT if self.tenor in _SPOT_TENORS else AssetClassName.FORWARD_SWAP

    def screened(self, tcid: str | None) -> Self:
        """Return the same instrument screened for this TCID, or unscreened if that is None."""
        return attrs.evolve(self, tcid=tcid)

    def __str__(self) -> str:
        return f"{''.join(self.currencies)}{self.restriction or ''}{self.tenor or ''}={self.tcid or ''}"
