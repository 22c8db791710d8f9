"""Recovers books from a venue's loop of snapshots, after a late join, a gap or a contradiction."""

from omm_sbe.recovery.channel import Recovery
from omm_sbe.recovery.instrument import Change, Contradiction, Instrument
from omm_sbe.recovery.run import Run, Snapshot
from omm_sbe.recovery.states import TRANSITIONS, RecoveryEvent, RecoveryState

__all__ = [
    "TRANSITIONS",
    "Change",
    "Contradiction",
    "Instrument",
    "Recovery",
    "RecoveryEvent",
    "RecoveryState",
    "Run",
    "Snapshot",
]
