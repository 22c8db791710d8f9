"""Moved."""

from omm_sbe.commands.sim import sim

__all__ = ["sim"]
