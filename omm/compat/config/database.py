"""A loaded configuration, which gives values by their node path and sessions by their name."""

import os
from collections.abc import Iterable, Iterator

from omm.compat.config import preferences, text_format
from omm.compat.config.entries import MAX_BYTES, ConfigError, Entry, Key, key_of, split
from omm.compat.config.logins import Login
from omm.compat.config.sessions import Connection, Node, SessionConfig
from omm.secrets import secrets_in
from omm.textfile import read_lines

# Each kind of node that a session refers to, and what an error calls one.
_KINDS = {"sessions": "session", "connections": "connection", "servicegroups": "service group"}
# A printed user's name of this length is hidden, in case it is a token.
_LONG_NAME = 16


def load(path: str | os.PathLike[str]) -> "Config":
    """Read a file of either format. A fault raises `ConfigError`, which is a `SourceError`."""
    path = os.path.expanduser(os.fspath(path))
    lines = read_lines(path, MAX_BYTES, ConfigError)
    is_xml = next((line.strip() for line in lines if line.strip()), "").startswith("<")
    return Config((preferences if is_xml else text_format).parse(lines, path), path)


class Config:
    """A tree of settings. Names match in any letter case, and of two settings with one path the later holds."""

    def __init__(self, entries: Iterable[Entry] = (), path: str | None = None) -> None:
        self.path = path
        self._nodes: dict[Key, dict[str, Entry]] = {}
        for entry in entries:
            self._add(entry)

    def __iter__(self) -> Iterator[Entry]:
        return (entry for node in self._nodes.values() for entry in node.values())

    def get(self, node_path: str) -> str | None:
        r"""Return the value at a path such as `\Connections\Main\rsslPort`, without its quotes."""
        key = key_of(split(node_path))
        entry = self._nodes.get(key[:-1], {}).get(key[-1]) if key else None
        return None if entry is None else entry.value

    def set(self, node_path: str, value: str) -> None:
        self._add(Entry(split(node_path), value))

    def merge(self, other: "Config") -> None:
        self.path = self.path or other.path
        for entry in other:
            self._add(entry)

    def printable(self, node_path: str) -> Iterator[tuple[str, str]]:
        """Yield the path and the value of each setting under a node, with `***` in place of a secret."""
        under = key_of(split(node_path))
        for entry in self:
            key = key_of(entry.names)
            if key[: len(under)] == under:
                yield "\\".join(entry.names[-len(key) :]), "***" if self._is_secret(key) else entry.value

    def session(self, name: str) -> SessionConfig:
        """Return a session by its name, which may have a namespace, as `myNS::Session1` has."""
        key = self._find("sessions", name, (), None)
        node, namespace = Node(self._nodes[key]), key[:-2]
        listing = node.entry("connectionList")
        if listing is None or not listing.listed():
            raise node.error(f"the session {node.name} has no connectionList")
        groups = self._service_groups(node.entry("serviceGroupList"), namespace)
        keys = dict.fromkeys(self._find("connections", each, namespace, listing) for each in listing.listed())
        connections = [Connection(self._nodes[each]) for each in keys]
        return SessionConfig(node, connections, groups, self._general_settings())

    def _add(self, entry: Entry) -> None:
        if key := key_of(entry.names):
            self._nodes.setdefault(key[:-1], {})[key[-1]] = entry

    def _is_secret(self, key: Key) -> bool:
        node, name = self._nodes[key[:-1]], key[-1]
        value, application = node[name].value, node.get("applicationid")
        login = Login(value, None, {"ApplicationId": application and application.value})
        if (name == "username" and login.is_token) or (name == "source" and secrets_in(value)):
            return True
        has_user = name == "username" or (name == "source" and "user=" in value.lower())
        return "password" in name or "token" in name or (has_user and len(value) >= _LONG_NAME)

    def _service_groups(self, listing: Entry | None, namespace: Key) -> dict[str, list[str]]:
        groups = {}
        for name in () if listing is None else listing.listed():
            group = Node(self._nodes[self._find("servicegroups", name, namespace, listing)])
            services = group.entry("serviceList")
            if services is None or not services.listed():
                raise group.error(f"the service group {group.name} has no serviceList")
            groups[group.get("feedName") or group.name] = services.listed()
        return groups

    def _general_settings(self) -> list[Entry]:
        """Return the settings that belong to no session, connection or group, and are not pyrfa's own."""
        return [
            entry
            for path, node in self._nodes.items()
            if not _KINDS.keys() & path[-2:-1] and path != ("pyrfa",)
            for entry in node.values()
        ]

    def _find(self, kind: str, name: str, home: Key, cited_by: Entry | None) -> Key:
        """Return the key of a node. `home` is the namespace of the node that refers to it.

        RFA C++ gives a file its namespace as it loads it, so a name with a namespace also matches a node with none.
        """
        namespace, _, short_name = name.strip().lower().rpartition("::")
        for prefix in (namespace,) if namespace else home, ():
            if (key := key_of((*prefix, kind, short_name))) in self._nodes:
                return key
        known = [key for key in self._nodes if key[-2:-1] == (kind,)]
        elsewhere = [key for key in known if key[-1] == short_name]
        if len(elsewhere) == 1 and not namespace:
            return elsewhere[0]
        choices = ", ".join(map(self._qualified_name, known[:20])) or "none"
        cause = f"there is no {_KINDS[kind]} {name!r}; the {_KINDS[kind]}s are: {choices}"
        if cited_by is None:
            raise ConfigError(cause, self.path)
        raise ConfigError(cause, cited_by.path, cited_by.line)

    def _qualified_name(self, key: Key) -> str:
        """Return a node's name with its namespace, in the letter case of the file."""
        *namespace, _kind, name = next(iter(self._nodes[key].values())).names[-len(key) - 1 : -1]
        return "::".join((*namespace, name))
