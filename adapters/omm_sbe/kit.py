"""The public part of the kit, for an adapter in a package of its own. docs/reference/kit.md explains it."""

from omm.provider import Options
from omm_sbe.adapter import SbeAdapter
from omm_sbe.codec import Reader, Writer
from omm_sbe.feed import Handler, Sequencer, Timing, Watchdog
from omm_sbe.market import Listing, Market, Scale, Side, last_trade, one_service, scale, values
from omm_sbe.recovery import Contradiction, Instrument, Recovery, RecoveryState, Run, Snapshot
from omm_sbe.schema import DecodeError, load_schema

__all__ = [
    "Contradiction",
    "DecodeError",
    "Handler",
    "Instrument",
    "Listing",
    "Market",
    "Options",
    "Reader",
    "Recovery",
    "RecoveryState",
    "Run",
    "SbeAdapter",
    "Scale",
    "Sequencer",
    "Side",
    "Snapshot",
    "Timing",
    "Watchdog",
    "Writer",
    "last_trade",
    "load_schema",
    "one_service",
    "scale",
    "values",
]
