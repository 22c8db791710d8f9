"""Keeps books, and publishes instruments as OMM items."""

from omm_sbe.market._kernels import (
    ABSENT,
    FeedPlan,
    Lane,
    MessagePlan,
    Order,
    OrderChange,
    Orders,
    PriceLevel,
    Quantity,
    Side,
    SteadyState,
    Track,
    quote_time,
)
from omm_sbe.market.book import WAITING, PriceBook
from omm_sbe.market.fields import (
    DAY,
    DICTIONARY,
    Values,
    blank,
    currency,
    date_and_time,
    date_of,
    field_list,
    values,
)
from omm_sbe.market.listing import DeferredListing, Listing, last_trade
from omm_sbe.market.prices import Scale, exact, scale
from omm_sbe.market.services import MAX_INSTRUMENTS, Market, Row, Table, one_service
