"""The venue's simulator."""

from omm_cme.sim.simulator import CmeSimulator
