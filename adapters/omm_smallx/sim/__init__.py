"""The venue's simulator."""

from omm_smallx.sim.simulator import SmallxSimulator

__all__ = ["SmallxSimulator"]
