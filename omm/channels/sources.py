"""From a source's string to an open channel."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

from omm.channels.adapters import find_adapter, venues
from omm.channels.channel import Channel
from omm.channels.feeds_file import read_feeds
from omm.channels.local import LocalChannel
from omm.errors import SourceError
from omm.provider.adapter import Decoding, Feed, Options
from omm.provider.provider import Provider


def open_channel(source: str | os.PathLike[str], keywords: Mapping[str, Any]) -> Channel:
    source, provider = os.fspath(source), Provider()
    if _is_feeds_file(source):
        return LocalChannel(provider, _listen(provider, source, keywords))
    scheme, target, options = _parse(source, keywords)
    if scheme == "sim":
        feed = find_adapter(target.lower()).simulate(provider, options)
    else:
        feed = find_adapter(scheme).replay(provider, target, options)
    return LocalChannel(provider, [feed])


def _is_feeds_file(source: str) -> bool:
    return source.lower().endswith(".toml") and (os.path.exists(source) or ":" not in source[2:])


def _listen(provider: Provider, path: str, keywords: Mapping[str, Any]) -> list[Feed]:
    with contextlib.ExitStack() as opened:
        feeds: list[Feed] = []
        for venue, tables in read_feeds(os.path.expanduser(path), keywords).items():
            for feed in find_adapter(venue).listen(provider, tables):
                opened.callback(feed.close)
                feeds.append(feed)
        opened.pop_all()
    return feeds


def open_decoding(source: str) -> Decoding:
    if _is_feeds_file(source) or source.lower().startswith("sim:"):
        raise SourceError(f"{source}: only a capture can be decoded, as VENUE:FILE")
    scheme, target, options = _parse(source, {})
    return find_adapter(scheme).decode(target, options)


def _parse(source: str, keywords: Mapping[str, Any]) -> tuple[str, str, Options]:
    scheme, _, rest = source.strip().partition(":")
    if not rest or len(scheme) < 2 or "/" in scheme:  # One letter before a colon is a drive.
        forms = f"sim:VENUE, VENUE:FILE for a capture, or FILE.toml; the venues are {', '.join(venues())}"
        raise SourceError(f"{source!r} is no source: write {forms}")
    target, query = (rest, "") if os.path.exists(rest) else rest.partition("?")[::2]
    values: dict[str, Any] = {}
    for pair in filter(None, query.split("&")):
        name, equals, values[name.lower()] = pair.partition("=")
        if not equals:
            raise SourceError(f"{scheme}:{target}: the option {name!r} needs a value, as {name}=VALUE")
    options = Options(values | dict(keywords), lambda _name: f"{scheme}:{target}")
    return scheme.lower(), os.path.expanduser(target), options
