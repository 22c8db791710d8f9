"""A snapshot of a server, from which its metrics and health are computed. The manual describes each member."""

from collections.abc import Mapping
from typing import NamedTuple


class ClientStats(NamedTuple):
    peer: str
    user: str | None
    state: str
    streams: int
    backlog: int
    behind: bool
    stalled: float


class SourceStats(NamedTuple):
    name: str
    connected: bool
    ended: bool
    progress: tuple[int, int | None] | None
    lines: Mapping[str, Mapping[str, float | str]]
    feeds: Mapping[str, Mapping[str, float]]
    connection: Mapping[str, object]


class NatsStats(NamedTuple):
    node: str | None
    connects: int
    items: int
    updates: int
    refreshes: int
    backlog: int


class ServerStats(NamedTuple):
    services: Mapping[str, bool]
    sources: list[SourceStats]
    clients: list[ClientStats]
    merged_updates: int
    nats: NatsStats | None

    @property
    def faults(self) -> list[str]:
        """A sentence for each thing that makes the server unhealthy."""
        found = [f"the service {name} is down" for name, up in self.services.items() if not up]
        for source in self.sources:
            if not source.connected:
                found.append(f"{source.name} is not connected, or has no service")
            if silent := [line for line, counters in source.lines.items() if counters.get("feed_down")]:
                found.append(f"{source.name} has a silent feed, on {' and '.join(silent)}")
        if self.nats is not None and self.nats.node is None:
            found.append("the broker is not connected")
        return found
