"""From a source's string to an open channel."""

import contextlib
import inspect
import os
import stat
from collections.abc import Callable, Mapping
from typing import Any

from omm.channels.adapters import find_adapter, load_adapter, venues
from omm.channels.channel import Channel, Remote
from omm.channels.direct import DirectChannel
from omm.channels.feeds_file import is_feeds_file, read_feeds
from omm.channels.local import LocalChannel
from omm.channels.traffic import open_traffic
from omm.dictionary import Dictionary
from omm.dictionary.merging import standard
from omm.errors import SourceError
from omm.provider import Decoding, Feed, Hub, Options, Provider
from omm.secrets import hidden, secrets_in

Source = str | os.PathLike[str] | Provider


def open_channel(source: Source, keywords: Mapping[str, Any]) -> Channel | Remote:
    if isinstance(source, Provider):
        for name in keywords:
            raise SourceError(f"unknown keyword {name!r}; a Provider has no options")
        return DirectChannel(source, owned=False)
    if not isinstance(source, str | os.PathLike):
        raise SourceError(f"a source is a str, a path or an omm.Provider, not {hidden(repr(source))}")
    source, hub = os.fspath(source), Hub()
    if source.strip().lower().startswith(("rssl:", "ws:", "wss:")):
        from omm.channels.tcp.connection import check_url

        check_url(source)
    if source.strip().lower().startswith("rssl:"):
        from omm.channels.rssl.client import open_rssl  # Other sources need not wait for the codec's import.

        return open_rssl(source.strip().partition(":")[2], keywords)
    if source.strip().lower().startswith(("ws:", "wss:")):
        from omm.channels.websocket.client import open_websocket

        return open_websocket(source.strip(), keywords)
    if source.strip().lower().startswith(("nats:", "tls://")):
        from omm.channels.nats.client import NatsChannel

        return NatsChannel(source, keywords)
    if is_feeds_file(source):
        return LocalChannel(hub, _listen(hub, source, keywords))
    scheme, target, options = _parse(source, keywords)
    adapter = load_adapter(target.lower() if scheme == "sim" else scheme)
    if inspect.isfunction(adapter):
        return DirectChannel(_call(adapter, None if scheme == "sim" else target, options), owned=True)
    return LocalChannel(
        hub, [adapter.simulate(hub, options) if scheme == "sim" else adapter.replay(hub, target, options)]
    )


def file_version(source: str) -> str | None:
    """Text that changes whenever the source's capture file does. None if it has no regular file."""
    with contextlib.suppress(OSError):
        status = os.stat(_parse(source, {})[1])
        if stat.S_ISREG(status.st_mode):
            return f"{source} {status.st_ino} {status.st_size} {status.st_mtime_ns}"
    return None


def _call(function: Callable[..., Provider], target: str | None, options: Options) -> Provider:
    """Open a source by an adapter that is a function. Its keyword parameters are the source's options."""
    given: dict[str, Any] = {}
    missing = []
    for name, parameter in list(inspect.signature(function).parameters.items())[1:]:
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        if (value := options.take(name, lambda value: value, ...)) is not ...:
            given[name] = value
        elif parameter.default is parameter.empty:
            missing.append(name)
    options.finish()
    for name in missing:
        raise options.error(name, f"the option {name!r} is needed, as ?{name}=VALUE")
    try:
        provider = function(target, **given)
    except ValueError as error:
        raise options.error("", str(error)) from error
    if not isinstance(provider, Provider):
        raise options.error("", f"its adapter returned {provider!r:.80}, which is no omm.Provider")
    return provider


def _listen(hub: Hub, path: str, keywords: Mapping[str, Any]) -> list[Feed]:
    with contextlib.ExitStack() as opened:
        feeds: list[Feed] = []
        for venue, tables in read_feeds(os.path.expanduser(path), keywords).items():
            for feed in find_adapter(venue).listen(hub, tables):
                opened.callback(feed.close)
                feeds.append(feed)
        opened.pop_all()
    return feeds


def open_decoding(source: str, dictionary: Dictionary | None = None) -> Decoding:
    """`dictionary` is for RSSL, where it takes the place of the standard fields."""
    if is_feeds_file(source) or source.lower().startswith(("sim:", "ws:", "wss:", "nats:", "tls:")):
        raise SourceError(f"{hidden(source)}: only a capture can be decoded, as VENUE:FILE")
    scheme, target, options = _parse(source, {})
    if scheme != "rssl":
        return find_adapter(scheme).decode(target, options)
    if target.startswith("//") and not os.path.exists(target):
        raise SourceError("only a capture can be decoded, as rssl:FILE, and not a server")
    if "?" in source and not os.path.exists(source.strip().partition(":")[2]):
        raise options.error("", "an RSSL capture has no options")
    from omm.channels.rssl.capture import RsslDecoding  # Other sources need not wait for the codec's import.

    dictionary = standard() if dictionary is None else dictionary
    return RsslDecoding(target, open_traffic(target), dictionary)


def _parse(source: str, keywords: Mapping[str, Any]) -> tuple[str, str, Options]:
    scheme, _, rest = source.strip().partition(":")
    if not rest or len(scheme) < 2 or "/" in scheme:  # One letter before a colon is a drive.
        forms = "rssl://HOST:PORT, ws://HOST:PORT, nats://HOST:PORT, sim:VENUE, VENUE:FILE for a capture, or FILE.toml"
        raise SourceError(
            f"{hidden(source)!r} is no source: write {forms}; the venues are {', '.join(venues())}"
        )
    if "@" in rest and scheme.lower() not in ("sim", "rssl", *venues()):  # The scheme may be a user's name.
        shown = f"{f'{scheme}://' if rest.startswith('//') else ''}***@{rest.rpartition('@')[2]}"
        raise SourceError(f"{hidden(shown)!r} is no source: a broker is nats://USER:PASSWORD@HOST:PORT")
    if rest.isdecimal() and scheme.lower() not in ("sim", "rssl", *venues()):
        raise SourceError(
            f"{hidden(source)!r} is no source: a server is rssl://{scheme.rpartition('@')[2]}:{rest}"
        )
    target, query = (rest, "") if os.path.exists(rest) else rest.partition("?")[::2]
    place = f"{scheme}:{target}"
    written = source if rest.startswith("//") else place  # In a URL, a password may hold the question mark.
    if secrets_in(written) and not os.path.exists(os.path.expanduser(target)):
        place = hidden(written)
        # What a function takes for its target is its own affair.
        if scheme.lower() not in venues() or not inspect.isfunction(load_adapter(scheme.lower())):
            raise SourceError(
                f"{place!r} is no source: options follow a ?, and only a broker's URL holds a password"
            )
    values: dict[str, Any] = {}
    for pair in filter(None, query.split("&")):
        name, equals, values[name.lower()] = pair.partition("=")
        if not equals:
            raise SourceError(f"{place}: the option {name!r} needs a value, as {name}=VALUE")
    options = Options(values | dict(keywords), lambda _name: place)
    return scheme.lower(), os.path.expanduser(target), options
