"""Moved."""

from omm_sbe.commands.schema import schema

__all__ = ["schema"]
