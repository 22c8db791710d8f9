"""The hub, by its earlier name."""

from omm.provider.hub import Hub as Provider

__all__ = ["Provider"]
