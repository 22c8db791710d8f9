"""Turns a server's figures into Prometheus metrics. It needs the extra `metrics`."""

from collections import Counter
from collections.abc import Iterable

from omm.errors import SourceError
from omm.provider import Registry
from omm.server.gateway import Upstream, count_items
from omm.server.stats import ServerStats, SourceStats

try:
    from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
    from prometheus_client.core import Metric
    from prometheus_client.registry import Collector
except ImportError:
    raise SourceError("metrics need prometheus-client: pip install 'omm-consumer[metrics]'") from None

# Each is keyed by its counter in the `lines` of `Consumer.stats`.
_LINE_METRICS = {
    "packets": ("line_packets_total", "Packets received on a line"),
    "duplicates": ("line_duplicates_total", "Packets that had come already"),
    "malformed": ("line_malformed_total", "Datagrams that could not be read"),
    "gaps": ("line_gaps_total", "Jumps in a line's own numbers"),
    "recoveries": ("line_recoveries_total", "Packets of a line that filled a hole in its feed"),
    "silence": ("line_silence_seconds", "Time since a line's last packet"),
}


class Scrape(Collector):
    """The metrics of one moment. Make it on the loop's thread."""

    def __init__(self, stats: ServerStats, registry: Registry, upstreams: list[Upstream]) -> None:
        self._metrics: dict[str, Metric] = {}
        self._add("healthy", "Whether /health passes", not stats.faults)
        for service, up in stats.services.items():
            self._add("service_up", "Whether a service is up", up, service=service)
        usual = {(service, state): 0 for service in stats.services for state in ("Ok", "Suspect")}
        counts = [each.count_items() for each in upstreams] or [count_items(registry)]
        for (service, state), count in (usual | sum(counts, Counter())).items():
            self._add("items", "Items by state", count, service=service, state=state)
        for number, (source, upstream) in enumerate(zip(stats.sources, upstreams, strict=True), 1):
            self._add_source(str(number), source, upstream.take_queue_depth())
        clients = [each for each in stats.clients if each.state not in ("HANDSHAKING", "REFUSING")]
        slow, backlog = sum(each.behind for each in clients), sum(each.backlog for each in clients)
        self._add("clients", "Connected clients", len(clients))
        self._add("slow_clients", "Clients whose items are Suspect because they fell behind", slow)
        self._add("client_backlog_bytes", "Bytes that wait for all clients", backlog)
        self._add("merged_updates_total", "Updates that slow clients got as a refresh", stats.merged_updates)
        if nats := stats.nats:
            self._add("nats_connected", "Whether the broker is connected", nats.node is not None)
            self._add("nats_connects_total", "Connections made to the broker", nats.connects)
            self._add("nats_items", "Items that are being published", nats.items)
            self._add("nats_updates_total", "Updates published", nats.updates)
            self._add("nats_refreshes_total", "Refreshes published or given in answer", nats.refreshes)
            self._add("nats_backlog_bytes", "Bytes that wait for the broker", nats.backlog)

    def collect(self) -> Iterable[Metric]:
        return self._metrics.values()

    def render(self) -> tuple[str, bytes]:
        """Return the content type and the body, which has the process's own metrics too."""
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        return CONTENT_TYPE_LATEST, generate_latest(registry)

    def _add_source(self, number: str, source: SourceStats, depth: int) -> None:
        text = "The most events that a source had waiting since the last scrape"
        self._add("queue_depth", text, depth, source=number)
        for line, counters in source.lines.items():
            feed = str(counters["feed"])
            for counter, (name, text) in _LINE_METRICS.items():
                if counter in counters:
                    self._add(name, text, counters[counter], source=number, line=line, feed=feed)
        for feed, totals in source.feeds.items():
            gaps = totals.get("gaps", 0)
            self._add("feed_gaps_total", "Losses on every line of a feed", gaps, source=number, feed=feed)

    def _add(self, name: str, text: str, value: float | str, **labels: str) -> None:
        """A name that ends in `_total` is a counter's, and any other is a gauge's."""
        kind = "counter" if name.endswith("_total") else "gauge"
        metric = self._metrics.setdefault(name, Metric(f"omm_{name.removesuffix('_total')}", text, kind))
        metric.add_sample(f"omm_{name}", labels, float(value))
