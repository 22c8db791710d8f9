"""Finds the installed adapters."""

from importlib.metadata import entry_points

from omm.errors import SourceError
from omm.provider.adapter import Adapter


def find_adapter(venue: str) -> Adapter:
    for entry in entry_points(group="omm.adapters", name=venue):
        adapter: Adapter = entry.load()
        return adapter
    raise SourceError(f"unknown venue {venue!r}; the venues are {', '.join(venues())}")


def venues() -> list[str]:
    return sorted(entry_points(group="omm.adapters").names)
