"""What the venues' simulators share, the network that carries their packets, and the source `sim:VENUE`."""

from omm_sbe.sim.book import Levels, RandomBook
from omm_sbe.sim.network import Faults, multicast_lines, transmit
from omm_sbe.sim.packets import Encoder, Fields, Group, bundle, with_size
from omm_sbe.sim.simulator import SeededSimulator, Simulator
from omm_sbe.sim.source import Simulation
