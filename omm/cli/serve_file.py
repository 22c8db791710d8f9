"""Reads the `[serve]` table of a TOML file, whose keys are the flags of `omm serve`."""

import contextlib
import os
import re
from pathlib import Path
from typing import Annotated
from urllib.parse import quote, unquote

import attrs
import msgspec
from msgspec import Meta

from omm.channels import is_feeds_file, read_serve_table, switch
from omm.errors import UsageError
from omm.provider import number
from omm.secrets import check_private, hidden, secrets_in
from omm.server import Limits
from omm.tomlfile import Table

_CAPTURE = re.compile(r"(\w{2,}):(?!//)([^?]+)(.*)", re.DOTALL)
_FILE_OPTION = re.compile(r"([?&](?:credentials|ca_file|certificate|key|schema)=)([^&]+)", re.IGNORECASE)

_Text = Annotated[str, Meta(pattern=r"\S", description="text in quotes")]
_Texts = _Text | list[_Text]
# An empty path must not start a server with no check of logins, or no TLS.
_File = Annotated[str, Meta(pattern=r"\S", description="a file's path in quotes")]
_Compression = Annotated[str, Meta(pattern="(?i)^ *(none|zlib|lz4) *$", description="none, zlib or lz4")]
_Switch = Annotated[bool | int | str, Meta(description="true or false")]
_CONVERTERS = {
    "allow_anyone": switch,
    "allow_cleartext": switch,
    "log_json": switch,
    "seconds": number(0, 1e9),
}


class _ServeTable(msgspec.Struct, forbid_unknown_fields=True):
    sources: _Texts = []
    rssl: _Text | int | None = None
    ws: _Text | int | None = None
    metrics: _Text | int | None = None
    nats: _Text | Annotated[list[_Text], Meta(min_length=1)] = []
    nats_env: _Text | None = None
    origin: _Texts = []
    origins: _Texts = []
    users: _File | None = None
    certificate: _File | None = None
    key: _File | None = None
    allow_anyone: _Switch = False
    allow_cleartext: _Switch = False
    log_json: _Switch = False
    compression: _Compression = "none"
    seconds: Annotated[float | str, Meta(description="a number")] | None = None
    limits: Annotated[dict[str, object], Meta(description="a table, as [serve.limits]")] = {}


def read_arguments(arguments: tuple[str, ...], has_nats: bool) -> tuple[list[str], dict[str, object]]:
    """Return the sources, and the flags that the one `[serve]` table among the arguments sets.

    `has_nats` says that the command line names a broker, so the file's is not looked up.
    """
    sources: list[str] = []
    flags: dict[str, object] = {}
    for argument in arguments:
        path = os.path.expanduser(argument)
        table, has_feeds = read_serve_table(path) if is_feeds_file(argument) else (None, True)
        if has_feeds:
            sources.append(argument)
        if table is None:
            continue
        if flags:
            raise table.error("serve", "only one file can have a [serve] table")
        given = table.convert(_ServeTable)
        if any(map(secrets_in, _listed(given.sources) + _listed(given.nats))):
            check_private(path, "name an environment variable, as in ?user=NAME&password_env=VARIABLE")
        sources += [_source_beside(path, each) for each in _listed(given.sources)]
        flags = _flags(table, given, path) | ({} if has_nats else {"nats": _broker(table, given, path)})
        if not sources:
            raise table.error("serve", "it needs sources = [...], or [[feed]] tables in the file")
    return sources, flags


def with_limit(limits: Limits, name: str, value: object) -> Limits:
    """Change a limit as people type it: in any letter case, with hyphens, and with its number as text."""
    name, fields = name.strip().lower().replace("-", "_"), attrs.fields_dict(Limits)
    if name not in fields:
        raise UsageError(f"there is no limit {name!r}; the limits are {', '.join(fields)}")
    # `Limits` says what is wrong with text that is no number.
    with contextlib.suppress(ValueError):
        value = (int if fields[name].type is int else float)(value) if isinstance(value, str) else value
    values = attrs.asdict(limits)
    values[name] = value
    return Limits(**values)


def _flags(table: Table, given: _ServeTable, path: str) -> dict[str, object]:
    flags: dict[str, object] = {name: getattr(given, name) for name in ("rssl", "ws", "metrics")}
    flags["origins"] = _listed(given.origin or given.origins)
    flags["compression"] = given.compression.strip().lower()
    limits = Limits()
    for name, value in given.limits.items():
        try:
            flags["limits"] = limits = with_limit(limits, name, value)
        except UsageError as error:
            has_own_line = table.place(name) != table.place("serve")
            raise table.error(name if has_own_line else "limits", hidden(str(error))) from None
    for name in "users", "certificate", "key":
        if (file := getattr(given, name)) is not None and secrets_in(file):
            raise table.error(name, f"{name} is a URL with a password, but it must be a file's path")
        flags[name] = file and Path(path).parent / Path(file).expanduser()
    for name, convert in _CONVERTERS.items():
        try:
            flags[name] = None if (value := getattr(given, name)) is None else convert(value)
        except ValueError as error:
            raise table.error(name, hidden(f"{name} is {value!r}, but {error}")) from None
    return flags


def _broker(table: Table, given: _ServeTable, path: str) -> str | None:
    url = ",".join(_listed(given.nats))
    # The error does not repeat the variable's name, which may be the URL itself.
    if given.nats_env is not None and not (url := os.environ.get(given.nats_env, "")):
        raise table.error("nats_env", "nats_env names an environment variable that is empty or not set")
    return _options_beside(path, url) or None


def _listed(texts: str | list[str]) -> list[str]:
    return [each.strip() for each in ([texts] if isinstance(texts, str) else texts)]


def _source_beside(path: str, source: str) -> str:
    """Make the files that a source names relative to the file that names the source."""
    source = _options_beside(path, source)
    if (capture := _CAPTURE.fullmatch(source)) and capture[1].lower() != "sim":
        return f"{capture[1]}:{_beside(path, capture[2])}{capture[3]}"
    return _beside(path, source) if is_feeds_file(source) else source


def _options_beside(path: str, source: str) -> str:
    if "://" in source:
        return _FILE_OPTION.sub(lambda option: option[1] + quote(_beside(path, unquote(option[2]))), source)
    return _FILE_OPTION.sub(lambda option: option[1] + _beside(path, option[2]), source)


def _beside(path: str, name: str) -> str:
    return os.path.join(os.path.dirname(path), os.path.expanduser(name))
