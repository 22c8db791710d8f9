"""Serves `/metrics` and `/health` on a thread of its own. Both ask the server's loop, so a stuck one fails them."""

import threading
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import socket as Socket
from typing import Any

from omm import log
from omm.errors import SourceError
from omm.model.text import printable
from omm.server.loop import Loop
from omm.server.monitoring.readings import HELP, Reading, faults, readings

try:
    from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
    from prometheus_client.core import Metric
    from prometheus_client.registry import Collector
except ImportError:
    raise SourceError("metrics need prometheus-client: pip install 'omm-consumer[metrics]'") from None

_PATIENCE = 5.0  # seconds for the loop, and for a client
_AT_ONCE = 16  # requests; further connections are closed
_PAUSE = 0.2  # seconds after a connection could not be accepted
_PLAIN = "text/plain; charset=utf-8"


class _Figures(Collector):
    def __init__(self, taken: list[Reading]) -> None:
        self._taken = taken

    def collect(self) -> Iterator[Metric]:
        for name, text in HELP.items():
            metric = Metric(
                name.removesuffix("_total"), text, "counter" if name.endswith("_total") else "gauge"
            )
            for each in self._taken:
                if each.name == name:
                    metric.add_sample(name, each.labels, float(each.value))
            if metric.samples:
                yield metric


class _Handler(BaseHTTPRequestHandler):
    server: "Metrics"
    timeout = _PATIENCE

    def do_GET(self) -> None:
        status, kind, body = self.server.answer(self.path.partition("?")[0])
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape is no news."""


class Metrics(ThreadingHTTPServer):
    def __init__(self, listener: Socket, loop: Loop) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self._loop = loop
        self._room = threading.BoundedSemaphore(_AT_ONCE)
        threading.Thread(target=self.serve_forever, args=(0.1,), name="omm-metrics", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def get_request(self) -> tuple[Socket, Any]:
        try:
            return super().get_request()
        except (BlockingIOError, ConnectionError):
            raise
        except OSError as error:  # Out of descriptors, as a rule, and the listener stays readable.
            log.warn("a connection could not be accepted", why=error.strerror)
            time.sleep(_PAUSE)
            raise

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def process_request(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request(request, client_address)
        except RuntimeError:  # No thread could be started.
            self._room.release()
            raise

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._room.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that leaves early is no fault."""

    def answer(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        try:
            if path == "/metrics":
                registry = CollectorRegistry()
                registry.register(_Figures(self._loop.call(readings, _PATIENCE)))
                ProcessCollector(registry=registry)
                return HTTPStatus.OK, CONTENT_TYPE_LATEST, generate_latest(registry)
            if path != "/health":
                return HTTPStatus.NOT_FOUND, _PLAIN, b"the routes are /metrics and /health\n"
            found = self._loop.call(faults, _PATIENCE)
        except TimeoutError:
            found = ["the server's loop does not answer"]
        text = "".join(f"{printable(each)}\n" for each in found or ["ok"])
        return HTTPStatus.SERVICE_UNAVAILABLE if found else HTTPStatus.OK, _PLAIN, text.encode()
