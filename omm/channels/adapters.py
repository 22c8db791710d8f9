"""Finds the installed adapters."""

import inspect
from importlib.metadata import entry_points
from typing import Any

from omm.errors import SourceError
from omm.provider.adapter import Adapter


def find_adapter(venue: str) -> Adapter:
    """The adapter of a venue that sends packets."""
    adapter: Adapter = load_adapter(venue)
    if inspect.isfunction(adapter):
        raise SourceError(f"{venue} has no packets to read or send")
    return adapter


def load_adapter(venue: str) -> Any:
    """The venue's `Adapter`, or its function that makes an `omm.Provider`."""
    for entry in entry_points(group="omm.adapters", name=venue):
        return entry.load()
    raise SourceError(f"unknown venue {venue!r}; the venues are {', '.join(venues())}")


def venues() -> list[str]:
    return sorted(entry_points(group="omm.adapters").names)
