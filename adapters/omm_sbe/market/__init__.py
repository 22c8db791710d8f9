"""Keeps books, and publishes instruments as OMM items."""

from omm_sbe.market.book import Quantity, Scale, Side, decimal_size, exact, scale
from omm_sbe.market.fields import DAY, DICTIONARY, Values, currency, date_of, last_trade, values
from omm_sbe.market.listing import ASK_SIDE, BID_SIDE, WAITING, Listing
from omm_sbe.market.services import MAX_INSTRUMENTS, Market, Row, one_service
from omm_sbe.market.table import Table

__all__ = [
    "ASK_SIDE",
    "BID_SIDE",
    "DAY",
    "DICTIONARY",
    "MAX_INSTRUMENTS",
    "WAITING",
    "Listing",
    "Market",
    "Quantity",
    "Row",
    "Scale",
    "Side",
    "Table",
    "Values",
    "currency",
    "date_of",
    "decimal_size",
    "exact",
    "last_trade",
    "one_service",
    "scale",
    "values",
]
