"""Turns the datagrams of a feed's lines into one ordered stream, and recovers from its gaps."""

from omm_sbe.datagram import MILLISECOND, SECOND
from omm_sbe.feed.handler import (
    LATEST,
    MAX_LINES,
    NEVER,
    RETRANSMIT,
    Handler,
    LineStats,
    Timer,
    Timing,
)
from omm_sbe.feed.sequencer import JOINED, MAX_HELD, Sequencer, begin_again
from omm_sbe.feed.slower_lines import Locate, Place, oldest_first
from omm_sbe.feed.watchdog import Watchdog

__all__ = [
    "JOINED",
    "LATEST",
    "MAX_HELD",
    "MAX_LINES",
    "MILLISECOND",
    "NEVER",
    "RETRANSMIT",
    "SECOND",
    "Handler",
    "LineStats",
    "Locate",
    "Place",
    "Sequencer",
    "Timer",
    "Timing",
    "Watchdog",
    "begin_again",
    "oldest_first",
]
