"""Recovers books from a venue's loop of snapshots, after a late join, a gap or a contradiction."""

from omm_sbe.recovery.instrument import Contradiction, Instrument, Recovery
from omm_sbe.recovery.run import Run, Snapshot
from omm_sbe.recovery.states import RecoveryEvent, RecoveryState
