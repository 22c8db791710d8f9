"""What a server can say of itself: its figures, and what is wrong with it. Call these on the loop's thread."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from omm.channels import DirectChannel, LocalChannel
from omm.consumer import Session
from omm.model.messages import Domain
from omm.model.state import word
from omm.provider import Hub
from omm.server.gateway.sources import Gateway
from omm.server.loop import Loop

# A name that ends in _total is a counter, and any other a gauge.
HELP = {
    "omm_line_packets_total": "Packets received on a line",
    "omm_line_duplicates_total": "Packets that had come already",
    "omm_line_malformed_total": "Datagrams that could not be read",
    "omm_line_gaps_total": "Jumps in a line's own numbers",
    "omm_line_recoveries_total": "Packets of a line that filled a hole in its feed",
    "omm_line_silence_seconds": "Time since a line's last packet",
    "omm_feed_gaps_total": "Losses on every line of a feed",
    "omm_service_up": "Whether a service is up",
    "omm_items": "Items by state",
    "omm_queue_depth": "The most events that a source had waiting since the last scrape",
    "omm_clients": "Connected clients",
    "omm_slow_clients": "Clients whose items are Suspect because they fell behind",
    "omm_client_backlog_bytes": "Bytes that wait for all clients",
    "omm_merged_updates_total": "Updates that a slow client got as one refresh",
    "omm_nats_connected": "Whether the broker is connected",
    "omm_nats_connects_total": "Connections made to the broker",
    "omm_nats_items": "Items that are being published",
    "omm_nats_updates_total": "Updates published",
    "omm_nats_refreshes_total": "Refreshes published or given in answer",
    "omm_nats_backlog_bytes": "Bytes that wait for the broker",
    "omm_healthy": "Whether /health passes",
}
_OF_A_LINE = {
    name: f"omm_line_{name}_total" for name in ("packets", "duplicates", "malformed", "gaps", "recoveries")
}
_OF_A_LINE["silence"] = "omm_line_silence_seconds"


class Reading(NamedTuple):
    name: str
    value: float
    labels: dict[str, str] = {}  # noqa: RUF012


def _sessions(loop: Loop) -> dict[str, Session]:
    return loop.backend.sessions() if isinstance(loop.backend, Gateway) else {}


def faults(loop: Loop) -> list[str]:
    catalogs = loop.backend.hub.catalogs
    found = [f"the service {name} is down" for name, each in catalogs.items() if not each.service.up]
    for name, session in _sessions(loop).items():
        if not session.engine.directory.whole or not session.directory.services:
            found.append(f"{name} is not connected, or has no service")
        lines = session.channel.stats()["lines"]
        if down := [line for line, counters in lines.items() if counters.get("feed_down")]:
            found.append(f"{name} has a silent feed, on {' and '.join(down)}")
    if loop.bridge is not None and loop.bridge.broadcast is None:
        found.append("the broker is not connected")
    return found


def readings(loop: Loop) -> list[Reading]:
    hub, sessions = loop.backend.hub, _sessions(loop)
    found = [
        Reading("omm_service_up", each.service.up, {"service": name}) for name, each in hub.catalogs.items()
    ]
    states = Counter({(name, state): 0 for name in hub.catalogs for state in ("Ok", "Suspect")})
    states.update(() if sessions else _offered(hub))
    depths = loop.backend.take_depths() if isinstance(loop.backend, Gateway) else []
    for number, session in enumerate(sessions.values(), 1):
        found.append(Reading("omm_queue_depth", depths[number - 1], {"source": str(number)}))
        found += _of_source(session, {"source": str(number)})
        states.update(_items(session))
    found += [
        Reading("omm_items", count, {"service": name, "state": state})
        for (name, state), count in states.items()
    ]
    connections = [each for each in loop.connections if each.wire.ready]
    found += [
        Reading("omm_clients", len(connections)),
        Reading("omm_slow_clients", sum(each.client.behind for each in connections)),
        Reading("omm_client_backlog_bytes", sum(each.wire.unsent for each in connections)),
        Reading(
            "omm_merged_updates_total", loop.merged + sum(each.client.merged for each in loop.connections)
        ),
        Reading("omm_healthy", not faults(loop)),
    ]
    if (bridge := loop.bridge) is not None:
        found += [
            Reading("omm_nats_connected", bridge.broadcast is not None),
            Reading("omm_nats_connects_total", bridge.connects),
            Reading("omm_nats_items", 0 if bridge.broadcast is None else len(bridge.broadcast.items)),
            Reading("omm_nats_updates_total", bridge.totals[0]),
            Reading("omm_nats_refreshes_total", bridge.totals[1]),
            Reading("omm_nats_backlog_bytes", 0 if bridge.pipe is None else bridge.pipe.unsent),
        ]
    return found


def _of_source(session: Session, source: dict[str, str]) -> Iterator[Reading]:
    stats = session.stats()
    for line, counters in stats["lines"].items():
        labels = source | {"line": line, "feed": counters["feed"]}
        yield from (
            Reading(metric, counters[name], labels) for name, metric in _OF_A_LINE.items() if name in counters
        )
    for feed, counters in stats["feeds"].items():
        yield Reading("omm_feed_gaps_total", counters.get("gaps", 0), source | {"feed": feed})


def _items(session: Session) -> Iterator[tuple[str, str]]:
    """All that a feed has. Of a server, only the open ones are known."""
    channel = session.channel
    if isinstance(channel, LocalChannel | DirectChannel):
        with channel.lock if isinstance(channel, DirectChannel) else contextlib.nullcontext():
            yield from list(_offered(channel.hub))
        return
    for stream in session.engine.context.streams.values():
        if stream.request.domain != Domain.DICTIONARY:
            yield stream.service, "Suspect" if stream.state is None else word(stream.state)


def _offered(hub: Hub) -> Iterator[tuple[str, str]]:
    for name, catalog in hub.catalogs.items():
        yield from ((name, word(item.state)) for item in catalog.items())
