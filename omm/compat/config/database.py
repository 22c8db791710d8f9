"""A loaded configuration: values by node path, and sessions by name."""

import os
from collections.abc import Iterable

from omm.compat.config import preferences, text_format
from omm.compat.config.entries import MAX_BYTES, ConfigError, Entry, Key, key_of, split
from omm.compat.config.sessions import Connection, Node, SessionConfig
from omm.textfile import read_lines


def load(path: str | os.PathLike[str]) -> "Config":
    """Read a file of either format. Raises `ConfigError`, which is a `SourceError`."""
    path = os.path.expanduser(os.fspath(path))
    lines = read_lines(path, MAX_BYTES, ConfigError)
    is_xml = next((line.strip() for line in lines if line.strip()), "").startswith("<")
    return Config((preferences if is_xml else text_format).parse(lines, path), path)


class Config:
    """Names match in any letter case. Of two settings with one path, the later holds."""

    def __init__(self, entries: Iterable[Entry] = (), path: str | None = None) -> None:
        self.path = path
        self._nodes: dict[Key, dict[str, Entry]] = {}
        for entry in entries:
            self._add(entry)

    def _add(self, entry: Entry) -> None:
        key = key_of(entry.names)
        if key:
            self._nodes.setdefault(key[:-1], {})[key[-1]] = entry

    def get(self, node_path: str) -> str | None:
        r"""The value at a path such as `\Connections\Main\rsslPort`, without its quotes."""
        key = key_of(split(node_path))
        entry = self._nodes.get(key[:-1], {}).get(key[-1]) if key else None
        return None if entry is None else entry.value

    def set(self, node_path: str, value: str) -> None:
        self._add(Entry(split(node_path), value))

    def merge(self, other: "Config") -> None:
        self.path = self.path or other.path
        for node in other._nodes.values():
            for entry in node.values():
                self._add(entry)

    def session(self, name: str) -> SessionConfig:
        """`name` may have a namespace, as `myNS::Session1`."""
        key = self._find("sessions", name, (), None)
        node = self._node(key)
        listing = node.entry("connectionList")
        if listing is None or not listing.listed():
            raise node.error(f"the session {node.name} has no connectionList")
        groups: dict[str, list[str]] = {}
        if (group_listing := node.entry("serviceGroupList")) is not None:
            for each in group_listing.listed():
                group = self._node(self._find("servicegroups", each, key[:-2], group_listing))
                services, feed = group.entry("serviceList"), group.entry("feedName")
                if services is None or not services.listed():
                    raise group.error(f"the service group {group.name} has no serviceList")
                groups[group.name if feed is None else feed.value] = services.listed()
        found = dict.fromkeys(self._find("connections", each, key[:-2], listing) for each in listing.listed())
        connections = [Connection(self._node(each), node, groups) for each in found]
        general = [
            entry
            for path, entries in self._nodes.items()
            if path[-2:-1] not in (("sessions",), ("connections",), ("servicegroups",)) and path != ("pyrfa",)
            for entry in entries.values()
        ]
        return SessionConfig(node, connections, general)

    def _node(self, key: Key) -> Node:
        return Node(self._nodes[key])

    def _find(self, kind: str, name: str, home: Key, cited_by: Entry | None) -> Key:
        """C++ gives a file its namespace as it loads it, so a name with one also matches a node with none."""
        namespace, _, short = name.strip().lower().rpartition("::")
        for prefix in (namespace,) if namespace else home, ():
            if (key := key_of((*prefix, kind, short))) in self._nodes:
                return key
        known = [key for key in self._nodes if key[-2:-1] == (kind,)]
        elsewhere = [key for key in known if key[-1] == short]
        if len(elsewhere) == 1 and not namespace:
            return elsewhere[0]
        spelled = [next(iter(self._nodes[key].values())).names[-len(key) - 1 : -1] for key in known[:20]]
        choices = ", ".join("::".join((*names[:-2], names[-1])) for names in spelled) or "none"
        what = {"sessions": "session", "connections": "connection"}.get(kind, "service group")
        cause = f"there is no {what} {name!r}; the {what}s are: {choices}"
        if cited_by is None:
            raise ConfigError(cause, self.path)
        raise ConfigError(cause, cited_by.path, cited_by.line)
