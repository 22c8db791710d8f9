"""The two services of a market data group, named and laid out as Matching Data Feed Direct has them."""

from collections import Counter
from typing import NamedTuple

from omm.model import Domain, Qos, Rate
from omm.provider import Registry
from omm_sbe.market import Market, Row, Table, Values
from omm_trfx import protocol

SERVICE = "TRFX"  # The names of a group's two services begin with this.
# Each pair has its own interval, and this is the only rate that needs no figure.
_CONFLATED = (Qos(rate=Rate.JIT_CONFLATED),)
_CURRENCY_DATA = 175
_VENDOR = "Thomson Reuters"


class _AssetClass(NamedTuple):
    names: Table
    depths: Table
    reference: Table


class TrfxMarket(Market):
    """No other group shares its pairs, ids or books (section 3.1)."""

    def __init__(self, registry: Registry, service: str = SERVICE) -> None:
        # A consumer finds the prices that belong to a list by their common vendor.
        vendor = _VENDOR if service == SERVICE else f"{_VENDOR} ({service})"
        price_domains = Domain.MARKET_PRICE, Domain.MARKET_BY_PRICE
        list_domains = Domain.SYMBOL_LIST, Domain.REFERENCE_DATA, _CURRENCY_DATA
        prices = registry.add_service(f"{service}_MDFD_Standard", vendor, price_domains, qos=_CONFLATED)
        lists = registry.add_service(f"{service}_MDFD_Symbols", vendor, list_domains, "*")
        super().__init__(registry, prices, lists)
        spot = self._add_class("FX_SPOT")
        swaps = self._add_class("FX_FORWARD_SWAP", "FX_FOWARD_SWAP")  # The guide has both spellings.
        self._classes = {protocol.SPOT: spot, protocol.FORWARD: swaps, protocol.SWAP: swaps}
        self._currencies = self.add_table(_CURRENCY_DATA, "*")
        self._currencies_by_symbol: dict[str, set[int]] = {}
        self._currency_uses: Counter[int] = Counter()

    def class_rows(
        self, security_type: int, name: str, depth: Values, reference: tuple[int, Values]
    ) -> list[Row]:
        """Return an instrument's entries in the lists of its asset class (Matching guide, 4.2.4 and 4.3.1)."""
        tables = self._classes.get(security_type)
        if tables is None:
            return []
        return [
            Row(tables.names, name, {}),
            Row(tables.depths, name, depth),
            Row(tables.reference, *reference),
        ]

    def set_currencies(self, symbol: str, rows: dict[int, Values]) -> None:
        """Say which currencies a pair has now. Each is listed for as long as any pair has it."""
        for key, row in rows.items():
            self._currency_uses[key] += 1
            self._currencies.put(key, row)
        for key in self._currencies_by_symbol.pop(symbol, ()):
            self._currency_uses[key] -= 1
            if not self._currency_uses[key]:
                self._currencies.delete(key)
        if rows:
            self._currencies_by_symbol[symbol] = set(rows)

    def _add_class(self, *names: str) -> _AssetClass:
        return _AssetClass(
            self.add_table(Domain.SYMBOL_LIST, *names),
            self.add_table(Domain.SYMBOL_LIST, *(f"{name}:{self.prices.service.name}" for name in names)),
            self.add_table(Domain.REFERENCE_DATA, *names),
        )
