"""The venue's simulator."""

from omm_smallx.sim.simulator import SmallxSimulator
