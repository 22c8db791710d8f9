"""Keeps a gateway connected to a NATS broker, on the server's loop."""

import time
from collections.abc import Callable

from omm import log
from omm.channels.nats.pipe import DENIED, EXCESS, Pipe
from omm.channels.nats.source import Broker
from omm.errors import SourceError
from omm.server.backend import Backend
from omm.server.publish.broadcast import Broadcast

_ASKS = 100  # in one turn of the loop, so that feeds are read and heartbeats go
_RETRY = 0.5  # seconds after every node has failed
_CONGESTED = 1 << 18  # bytes unsent, for which a capture waits


class _Waking(Pipe):
    """A `Provider`'s own thread may publish, and only the loop flushes."""

    def publish(self, subject: str, data: bytes, reply: str = "") -> None:
        if not self._calls:
            self._wake()
        super().publish(subject, data, reply)


class Bridge:
    """It raises if no node takes the first connection. After that it tries them in turn for ever."""

    def __init__(self, broker: Broker, most: int) -> None:
        self.broadcast: Broadcast | None = None
        self.connects = 0
        self.wake: Callable[[], None] = lambda: None
        self._broker = broker
        self._most = most
        self._turn = self._failures = 0
        self._retry_at = 0.0
        self._totals = 0, 0
        errors = []
        for _ in self._broker.addresses:
            self.pipe: Pipe | None = self._dial()
            self.pipe.wait_until_settled()
            if self.pipe.error is None:
                self.first_node = self.pipe.peer
                return
            errors.append(self.pipe.error)
            self.pipe.close()
        raise SourceError("; ".join(errors))

    def _dial(self) -> Pipe:
        broker = self._broker
        address, self._turn = broker.addresses[self._turn % len(broker.addresses)], self._turn + 1
        return _Waking(address, broker.connecting(**broker.keywords), lambda: self.wake())

    @property
    def congested(self) -> bool:
        return self.pipe is not None and self.pipe.unsent > _CONGESTED

    @property
    def totals(self) -> tuple[int, int]:
        """The updates and the refreshes that have been published."""
        now = self.broadcast
        return (
            self._totals if now is None else (self._totals[0] + now.updates, self._totals[1] + now.refreshes)
        )

    def attend(self, backend: Backend, now: float) -> bool:
        """Return whether anything was asked."""
        if self.pipe is None and now >= self._retry_at:
            self.pipe = self._dial()
        pipe = self.pipe
        if pipe is None:
            return False
        if self.broadcast is None and pipe.ready:
            self.broadcast = Broadcast(backend.hub, pipe, self._broker.subjects, self._most, backend.takes)
            self.connects += 1
        asked = self.broadcast is not None and self._read(pipe, self.broadcast)
        # A broadcast that fails leaves the pipe whole, so that consumers hear at once that it has gone.
        if why := pipe.error or (self.broadcast and self.broadcast.failure):
            log.warn("the connection to the broker failed", why=why)
            self.close()
            self._failures += 1
            self._retry_at = now + _RETRY * (self._failures % len(self._broker.addresses) == 0)
        return asked

    def _read(self, pipe: Pipe, broadcast: Broadcast) -> bool:
        count = 0
        while count < _ASKS and pipe.unsent < 32 * _CONGESTED and (arrival := pipe.take()) is not None:
            count += 1
            if arrival[0] == EXCESS:
                pipe.fail("the broker's max_subscriptions leaves no room for a gateway, which needs 4")
            elif arrival[0] != DENIED:
                broadcast.receive(*arrival)
            elif not arrival[2].startswith(b"_inbox.") or arrival[2].endswith(b".*"):
                pipe.fail(f"the broker does not permit the subject {arrival[2].decode()}")
        broadcast.settle()
        return count > 0

    def flush(self) -> None:
        if self.pipe is not None and self.broadcast is not None:
            self.broadcast.tick(time.monotonic())
            self.pipe.flush()

    def deadline(self) -> float:
        if self.pipe is None:
            return self._retry_at
        if self.broadcast is None:
            return 0.0 if self.pipe.ready else time.monotonic() + _RETRY
        if self.broadcast.failure is not None:
            return 0.0
        if self.pipe.waiting or self.congested:
            return time.monotonic() + 0.002 * self.congested
        return self.broadcast.deadline()

    def close(self) -> None:
        self._totals = self.totals
        if self.broadcast is not None:
            self.broadcast.close()
        if self.pipe is not None:
            self.pipe.close()
        self.pipe = self.broadcast = None
