"""Serves `/metrics` and `/health` on threads of their own. Both ask the server's loop, so a stuck loop fails them."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import socket as Socket

from omm import log
from omm.errors import SourceError
from omm.model import printable
from omm.provider import Registry
from omm.server.gateway import Upstream, count_items
from omm.server.loop import Loop
from omm.server.stats import ServerStats, SourceStats

try:
    from prometheus_client import CONTENT_TYPE_LATEST, ProcessCollector, generate_latest
    from prometheus_client.core import Metric
    from prometheus_client.registry import Collector
except ImportError:
    raise SourceError("metrics need prometheus-client: pip install 'omm-consumer[metrics]'") from None

_TIMEOUT_SECONDS = 5.0
_MOST_REQUESTS = 16  # Any further connection is closed unanswered.
_ACCEPT_RETRY_SECONDS = 0.2
_PLAIN = "text/plain; charset=utf-8"
# Each is keyed by its counter in the `lines` of `Consumer.stats`.
_LINE_METRICS = {
    "packets": ("line_packets_total", "Packets received on a line"),
    "duplicates": ("line_duplicates_total", "Packets that had come already"),
    "malformed": ("line_malformed_total", "Datagrams that could not be read"),
    "gaps": ("line_gaps_total", "Jumps in a line's own numbers"),
    "recoveries": ("line_recoveries_total", "Packets of a line that filled a hole in its feed"),
    "silence": ("line_silence_seconds", "Time since a line's last packet"),
}


class _Scrape(Collector):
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

    def collect(self) -> list[Metric]:
        return [*self._metrics.values(), *ProcessCollector(registry=None).collect()]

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


class MonitoringServer(ThreadingHTTPServer):
    def __init__(
        self, listener: Socket, loop: Loop, take_stats: Callable[[], ServerStats], upstreams: list[Upstream]
    ) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self._loop = loop
        self._take_stats = take_stats
        self._scrape = lambda: _Scrape(take_stats(), loop.backend.registry, upstreams)
        # A request's socket is closed when it has been answered.
        self._requests: list[Socket] = []
        threading.Thread(target=self.serve_forever, args=(0.1,), name="omm-metrics", daemon=True).start()
        loop.at_close(self.server_close)
        loop.at_close(self.shutdown)

    def answer(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        """Return the status, the content type and the body."""
        if path not in ("/metrics", "/health"):
            return HTTPStatus.NOT_FOUND, _PLAIN, b"the routes are /metrics and /health\n"
        try:
            if path == "/metrics":
                scrape = self._loop.call(self._scrape, _TIMEOUT_SECONDS)
                return HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest(scrape)
            found = self._loop.call(self._take_stats, _TIMEOUT_SECONDS).faults
        except TimeoutError:
            found = ["the server's loop does not answer"]
        text = "".join(f"{printable(each)}\n" for each in found or ["ok"])
        return HTTPStatus.SERVICE_UNAVAILABLE if found else HTTPStatus.OK, _PLAIN, text.encode()

    def get_request(self) -> tuple[Socket, object]:
        try:
            return super().get_request()
        except (BlockingIOError, ConnectionError):
            raise
        except OSError as error:
            # As a rule there are no descriptors left, and the listener stays readable.
            log.warn("a connection could not be accepted", why=error.strerror)
            time.sleep(_ACCEPT_RETRY_SECONDS)
            raise

    def verify_request(self, request: object, client_address: object) -> bool:
        self._requests = [each for each in self._requests if each.fileno() >= 0]
        if isinstance(request, Socket) and len(self._requests) < _MOST_REQUESTS:
            self._requests.append(request)
        return request in self._requests

    def handle_error(self, request: object, client_address: object) -> None:
        """Say nothing, since a client that leaves early is no fault."""


class _Handler(BaseHTTPRequestHandler):
    server: MonitoringServer
    timeout = _TIMEOUT_SECONDS

    def do_GET(self) -> None:
        status, kind, body = self.server.answer(self.path.partition("?")[0])
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: object) -> None:
        """Log nothing, since a scrape is no news."""
