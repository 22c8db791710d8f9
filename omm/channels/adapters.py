"""Finds the installed adapters."""

import inspect
import sys
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from omm.errors import SourceError
from omm.provider import Adapter


def find_adapter(venue: str) -> Adapter:
    """The adapter of a venue that sends packets."""
    adapter: Adapter = load_adapter(venue)
    if inspect.isfunction(adapter):
        raise SourceError(f"{venue} has no packets to read or send")
    return adapter


def load_adapter(venue: str) -> Any:
    """The venue's `Adapter`, or its function that makes an `omm.Provider`."""
    return _entry_point(venue, tuple(sys.path)).load()


@lru_cache(maxsize=32)
def _entry_point(venue: str, _search_path: tuple[str, ...]) -> EntryPoint:
    """Kept, because finding one reads a file of every installed package."""
    for entry in entry_points(group="omm.adapters", name=venue):
        return entry
    raise SourceError(f"unknown venue {venue!r}; the venues are {', '.join(venues())}")


def venues() -> list[str]:
    return sorted(entry_points(group="omm.adapters").names)


def packet_venues() -> list[str]:
    """The venues that send packets, and so can be in a feeds file."""
    return [venue for venue in venues() if not inspect.isfunction(load_adapter(venue))]
