"""Live lines as a source: the sockets of one `[[feed]]` table around its handler."""

import contextlib
import socket
import time
from collections.abc import Callable, Sequence, Sized
from typing import Any

from omm import log
from omm.channels import watch
from omm.provider import Options
from omm_sbe.capture.datagrams import Line
from omm_sbe.feed import RETRANSMIT, Handler
from omm_sbe.market import Market
from omm_sbe.sources.health import Health
from omm_sbe.sources.receiver import Receiver
from omm_sbe.sources.wiring import Wiring

_BATCH = 64  # datagrams from one socket before the next has its turn, so that A and B keep in step
_ROUNDS = 16  # of all sockets in one poll
_LARGEST = 65536
_MOST_DEFERRED = 20  # polls in a row that may put off the timers


class LiveFeed:
    live = True
    ended = False

    def __init__(
        self, options: Options, wiring: Wiring, handler: Handler, market: Market, alone: bool = True
    ) -> None:
        """Unless it is its venue's only table, its feeds' counters are named after its first line too."""
        self._wiring = wiring
        self._suffix = "" if alone else f" ({wiring.endpoints[0]})"
        self._handler = handler
        self._health = Health(handler, market)
        self._receivers: list[Receiver] = []
        self._sockets: list[socket.socket] = []
        self._lines: dict[int, tuple[Callable[[int], bytes], Line]] = {}  # by descriptor
        self._retransmit: socket.socket | None = None
        self._deferred = 0
        try:
            self._open(options, wiring)
        except BaseException:
            self.close()
            raise
        self._select = watch(self._lines)
        granted = min(receiver.granted for receiver in self._receivers)
        if granted < wiring.receive_buffer:
            advice = "the receive buffer is short, so a burst may be lost: raise net.core.rmem_max"
            log.warn(advice, line=str(wiring.endpoints[0]), asked=wiring.receive_buffer, granted=granted)

    def _open(self, options: Options, wiring: Wiring) -> None:
        for endpoint in wiring.endpoints:
            try:
                self._receivers.append(Receiver(endpoint, wiring.receive_buffer))
            except OSError as error:
                raise options.error(endpoint.feed, f"cannot listen to {endpoint}: {error.strerror}") from None
            self._watch(self._receivers[-1].socket, wiring.name_of(endpoint), endpoint.feed)
        if wiring.retransmit is not None:
            self._retransmit = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            self._retransmit.setblocking(False)
            self._watch(self._retransmit, wiring.retransmit, RETRANSMIT)
            try:
                self._retransmit.connect(wiring.retransmit)  # From here on, only the service is heard.
            except OSError as error:
                raise options.error("retransmit", f"cannot reach the service: {error.strerror}") from None

    def _watch(self, sock: socket.socket, line: Line, feed: str) -> None:
        self._sockets.append(sock)
        self._lines[sock.fileno()] = sock.recv, line
        self._handler.assign(line, feed)

    def read(self, descriptor: int) -> None:
        """Take one datagram from a socket that was found readable. A `poll` must follow soon."""
        recv, line = self._lines[descriptor]
        now = time.monotonic_ns()
        try:
            payload = recv(_LARGEST)
        except OSError:  # Another thread's poll has had it, or as in `_drain`.
            return
        self._handler.receive(payload, line, now)

    def poll(self, outbox: Sized) -> None:
        handler = self._handler
        drained, now = self._drain()
        if now >= handler.timer.due:
            # What a timer would call lost or silent may be waiting in a socket.
            self._deferred = 0 if drained or self._deferred == _MOST_DEFERRED else self._deferred + 1
            if not self._deferred:
                handler.tick(now)
        if now >= self._health.due:
            self._health.review(now)
        if handler.outbox:
            self._send_requests()
        for receiver in self._receivers:
            if receiver.joined != handler.wants(receiver.endpoint.feed):
                try:
                    receiver.set_joined(not receiver.joined)
                except OSError as error:
                    log.warn(
                        "a group cannot be joined or left", line=str(receiver.endpoint), cause=error.strerror
                    )

    def _drain(self) -> tuple[bool, int]:
        """Whether all that had come by a certain time has been read, and that time.

        Timers go by it, not by the present: more may have come while the last batch was handled.
        """
        handler = self._handler
        for _ in range(_ROUNDS):
            looked = time.monotonic_ns()
            ready, now, more = self._select(0), time.monotonic_ns(), False
            for descriptor, _ in ready:
                recv, line = self._lines[descriptor]
                for _ in range(_BATCH):
                    try:
                        payload = recv(_LARGEST)
                    except OSError:  # Empty, or the retransmission port is closed: a timer deals with that.
                        break
                    handler.receive(payload, line, now)
                else:
                    more = True
            if not more:
                return True, looked
        return False, looked

    def _send_requests(self) -> None:
        for request in self._handler.outbox:
            if self._retransmit is not None:
                with contextlib.suppress(OSError):  # as good as a request that was lost on the way
                    self._retransmit.send(request)
        self._handler.outbox.clear()

    def readers(self) -> Sequence[socket.socket]:
        return self._sockets

    def deadline(self) -> int | None:
        return min(self._handler.timer.due, self._health.due)

    def progress(self) -> None:
        return None

    def stats(self) -> dict[str, dict[str, Any]]:
        stats = self._health.stats()
        for receiver in self._receivers:
            host, port = self._wiring.name_of(receiver.endpoint)
            line = stats["lines"][f"{host}:{port}"]
            line |= {"receive_buffer": receiver.granted, "joined": receiver.joined}
        stats["feeds"] = {name + self._suffix: counters for name, counters in stats["feeds"].items()}
        return stats

    def close(self) -> None:
        for sock in self._sockets:
            sock.close()
