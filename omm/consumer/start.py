"""Settings, by its earlier place."""

from omm.consumer.settings import Settings

__all__ = ["Settings"]
