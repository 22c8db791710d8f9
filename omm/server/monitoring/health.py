"""Decides whether a server is healthy."""

from omm.server.stats import ServerStats


def faults(stats: ServerStats) -> list[str]:
    """Return a sentence for each thing that is wrong."""
    found = [f"the service {name} is down" for name, up in stats.services.items() if not up]
    for source in stats.sources:
        if not source.connected:
            found.append(f"{source.name} is not connected, or has no service")
        if silent := [line for line, counters in source.lines.items() if counters.get("feed_down")]:
            found.append(f"{source.name} has a silent feed, on {' and '.join(silent)}")
    if stats.nats is not None and stats.nats.node is None:
        found.append("the broker is not connected")
    return found
