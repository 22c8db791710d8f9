"""Opens the channel that a source names."""

import contextlib
import os
import pkgutil
import stat
from collections.abc import Mapping
from types import FunctionType

from omm.channels.adapters import call_adapter, find_adapter, is_venue, load_adapter, venues
from omm.channels.channel import Channel, Remote
from omm.channels.direct import DirectChannel
from omm.channels.feeds_file import is_feeds_file, read_feeds
from omm.channels.local import LocalChannel
from omm.channels.urls import split_source
from omm.dictionary import Dictionary, standard
from omm.errors import SourceError
from omm.provider import Decoding, Feed, Options, Provider, Registry
from omm.secrets import has_secret_option, hidden, secrets_in

Source = str | os.PathLike[str] | Provider

# Every network transport is registered here. Its `Remote` is made from the URL and the consumer's keywords,
# and is imported only when it is needed. Any other scheme is `sim` or a venue's name.
SCHEMES = {
    "rssl": "omm.channels.rssl:RsslChannel",
    "ws": "omm.channels.websocket:WebSocketChannel",
    "wss": "omm.channels.websocket:WebSocketChannel",
    "nats": "omm.channels.nats:NatsChannel",
    "tls": "omm.channels.nats:NatsChannel",
}
_FORMS = (
    "rssl://HOST:PORT, ws://HOST:PORT, nats://HOST:PORT, sim:VENUE, VENUE:FILE for a capture, or FILE.toml"
)


def open_channel(source: Source, keywords: Mapping[str, object]) -> Channel | Remote:
    """Open a source, or raise `SourceError`. `keywords` are options that take the place of the source's own."""
    if isinstance(source, Provider):
        if keywords:
            raise SourceError(f"unknown keyword {next(iter(keywords))!r}; a Provider has no options")
        return DirectChannel(source, owned=False)
    if not isinstance(source, str | os.PathLike):
        raise SourceError(f"a source is a str, a path or an omm.Provider, not {hidden(repr(source))}")
    source = os.fspath(source)
    scheme, colon, _ = source.strip().lower().partition(":")
    if colon and scheme in SCHEMES:
        remote: Remote = pkgutil.resolve_name(SCHEMES[scheme])(source, keywords)
        return remote
    if is_feeds_file(source):
        return _open_feeds(os.path.expanduser(source), keywords)
    return _open_venue(*_parse(source, keywords))


def open_decoding(source: str, dictionary: Dictionary | None = None) -> Decoding:
    """Open a capture for `omm decode`. For RSSL, `dictionary` takes the place of the standard fields."""
    scheme, target, _ = split_source(source)
    if is_feeds_file(source) or (target and scheme != "rssl" and scheme in ("sim", *SCHEMES)):
        raise SourceError(f"{hidden(source)}: only a capture can be decoded, as VENUE:FILE")
    scheme, path, options = _parse(source, {})
    if scheme != "rssl":
        return find_adapter(scheme).decode(path, options)
    if path.startswith("//") and not os.path.exists(path):
        raise SourceError("only a capture can be decoded, as rssl:FILE, and not a server")
    if "?" in source and "?" not in target:
        raise options.error("", "an RSSL capture has no options")
    from omm.channels.rssl import RsslDecoding  # Other sources need not wait for this import.

    return RsslDecoding(path, standard() if dictionary is None else dictionary)


def file_version(source: str) -> str | None:
    """Text that changes whenever the source's capture file does. None if it has no regular file."""
    with contextlib.suppress(OSError):
        status = os.stat(_parse(source, {})[1])
        if stat.S_ISREG(status.st_mode):
            return f"{source} {status.st_ino} {status.st_size} {status.st_mtime_ns}"
    return None


def _open_feeds(path: str, keywords: Mapping[str, object]) -> LocalChannel:
    registry, feeds = Registry(), list[Feed]()
    with contextlib.ExitStack() as opened:
        for venue, tables in read_feeds(path, keywords).items():
            for feed in find_adapter(venue).listen(registry, tables):
                opened.callback(feed.close)
                feeds.append(feed)
        opened.pop_all()
    return LocalChannel(registry, feeds)


def _open_venue(scheme: str, target: str, options: Options) -> Channel:
    """Open `sim:VENUE` or `VENUE:TARGET`."""
    is_simulated = scheme == "sim"
    adapter = load_adapter(target.lower() if is_simulated else scheme)
    if isinstance(adapter, FunctionType):
        return DirectChannel(call_adapter(adapter, None if is_simulated else target, options), owned=True)
    registry = Registry()
    feed = adapter.simulate(registry, options) if is_simulated else adapter.replay(registry, target, options)
    return LocalChannel(registry, [feed])


def _parse(source: str, keywords: Mapping[str, object]) -> tuple[str, str, Options]:
    """The scheme, target and options of a source that is no server's URL."""
    _refuse_misspelled_url(source)
    scheme, target, _ = parts = split_source(source)
    path, place = os.path.expanduser(target), f"{source.strip().partition(':')[0]}:{target}"
    # In what looks like a URL, the question mark may be part of a password.
    written = source if target.startswith("//") else place
    if secrets_in(written) and not os.path.exists(path):
        place = hidden(written)
        # An adapter that is a function may take anything for its target.
        if scheme not in venues() or not isinstance(load_adapter(scheme), FunctionType):
            raise SourceError(
                f"{place!r} is no source: options follow a ?, and only a broker's URL holds a password"
            )
    return scheme, path, parts.options(place, keywords, is_url=False)


def _refuse_misspelled_url(source: str) -> None:
    scheme, _, rest = source.strip().partition(":")
    # One letter before a colon is a drive.
    if not rest or len(scheme) < 2 or "/" in scheme:
        raise SourceError(
            f"{hidden(source)!r} is no source: write {_FORMS}; the venues are {', '.join(venues())}"
        )
    if scheme.lower() in ("sim", "rssl") or is_venue(scheme.lower()):
        return
    if has_secret_option(source):
        raise SourceError(f"{hidden(source)!r} is no source: write {_FORMS}")
    if rest.isdecimal():
        host = scheme.rpartition("@")[2]
        raise SourceError(f"{hidden(source)!r} is no source: a server is rssl://{host}:{rest}")
    if "@" in source:
        # What stands in the place of the scheme may be a user's name or a token.
        shown = f"{f'{scheme}://' if rest.startswith('//') else ''}***@{source.rpartition('@')[2]}"
        raise SourceError(f"{shown!r} is no source: a broker is nats://USER:PASSWORD@HOST:PORT")
