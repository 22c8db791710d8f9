"""Live lines as a source: the sockets of one `[[feed]]` table around its handler."""

import contextlib
import socket
import time
from collections.abc import Sequence, Sized

from omm import log
from omm.channels import watch
from omm.provider import Feed, Options
from omm_sbe.datagram import Line, line_name
from omm_sbe.feed import RETRANSMIT, Handler, Stats
from omm_sbe.market import Market
from omm_sbe.sources.health import Health
from omm_sbe.sources.receiver import Receiver
from omm_sbe.sources.wiring import Wiring

_BATCH = 64  # A socket gives this many datagrams before the next has its turn, so that A and B keep in step.
_ROUNDS = 16  # Each socket has at most this many turns in one poll.
_MOST_DEFERRED = 20  # This many polls in a row may put off the timers.
_LARGEST = 65536


class LiveFeed(Feed):
    """The feed of one `[[feed]]` table."""

    live = True
    ended = False

    def __init__(
        self, options: Options, wiring: Wiring, handler: Handler, market: Market, alone: bool
    ) -> None:
        """Unless the table is `alone` in its venue, the counters of its feeds are named after its first line too."""
        self._wiring = wiring
        self._suffix = "" if alone else f" ({wiring.endpoints[0]})"
        self._handler = handler
        self._health = Health(handler, market)
        self._receivers: list[Receiver] = []
        self._sockets: dict[int, tuple[socket.socket, Line]] = {}  # by descriptor
        self._retransmit: socket.socket | None = None
        self._deferred = 0
        try:
            self._open(options, wiring)
        except BaseException:
            self.close()
            raise
        self._select = watch(self._sockets)
        granted = min(receiver.granted for receiver in self._receivers)
        if granted < wiring.receive_buffer:
            advice = "the receive buffer is short, so a burst may be lost: raise net.core.rmem_max"
            log.warn(advice, line=str(wiring.endpoints[0]), asked=wiring.receive_buffer, granted=granted)

    def poll(self, outbox: Sized) -> None:
        drained, now = self._drain()
        if now >= self._handler.timer.due:
            # What a timer would call lost or silent may still be waiting in a socket.
            self._deferred = 0 if drained or self._deferred == _MOST_DEFERRED else self._deferred + 1
            if not self._deferred:
                self._handler.tick(now)
        self._health.review(now)
        while self._handler.outbox:
            self._send(self._handler.outbox.pop(0))
        for receiver in self._receivers:
            if receiver.joined != self._handler.wants(receiver.endpoint.feed):
                receiver.join_or_leave()

    def read(self, descriptor: int) -> None:
        """Take one datagram from a socket that was found readable. A `poll` must follow soon."""
        self._read_batch(*self._sockets[descriptor], time.monotonic_ns(), 1)

    def readers(self) -> Sequence[socket.socket]:
        return [sock for sock, _ in self._sockets.values()]

    def deadline(self) -> int | None:
        return min(self._handler.timer.due, self._health.due)

    def stats(self) -> Stats:
        stats = self._health.stats()
        for receiver in self._receivers:
            counters = stats["lines"][line_name(self._wiring.name_of(receiver.endpoint))]
            counters.update(receive_buffer=receiver.granted, joined=receiver.joined)
        stats["feeds"] = {name + self._suffix: counters for name, counters in stats["feeds"].items()}
        return stats

    def close(self) -> None:
        for sock in self.readers():
            sock.close()

    def _open(self, options: Options, wiring: Wiring) -> None:
        for endpoint in wiring.endpoints:
            try:
                sock = self._add_socket(wiring.name_of(endpoint), endpoint.feed)
                self._receivers.append(Receiver(sock, endpoint, wiring.receive_buffer))
            except OSError as error:
                raise options.error(endpoint.feed, f"cannot listen to {endpoint}: {error.strerror}") from None
        if wiring.retransmit is not None:
            self._retransmit = self._add_socket(wiring.retransmit, RETRANSMIT)
            try:
                self._retransmit.connect(wiring.retransmit)  # From here on, only the service is heard.
            except OSError as error:
                raise options.error("retransmit", f"cannot reach the service: {error.strerror}") from None

    def _add_socket(self, line: Line, feed: str) -> socket.socket:
        sock = socket.socket(type=socket.SOCK_DGRAM)
        self._sockets[sock.fileno()] = sock, line
        self._handler.assign(line, feed)
        sock.setblocking(False)
        return sock

    def _drain(self) -> tuple[bool, int]:
        """Read the sockets. Return whether all that had come by a certain time has been read, and that time.

        Timers go by that time and not by the present, because more may have come during the last batch.
        """
        for _ in range(_ROUNDS):
            looked = time.monotonic_ns()
            ready, now = self._select(0), time.monotonic_ns()
            emptied = [self._read_batch(*self._sockets[descriptor], now) for descriptor, _ in ready]
            if all(emptied):
                return True, looked
        return False, looked

    def _read_batch(self, sock: socket.socket, line: Line, now: int, most: int = _BATCH) -> bool:
        """Give the handler a batch of datagrams from one socket, and say whether that emptied the socket."""
        for _ in range(most):
            try:
                payload = sock.recv(_LARGEST)
            except OSError:
                return True  # It is empty, or the retransmission port is closed, which a timer deals with.
            self._handler.receive(payload, line, now)
        return False

    def _send(self, request: bytes) -> None:
        if self._retransmit is not None:
            with contextlib.suppress(OSError):  # It is then as good as one that was lost on the way.
                self._retransmit.send(request)
