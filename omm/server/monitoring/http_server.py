"""Serves `/metrics` and `/health` on threads of their own. Both ask the server's loop, so a stuck loop fails them."""

import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socket import socket as Socket

from omm import log
from omm.model import printable
from omm.server.gateway import Upstream
from omm.server.loop import Loop
from omm.server.stats import ServerStats

_TIMEOUT_SECONDS = 5.0
_MOST_REQUESTS = 16  # Any further connection is closed unanswered.
_ACCEPT_RETRY_SECONDS = 0.2
_PLAIN = "text/plain; charset=utf-8"


class MonitoringServer(ThreadingHTTPServer):
    def __init__(
        self, listener: Socket, loop: Loop, take_stats: Callable[[], ServerStats], upstreams: list[Upstream]
    ) -> None:
        from omm.server.monitoring.metrics import Scrape  # Its library is an extra.

        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self._loop = loop
        self._take_stats = take_stats
        self._scrape = lambda: Scrape(take_stats(), loop.backend.registry, upstreams)
        # A request's socket is closed when it has been answered.
        self._requests: list[Socket] = []

    def start(self) -> None:
        threading.Thread(target=self.serve_forever, args=(0.1,), name="omm-metrics", daemon=True).start()
        self._loop.at_close(self.server_close)
        self._loop.at_close(self.shutdown)

    def answer(self, path: str) -> tuple[HTTPStatus, str, bytes]:
        """Return the status, the content type and the body."""
        if path not in ("/metrics", "/health"):
            return HTTPStatus.NOT_FOUND, _PLAIN, b"the routes are /metrics and /health\n"
        try:
            if path == "/metrics":
                return HTTPStatus.OK, *self._loop.call(self._scrape, _TIMEOUT_SECONDS).render()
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
