"""Finds the installed adapters."""

import inspect
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

from omm.errors import SourceError
from omm.provider.adapter import Adapter


def find_adapter(venue: str) -> Adapter:
    """The adapter of a venue that sends packets."""
    adapter: Adapter = _load(venue)
    if inspect.isfunction(adapter):
        raise SourceError(f"{venue} has no packets to read or send")
    return adapter


def find_function(venue: str) -> Callable[..., Any] | None:
    """The venue's adapter, if it is a function that makes an `omm.Provider`."""
    found = _load(venue)
    return found if inspect.isfunction(found) else None


def _load(venue: str) -> Any:
    for entry in entry_points(group="omm.adapters", name=venue):
        return entry.load()
    raise SourceError(f"unknown venue {venue!r}; the venues are {', '.join(venues())}")


def venues() -> list[str]:
    return sorted(entry_points(group="omm.adapters").names)
