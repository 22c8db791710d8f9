"""The public part of the kit, for an adapter in a package of its own. docs/own-venue.md describes each name."""

from omm.provider.adapter import Options
from omm_sbe.adapter import SbeAdapter
from omm_sbe.book import scale
from omm_sbe.fields import values
from omm_sbe.handler import Handler, Timing
from omm_sbe.listing import Listing
from omm_sbe.market import Market, one_service
from omm_sbe.plans import Reader
from omm_sbe.schema import DecodeError
from omm_sbe.schema_xml import load_schema
from omm_sbe.sequencer import Sequencer
from omm_sbe.watchdog import Watchdog
from omm_sbe.writer import Writer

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
