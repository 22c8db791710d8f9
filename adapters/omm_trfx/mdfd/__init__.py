"""Matching Data Feed Direct for consumers, and a simulator of its server. The names below are the whole API."""

from omm_trfx.mdfd.book import BookImage, MatchingBook, Trade
from omm_trfx.mdfd.catalog import Catalog, load_catalog, load_catalog_async
from omm_trfx.mdfd.models import (
    AssetClass,
    Configuration,
    Currency,
    Display,
    DisplayGroup,
    Instrument,
    MarketGroup,
    Presentation,
    Tenor,
    TipDelay,
)
from omm_trfx.mdfd.names import PRICE_SERVICE, SYMBOL_SERVICE, AssetClassName, Model, Symbol
from omm_trfx.mdfd.pricing import PriceLevel, regular_level, worst_price
from omm_trfx.mdfd.regions import NewestBook
from omm_trfx.mdfd.sim.access import DEMO_TOKEN
from omm_trfx.mdfd.sim.server import Simulator
from omm_trfx.mdfd.tokens import login

__all__ = [
    "DEMO_TOKEN",
    "PRICE_SERVICE",
    "SYMBOL_SERVICE",
    "AssetClass",
    "AssetClassName",
    "BookImage",
    "Catalog",
    "Configuration",
    "Currency",
    "Display",
    "DisplayGroup",
    "Instrument",
    "MarketGroup",
    "MatchingBook",
    "Model",
    "NewestBook",
    "Presentation",
    "PriceLevel",
    "Simulator",
    "Symbol",
    "Tenor",
    "TipDelay",
    "Trade",
    "load_catalog",
    "load_catalog_async",
    "login",
    "regular_level",
    "worst_price",
]
