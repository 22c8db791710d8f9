"""Turns the settings of a session and its connections into a source and the keywords of `omm.Consumer`."""

import os
import re
from collections.abc import Mapping
from functools import cached_property, reduce

import attrs

from omm import log
from omm.channels import format_address, parse_address
from omm.channels.rssl import DEFAULT_PORT
from omm.channels.tcp import Transport
from omm.compat.config.entries import ConfigError, Entry
from omm.compat.config.logins import Keywords, Login
from omm.consumer import Settings
from omm.domains.login import UserType
from omm.errors import SourceError
from omm.model import Request

_ALLOW_CLEARTEXT = "allowCleartextSecrets"
_USE_TLS = 'for TLS, write connectionType = "OMM" and source = "rssl://HOST:PORT?tls=true"'
_COMPRESSIONS = {"0": "none", "1": "zlib", "2": "lz4", "none": "none", "zlib": "zlib", "lz4": "lz4"}
_LOGIN_ATTRIBUTES = "Password", "ApplicationId", "Position", "InstanceId"
_TIMEOUTS = {"requestTimeout": "request_timeout", "postAckTimeout": "post_timeout"}
_DICTIONARIES = {"fieldDictionaryFilename": "RDMFieldDictionary", "enumTypeFilename": "enumtype.def"}
_PINGS_MISSED = 3  # The protocol's time-out is three intervals.
_HOUR_MS, _DAY_MS = 3_600_000, 86_400_000


class Node:
    """The settings of one session, connection or service group. A node remembers which of them were read."""

    def __init__(self, entries: Mapping[str, Entry]) -> None:
        self._entries = dict(entries)
        self._first = next(iter(entries.values()))
        self._read: set[str] = set()
        self.name = self._first.names[-2]

    def entry(self, *names: str) -> Entry | None:
        """Return the first of these settings that is present and not empty."""
        self._read.update(name.lower() for name in names)
        found = (self._entries.get(name.lower()) for name in names)
        return next((entry for entry in found if entry is not None and entry.value), None)

    def get(self, name: str) -> str | None:
        entry = self.entry(name)
        return None if entry is None else entry.value

    def flag(self, name: str) -> bool:
        entry = self.entry(name)
        return entry is not None and entry.truth()

    def milliseconds(self, name: str, most: int = _DAY_MS) -> int:
        """Return a time, or 0 if it is not set."""
        entry = self.entry(name)
        return 0 if entry is None else entry.integer(0, most)

    def unread(self) -> list[Entry]:
        return [entry for name, entry in self._entries.items() if name not in self._read]

    def error(self, cause: str) -> ConfigError:
        return ConfigError(cause, self._first.path, self._first.line)


class Connection(Node):
    """A connection's node. `type` is its `connectionType`, in capitals."""

    def __init__(self, entries: Mapping[str, Entry]) -> None:
        super().__init__(entries)
        type_entry = self.entry("connectionType")
        if type_entry is None:
            raise self.error(f"the connection {self.name} has no connectionType")
        self._type_entry = type_entry
        self.type = type_entry.value.upper()

    def port(self) -> int:
        entry = self.entry("rsslPort", "portNumber")
        return DEFAULT_PORT if entry is None else entry.integer(1, 0xFFFF)

    def servers(self) -> list[str]:
        """Return each server as `HOST:PORT`."""
        port, entry = self.port(), self.entry("serverList", "hostName")
        if entry is None:
            return [f"localhost:{port}"]
        servers = []
        for server in filter(None, re.split(r"[,;\s]+", entry.value)):
            try:
                servers.append(format_address(parse_address(server, port)))
            except SourceError as cause:
                raise entry.error(f"is wrong: {cause}") from None
        if not servers:
            raise entry.error("names no server")
        return servers

    def source(self) -> str:
        """Return the source that a consumer opens for this connection."""
        if self.type == "RSSL":
            return "rssl://" + ",".join(self.servers())
        if self.type != "OMM":
            raise self._type_entry.error(f"{self.type:.40} is not supported: a consumer's is RSSL or OMM")
        if (source := self.get("source")) is None:
            raise self._type_entry.error('OMM needs a source, such as source = "sim:trfx"')
        return source

    @cached_property
    def dictionary_files(self) -> list[str]:
        """The dictionary's files, or none if it is downloaded. A file that is named alone brings its neighbour."""
        entries = {name: self.entry(name) for name in _DICTIONARIES}
        if self.flag("downloadDataDict"):
            return []
        found = {name: _find_file(entry) for name, entry in entries.items() if entry is not None}
        if not found:
            return []
        folder = os.path.dirname(next(iter(found.values())))
        paths = [found.get(name, os.path.join(folder, usual)) for name, usual in _DICTIONARIES.items()]
        return [path for path in paths if os.path.isfile(path)]

    def login(self) -> Login:
        attributes = {name: value for name in _LOGIN_ATTRIBUTES if (value := self.get(name))}
        # A source that calls its user a token must not have that sent as an ordinary name.
        option = self.type == "OMM" and re.search(r"(?i)[?&]user_type=(\w+)", self.source())
        return Login(self.get("userName"), UserType.parse(option[1]) if option else None, attributes)

    def link_keywords(self) -> Keywords:
        """Return the options of an `rssl://` source."""
        if (entry := self.entry("tunnelingType")) and entry.value.lower() != "none":
            raise entry.error(f"{entry.value:.40} is not supported: there is no HTTP tunnel; {_USE_TLS}")
        keywords: Keywords = {"tls": False} if self.flag(_ALLOW_CLEARTEXT) else {}
        if entry := self.entry("compressionType"):
            if entry.value.lower() not in _COMPRESSIONS:
                raise entry.error(f"must be none, zlib or lz4 (or 0, 1 or 2), not {entry.value!r:.40}")
            keywords["compression"] = _COMPRESSIONS[entry.value.lower()]
        if wait := self.milliseconds("connectionTimeout", _HOUR_MS):
            keywords["connect_timeout"] = max(wait, 10) / 1000
        if interval := self.milliseconds("pingInterval"):
            keywords["ping_timeout"] = min(255, -(-interval * _PINGS_MISSED // 1000))
        return keywords

    def check_secrecy(self, login: Request) -> None:
        """Apply the core's rule for secrets before any login, with an error that names this file's own remedies."""
        for server in () if self.type == "OMM" or self.flag(_ALLOW_CLEARTEXT) else self.servers():
            try:
                Transport().check_login(login, [parse_address(server, DEFAULT_PORT)])
            except SourceError:
                raise self.error(
                    f"the connection {self.name} would send a password or a token to {server} in the clear:"
                    f" on a network that you trust, set {_ALLOW_CLEARTEXT} = true; {_USE_TLS}"
                ) from None


@attrs.define(repr=False)
class SessionConfig:
    """A session with its connections. `general` has the settings that belong to no session or connection."""

    _node: Node
    connections: list[Connection]
    _groups: dict[str, list[str]]
    _general: list[Entry]
    _has_reported: bool = False

    def consumer(self, login: Login | None = None) -> tuple[str, Keywords]:
        """Return the source and the keywords for `omm.Consumer`. The program's `login` overrides the configured one.

        The servers of several connections make one list to fail over in. Where two set a keyword, the first holds.
        """
        source, keywords = self._source(), Keywords()
        for connection in self.connections:
            keywords = self._keywords_of(connection) | keywords
        return source, keywords | _login_keywords(login, self.connections)

    def publisher(self, login: Login | None = None) -> tuple[str, Keywords]:
        """Return the hub's URL and the keywords for a non-interactive provider, as `consumer` does."""
        hub = self.connections[0]
        return "rssl://" + ",".join(hub.servers()), hub.link_keywords() | _login_keywords(login, [hub])

    def connection_name(self, server: str) -> str:
        """Return the name of the connection that lists this server, or else of the first connection."""
        listing = (each for each in self.connections if each.type == "RSSL" and server in each.servers())
        return next(listing, self.connections[0]).name

    def report_ignored(self, *known: str) -> None:
        """Warn, once, of the settings that nothing has read. The caller reads the `known` ones itself."""
        unread = [entry for node in (self._node, *self.connections) for entry in node.unread()]
        names = dict.fromkeys(entry.names[-1] for entry in unread + self._general)
        ignored = ", ".join(name for name in names if name.lower() not in map(str.lower, known))
        if ignored and not self._has_reported:
            log.warn("settings with no meaning here are ignored", session=self._node.name, settings=ignored)
        self._has_reported = True

    def _source(self) -> str:
        sources = [connection.source() for connection in self.connections]
        if len(sources) == 1:
            return sources[0]
        if any(connection.type == "OMM" for connection in self.connections):
            name = self._node.name
            raise self._node.error(f"the session {name} has an OMM connection, so it can have no other")
        servers = (server for connection in self.connections for server in connection.servers())
        return "rssl://" + ",".join(dict.fromkeys(servers))

    def _keywords_of(self, connection: Connection) -> Keywords:
        keywords = connection.link_keywords() if connection.type == "RSSL" else {}
        for name, keyword in _TIMEOUTS.items():
            of_session = self._node.milliseconds(name)
            if wait := connection.milliseconds(name) if connection.get(name) else of_session:
                keywords[keyword] = wait / 1000
        if connection.dictionary_files:
            keywords["dictionary"] = connection.dictionary_files
        if self._groups:
            keywords["service_groups"] = self._groups
        return keywords


def _login_keywords(given: Login | None, connections: list[Connection]) -> Keywords:
    keywords = reduce(Login.over, map(Connection.login, connections), given or Login()).keywords()
    request = Settings.split(keywords)[0].login_request()
    for connection in connections:
        connection.check_secrecy(request)
    return keywords


def _find_file(entry: Entry) -> str:
    """Look in the working directory, as RFA does, and then in the folder of the configuration."""
    candidates = [os.path.expanduser(each) for each in (entry.value, entry.value.replace("\\", os.sep))]
    for folder in "", os.path.dirname(entry.path or ""):
        for candidate in candidates:
            if os.path.isfile(path := os.path.join(folder, candidate)):
                return os.path.abspath(path)
    raise entry.error(f"names a file that does not exist: {entry.value}")
