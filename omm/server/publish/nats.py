"""Keeps a gateway connected to a NATS broker."""

import time
from collections.abc import Callable

from omm import log
from omm.channels import Address, BackOff, Reconnector, Server
from omm.channels.nats import Broker, BrokerConnection, BrokerMessage, OverLimit
from omm.errors import SourceError
from omm.server.loop import CONGESTED, TIME_CHECK, Loop
from omm.server.publish.nats_broadcast import Broadcast, Totals
from omm.server.stats import NatsStats

# A turn takes no more requests than this, so that feeds are read and heartbeats go.
_TURN_REQUESTS = 100
# Requests wait while this many bytes are unsent to the broker.
_MOST_UNSENT = 8 << 20
_RETRY_SECONDS = 0.5
# The connection's own thread does not say when it has sent its backlog, so the loop looks this often.
_BACKLOG_SECONDS = 0.002


class NatsPublisher:
    """The frontend for a broker's URL. `clock` gives the seconds by which heartbeats and retries are timed.

    `connection` is None between attempts, and `broadcast` is None until the connection is ready.
    """

    def __init__(self, url: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.connection: BrokerConnection | None = None
        self.broadcast: Broadcast | None = None
        self._broker = Broker(url, {})
        self._clock = clock
        self._reconnector = Reconnector(self._broker.addresses, BackOff(_RETRY_SECONDS, _RETRY_SECONDS))
        self._node: Server[Address] = self._reconnector.servers[0]
        self._totals = Totals()

    def start(self, loop: Loop, most_items: int) -> None:
        """Join the loop, or raise if no node takes the first connection. Later ones are tried for ever."""
        self._loop, self._most_items = loop, most_items
        loop.add(self)
        while not self._reconnector.all_failed and (connection := self._dial()):
            connection.wait_until_settled()
            if connection.error is None:
                return
            self._fail(connection.error)
        raise SourceError("; ".join(map(str, self._reconnector.errors)))

    def stats(self) -> NatsStats:
        connection, broadcast, totals = self.connection, self.broadcast, self._totals
        node = connection.peer if connection and broadcast else None
        items, backlog = len(broadcast.items) if broadcast else 0, connection.unsent if connection else 0
        return NatsStats(node, totals.connects, items, totals.updates, totals.refreshes, backlog)

    def read(self, ready: list[object], now: float) -> bool:
        connection = self.connection or self._dial()
        if connection is None:
            return False
        if self.broadcast is None and connection.ready:
            backend, subjects, wake = self._loop.backend, self._broker.subjects, self._loop.selector.wake
            self.broadcast = Broadcast(
                backend.registry, connection, subjects, self._most_items, backend.accepts, self._totals, wake
            )
            self._node.succeed()
            self._totals.connects += 1
        had_requests = self.broadcast is not None and self._read_requests(connection, self.broadcast)
        # A broadcast that fails leaves the connection whole, so consumers hear at once that it has gone.
        if why := connection.error or (self.broadcast and self.broadcast.failure):
            log.warn("the connection to the broker failed", why=why)
            self._fail(why)
        return had_requests

    def write(self, now: float) -> None:
        if self.connection is not None and self.broadcast is not None:
            self.broadcast.tick(self._clock())
            self.connection.flush()

    def holds_up_capture(self, now: float) -> bool:
        return self.connection is not None and self.connection.unsent > CONGESTED

    def deadline(self, now: float) -> float:
        if self.connection is None:
            return now + (self._reconnector.deadline() or 0) - self._clock()
        if self.broadcast is None:
            return now if self.connection.ready else now + TIME_CHECK
        if self.holds_up_capture(now):
            return now + _BACKLOG_SECONDS
        return now if self.connection.waiting else now + self.broadcast.deadline() - self._clock()

    def close(self) -> None:
        with self._loop.backend.lock:
            if self.broadcast is not None:
                self.broadcast.close()
            if self.connection is not None:
                self.connection.close()
            self.connection = self.broadcast = None

    def _dial(self) -> BrokerConnection | None:
        if node := self._reconnector.dial(self._clock()):
            self._node, self.connection = node, self._broker.connect(node.address, self._loop.selector.wake)
        return self.connection

    def _fail(self, why: str) -> None:
        self.close()
        self._node.fail(SourceError(why), self._clock())

    def _read_requests(self, connection: BrokerConnection, broadcast: Broadcast) -> bool:
        count = 0
        while count < _TURN_REQUESTS and connection.unsent < _MOST_UNSENT and (news := connection.take()):
            count += 1
            if isinstance(news, BrokerMessage):
                broadcast.receive(*news)
            elif isinstance(news, OverLimit):
                connection.fail("the broker's max_subscriptions leaves no room for a gateway, which needs 4")
            # One consumer's inbox may be closed to us, which is that consumer's loss alone.
            elif not news.subject.startswith("_inbox.") or news.subject.endswith(".*"):
                connection.fail(f"the broker does not permit the subject {news.subject}")
        broadcast.request_refreshes()
        return count > 0
