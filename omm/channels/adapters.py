"""Finds the installed adapters. Each is an `Adapter`, or a function that makes an `omm.Provider`."""

import inspect
import sys
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from types import FunctionType

from omm.errors import SourceError
from omm.provider import Adapter, Options, Provider


def venues() -> list[str]:
    return sorted(entry_points(group="omm.adapters").names)


def is_venue(name: str) -> bool:
    """Unlike `venues`, this shares its search of the installed packages with `load_adapter`."""
    try:
        _entry_point(name, tuple(sys.path))
    except SourceError:
        return False
    return True


def packet_venues() -> list[str]:
    """The venues that send packets, and so can be in a feeds file."""
    return [venue for venue in venues() if not isinstance(load_adapter(venue), FunctionType)]


def load_adapter(venue: str) -> Adapter | FunctionType:
    adapter: Adapter | FunctionType = _entry_point(venue, tuple(sys.path)).load()
    return adapter


def find_adapter(venue: str) -> Adapter:
    """The adapter of a venue that sends packets."""
    adapter = load_adapter(venue)
    if isinstance(adapter, FunctionType):
        raise SourceError(f"{venue} has no packets to read or send")
    return adapter


def call_adapter(function: FunctionType, target: str | None, options: Options) -> Provider:
    """Make a provider by an adapter that is a function. Its keyword parameters are the source's options."""
    given: dict[str, object] = {}
    missing = []
    for name, parameter in list(inspect.signature(function).parameters.items())[1:]:
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        if (value := options.take(name, lambda value: value, ...)) is not ...:
            given[name] = value
        elif parameter.default is parameter.empty:
            missing.append(name)
    options.finish()
    if missing:
        raise options.error(missing[0], f"the option {missing[0]!r} is needed, as ?{missing[0]}=VALUE")
    try:
        provider = function(target, **given)
    except ValueError as error:
        raise options.error("", str(error)) from error
    if not isinstance(provider, Provider):
        raise options.error("", f"its adapter returned {provider!r:.80}, which is no omm.Provider")
    return provider


@lru_cache(maxsize=32)
def _entry_point(venue: str, _search_path: tuple[str, ...]) -> EntryPoint:
    """The result is cached, because finding one reads a file of every installed package."""
    for entry in entry_points(group="omm.adapters", name=venue):
        return entry
    raise SourceError(f"unknown venue {venue!r}; the venues are {', '.join(venues())}")
