"""The public part of the kit, for an adapter in a package of its own."""

from omm.provider.adapter import Options
from omm_sbe.adapter import SbeAdapter
from omm_sbe.codec.plans import Reader
from omm_sbe.codec.writer import Writer
from omm_sbe.feed.handler import Handler, Timing
from omm_sbe.feed.sequencer import Sequencer
from omm_sbe.feed.watchdog import Watchdog
from omm_sbe.market.book import scale
from omm_sbe.market.fields import values
from omm_sbe.market.listing import Listing
from omm_sbe.market.services import Market, one_service
from omm_sbe.schema.loading import load_schema
from omm_sbe.schema.model import DecodeError

__all__ = [
    "DecodeError",
    "Handler",
    "Listing",
    "Market",
    "Options",
    "Reader",
    "SbeAdapter",
    "Sequencer",
    "Timing",
    "Watchdog",
    "Writer",
    "load_schema",
    "one_service",
    "scale",
    "values",
]
