"""From a session's and its connections' settings to a source and the keywords of `omm.Consumer`."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from omm import log
from omm.channels.tcp.address import DEFAULT_PORT, parse_address, spell
from omm.compat.config.entries import ConfigError, Entry
from omm.errors import SourceError

_COMPRESSIONS = {"0": "none", "1": "zlib", "2": "lz4", "none": "none", "zlib": "zlib", "lz4": "lz4"}
_LOGIN = {
    "userName": "user",
    "password": "password",
    "applicationId": "application_id",
    "position": "position",
}
_TIMEOUTS = {"requestTimeout": "request_timeout", "postAckTimeout": "post_timeout"}
_DICTIONARIES = {"fieldDictionaryFilename": "RDMFieldDictionary", "enumTypeFilename": "enumtype.def"}
_PINGS_MISSED = 3  # The protocol's time-out is three intervals.
_DAY = 86_400_000


class Node:
    """The settings of one session, connection or group. It remembers which of them were asked for."""

    def __init__(self, entries: Mapping[str, Entry]) -> None:
        self.entries = dict(entries)
        self._first = next(iter(entries.values()))
        self.name = self._first.names[-2]
        self._asked: set[str] = set()

    def entry(self, *names: str) -> Entry | None:
        """The first of these that is set and not empty."""
        self._asked.update(name.lower() for name in names)
        found = (self.entries.get(name.lower()) for name in names)
        return next((entry for entry in found if entry is not None and entry.value), None)

    def unasked(self) -> list[Entry]:
        return [entry for name, entry in self.entries.items() if name not in self._asked]

    def error(self, cause: str) -> ConfigError:
        return ConfigError(cause, self._first.path, self._first.line)


class Connection:
    """`type` is in capitals. `settings` has every raw value, by its name in lower case."""

    def __init__(self, node: Node, session: Node, groups: Mapping[str, Sequence[str]]) -> None:
        self.name = node.name
        self.settings = {name: entry.value for name, entry in node.entries.items()}
        self._node, self._session, self._groups = node, session, groups
        kind = node.entry("connectionType")
        if kind is None:
            raise node.error(f"the connection {self.name} has no connectionType")
        self._kind, self.type = kind, kind.value.upper()

    def get(self, name: str) -> str | None:
        """A raw value, or None if it is absent or empty. What is asked for is not reported as ignored."""
        entry = self._node.entry(name)
        return None if entry is None else entry.value

    def flag(self, name: str, default: bool = False) -> bool:
        entry = self._node.entry(name)
        return default if entry is None else entry.truth()

    def port(self) -> int:
        entry = self._node.entry("rsslPort", "portNumber")
        return DEFAULT_PORT if entry is None else entry.integer(1, 0xFFFF)

    def servers(self) -> list[str]:
        """Each as `HOST:PORT`."""
        port, entry = self.port(), self._node.entry("serverList", "hostName")
        if entry is None:
            return [f"localhost:{port}"]
        servers = []
        for each in filter(None, re.split(r"[,;\s]+", entry.value)):
            try:
                servers.append(
                    spell(parse_address(each if re.search(r":[^:\]]*$", each) else f"{each}:{port}"))
                )
            except SourceError as cause:
                raise entry.error(f"is wrong: {cause}") from None
        if not servers:
            raise entry.error("names no server")
        return servers

    def dictionary_files(self) -> list[str]:
        """Empty if the dictionary is to be downloaded. A file that is named alone brings its neighbour."""
        entries = {name: self._node.entry(name) for name in _DICTIONARIES}
        if self.flag("downloadDataDict"):
            return []
        found = {name: _file(entry) for name, entry in entries.items() if entry is not None}
        if not found:
            return []
        folder = os.path.dirname(next(iter(found.values())))
        paths = [found.get(name, os.path.join(folder, usual)) for name, usual in _DICTIONARIES.items()]
        return [path for path in paths if os.path.isfile(path)]

    def login_keywords(self) -> dict[str, Any]:
        keywords: dict[str, Any] = {ours: value for name, ours in _LOGIN.items() if (value := self.get(name))}
        if instance := self.get("instanceId"):
            keywords["login_attributes"] = {"InstanceId": instance}
        return keywords

    def link_keywords(self) -> dict[str, Any]:
        """The options of `rssl://`. The connection's type is the configuration's word that there is no TLS."""
        keywords: dict[str, Any] = {"tls": False}
        if (entry := self._node.entry("tunnelingType")) and entry.value.lower() != "none":
            fix = 'for TLS, write connectionType = "OMM" and source = "rssl://HOST:PORT?tls=true"'
            raise entry.error(f"{entry.value:.40} is not supported: there is no HTTP tunnel; {fix}")
        if entry := self._node.entry("compressionType"):
            if entry.value.lower() not in _COMPRESSIONS:
                raise entry.error(f"must be none, zlib or lz4 (or 0, 1 or 2), not {entry.value!r:.40}")
            keywords["compression"] = _COMPRESSIONS[entry.value.lower()]
        if (entry := self._node.entry("connectionTimeout")) and (wait := entry.integer(0, 3_600_000)):
            keywords["connect_timeout"] = max(wait, 10) / 1000
        if (entry := self._node.entry("pingInterval")) and (wait := entry.integer(0, _DAY)):
            keywords["ping_timeout"] = min(255, -(-wait * _PINGS_MISSED // 1000))
        return keywords

    def consumer(self) -> tuple[str, dict[str, Any]]:
        """The source and the keywords for `omm.Consumer`. Any type but RSSL and OMM is refused by name."""
        if self.type == "OMM":
            source, keywords = self.get("source"), {}
            if source is None:
                raise self._kind.error('OMM needs a source, such as source = "sim:trfx"')
        elif self.type == "RSSL":
            source, keywords = "rssl://" + ",".join(self.servers()), self.link_keywords()
        else:
            raise self._kind.error(f"{self.type:.40} is not supported: a consumer's is RSSL or OMM")
        keywords |= self.login_keywords()
        for name, ours in _TIMEOUTS.items():
            entry = next(filter(None, [self._node.entry(name), self._session.entry(name)]), None)
            if entry is not None and (wait := entry.integer(0, _DAY)):
                keywords[ours] = wait / 1000
        if files := self.dictionary_files():
            keywords["dictionary"] = files
        if self._groups:
            keywords["service_groups"] = dict(self._groups)
        return source, keywords


class SessionConfig:
    def __init__(self, node: Node, connections: list[Connection], general: list[Entry]) -> None:
        self.name = node.name
        self.connections = connections
        self.settings = {name: entry.value for name, entry in node.entries.items()}
        self._node, self._general = node, general
        self._reported = False

    def consumer(self, used: Iterable[str] = ()) -> tuple[str, dict[str, Any]]:
        """The source and the keywords for `omm.Consumer`, and a call of `report_ignored`.

        The servers of several connections make one list to fail over in. Of a keyword, the first holds.
        """
        source, keywords = self.connections[0].consumer()
        for other in self.connections[1:]:
            its_source, its_keywords = other.consumer()
            if "OMM" in (other.type, self.connections[0].type):
                raise self._node.error(
                    f"the session {self.name} has an OMM connection, so it can have no other"
                )
            servers = [
                *source.removeprefix("rssl://").split(","),
                *its_source.removeprefix("rssl://").split(","),
            ]
            source, keywords = "rssl://" + ",".join(dict.fromkeys(servers)), its_keywords | keywords
        self.report_ignored(used)
        return source, keywords

    def report_ignored(self, used: Iterable[str] = ()) -> None:
        """Log one line, once, with the names of the settings that nothing has asked for, except `used`."""
        known = {name.lower() for name in used}
        nodes = [self._node, *(connection._node for connection in self.connections)]
        entries = [*(entry for node in nodes for entry in node.unasked()), *self._general]
        names = dict.fromkeys(entry.names[-1] for entry in entries if entry.names[-1].lower() not in known)
        if names and not self._reported:
            log.warn(
                "settings with no meaning here are ignored", session=self.name, settings=", ".join(names)
            )
        self._reported = True


def _file(entry: Entry) -> str:
    """As RFA has it, from the working directory; failing that, from the configuration's own folder."""
    spellings = [os.path.expanduser(each) for each in (entry.value, entry.value.replace("\\", os.sep))]
    for folder in "", os.path.dirname(entry.path or ""):
        for spelling in spellings:
            if os.path.isfile(path := os.path.join(folder, spelling)):
                return os.path.abspath(path)
    raise entry.error(f"names a file that does not exist: {entry.value}")
