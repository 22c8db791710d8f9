"""The public part of the kit, for an adapter in a package of its own."""

from omm.provider import Options
from omm_sbe.adapter import SbeAdapter
from omm_sbe.codec import Reader, Writer
from omm_sbe.feed import Handler, Sequencer, Timing, Watchdog
from omm_sbe.market import Listing, Market, one_service, scale, values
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
