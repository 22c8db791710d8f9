"""What the venues' simulators share."""

from omm_sbe.sim.network import Faults, Levels, Simulator, multicast_lines, transmit
from omm_sbe.sim.parts import BIDS, RandomBook, bundle
from omm_sbe.sim.source import Simulation

__all__ = [
    "BIDS",
    "Faults",
    "Levels",
    "RandomBook",
    "Simulation",
    "Simulator",
    "bundle",
    "multicast_lines",
    "transmit",
]
