"""The venue's simulator."""

from omm_trfx.sim.simulator import TrfxSimulator
