"""The `[serve]` table of a TOML file, whose keys are the flags of `omm serve`."""

import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import attrs

from omm.channels import is_feeds_file, read_serve
from omm.channels.tcp.address import switch
from omm.channels.tcp.connection import take_secret
from omm.errors import UsageError
from omm.provider import Options, number
from omm.secrets import check_private, secrets_in
from omm.server.limits import Limits

_CAPTURE = re.compile(r"(\w{2,}):(?!//)([^?]+)(.*)", re.DOTALL)
_FILE_OPTION = re.compile(r"([?&](?:credentials|ca_file|certificate|key|schema)=)([^&]+)", re.IGNORECASE)


def _text(value: Any) -> str:
    if type(value) not in (str, int) or not str(value).strip():
        raise ValueError("it must be text in quotes")
    return str(value).strip()


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(map(_text, value if isinstance(value, list) else [value]))


def _file(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or secrets_in(value):
        raise ValueError("it must be a file's path in quotes")
    return value


def _compression(value: Any) -> str:
    if _text(value).lower() not in ("none", "zlib", "lz4"):
        raise ValueError("it must be none, zlib or lz4")
    return _text(value).lower()


def _limits(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("it must be a table, as [serve.limits]")
    return limit_values(value)


def limit_values(given: dict[str, Any]) -> dict[str, Any]:
    """By their proper names, and checked. A value may be text."""
    known, values = attrs.fields_dict(Limits), dict[str, Any]()
    for name, value in given.items():
        name = name.strip().lower().replace("-", "_")
        if name not in known:
            raise UsageError(f"there is no limit {name!r}; the limits are {', '.join(known)}")
        try:
            values[name] = (
                (int if known[name].type is int else float)(value) if isinstance(value, str) else value
            )
        except ValueError:
            values[name] = value  # `Limits` says what it should be.
    Limits(**values)
    return values


_KEYS: dict[str, Callable[[Any], Any]] = dict.fromkeys(("rssl", "ws", "metrics"), _text)
_KEYS |= dict.fromkeys(("allow_anyone", "allow_cleartext", "log_json"), switch)
_KEYS |= {"origins": _texts, "compression": _compression}
_KEYS |= {"nats": lambda value: ",".join(_texts(value)), "seconds": number(0, 1e9), "limits": _limits}


def configured(arguments: tuple[str, ...], has_nats: bool = False) -> tuple[list[str], dict[str, Any]]:
    """The sources, and what the one `[serve]` table among these arguments sets. A flag may give the broker."""
    sources: list[str] = []
    settings: dict[str, Any] | None = None
    for argument in arguments:
        path = os.path.expanduser(argument)
        options, has_feeds = read_serve(path) if is_feeds_file(argument) else (None, True)
        sources += [argument] * has_feeds
        if options is not None:
            if settings is not None:
                raise options.error("serve", "only one file can have a [serve] table")
            listed = options.take("sources", _texts, tuple[str, ...]())
            _check_urls(path, listed)
            sources += [_beside(path, each) for each in listed]
            settings = _take(options, path, has_nats)
            if not sources:
                raise options.error("serve", "it needs sources = [...], or [[feed]] tables in the file")
    return sources, settings or {}


def _take(options: Options, path: str, has_nats: bool) -> dict[str, Any]:
    found = {name: options.take(name, convert, None) for name, convert in _KEYS.items()}
    _check_urls(path, [found["nats"] or ""])
    for name in "users", "certificate", "key":
        # An empty one must not start a server with no check of logins, or no TLS.
        if (file := options.take(name, _file, None)) is not None:
            found[name] = Path(path).parent / Path(file).expanduser()
    found["origins"] = options.take("origin", _texts, found["origins"])
    if has_nats:
        options.take("nats_env", _text, None)
    elif url := take_secret(options, "nats") or found["nats"]:
        found["nats"] = _files_beside(path, url)
    options.finish()
    return {name: value for name, value in found.items() if value is not None}


def _check_urls(path: str, urls: Iterable[str]) -> None:
    if any(map(secrets_in, urls)):
        check_private(path, "name an environment variable in the URL, as ?user=NAME&password_env=VARIABLE")


def _files_beside(path: str, url: str) -> str:
    def moved(match: re.Match[str]) -> str:
        name = unquote(match[2]) if "://" in url else match[2]
        name = os.path.join(os.path.dirname(path), os.path.expanduser(name))
        return match[1] + (quote(name) if "://" in url else name)

    return _FILE_OPTION.sub(moved, url)


def _beside(path: str, source: str) -> str:
    """A file that the source names is relative to the file that names the source."""
    source = _files_beside(path, source)
    folder, match = os.path.dirname(path), _CAPTURE.fullmatch(source)
    if match and match[1].lower() != "sim":
        return f"{match[1]}:{os.path.join(folder, os.path.expanduser(match[2]))}{match[3]}"
    return os.path.join(folder, os.path.expanduser(source)) if is_feeds_file(source) else source
