"""From a source's string to an open channel."""

import os
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

from omm.channels.channel import Channel
from omm.channels.local import LocalChannel
from omm.errors import SourceError
from omm.provider.adapter import Adapter, Decoding, Options
from omm.provider.provider import Provider


def open_channel(source: str | os.PathLike[str], keywords: Mapping[str, Any]) -> Channel:
    scheme, target, options = _parse(os.fspath(source), keywords)
    provider = Provider()
    if scheme == "sim":
        feed = find_adapter(target.lower()).simulate(provider, options)
    else:
        feed = find_adapter(scheme).replay(provider, target, options)
    return LocalChannel(provider, [feed])


def open_decoding(source: str) -> Decoding:
    scheme, target, options = _parse(source, {})
    if scheme == "sim":
        raise SourceError(f"{source}: only a capture can be decoded, as VENUE:FILE")
    return find_adapter(scheme).decode(target, options)


def find_adapter(venue: str) -> Adapter:
    for entry in entry_points(group="omm.adapters", name=venue):
        adapter: Adapter = entry.load()
        return adapter
    raise SourceError(f"unknown venue {venue!r}; the venues are {', '.join(_venues())}")


def _venues() -> list[str]:
    return sorted(entry_points(group="omm.adapters").names)


def _parse(source: str, keywords: Mapping[str, Any]) -> tuple[str, str, Options]:
    scheme, _, rest = source.strip().partition(":")
    if not rest or len(scheme) < 2 or "/" in scheme:  # One letter before a colon is a drive.
        forms = f"sim:VENUE, or VENUE:FILE for a capture; the venues are {', '.join(_venues())}"
        raise SourceError(f"{source!r} is no source: write {forms}")
    target, query = (rest, "") if os.path.exists(rest) else rest.partition("?")[::2]
    values: dict[str, Any] = {}
    for pair in filter(None, query.split("&")):
        name, equals, values[name.lower()] = pair.partition("=")
        if not equals:
            raise SourceError(f"{scheme}:{target}: the option {name!r} needs a value, as {name}=VALUE")
    options = Options(values | dict(keywords), lambda _name: f"{scheme}:{target}")
    return scheme.lower(), os.path.expanduser(target), options
