"""A simulator as a source. Its packets go through the real handler, in real time and with no sockets."""

import time
from collections.abc import Iterator, Sized

from omm.provider import Feed
from omm_sbe.datagram import Datagram
from omm_sbe.feed import Handler, Stats
from omm_sbe.market import Market
from omm_sbe.sources.health import Health

_BATCH = 500  # A poll takes at most this many datagrams, as when it catches up after the process was stopped.


class Simulation(Feed):
    """The feed of `sim:VENUE`. The handler's clock is the simulator's."""

    live = True
    ended = False

    def __init__(self, datagrams: Iterator[Datagram], handler: Handler, market: Market) -> None:
        self._datagrams = datagrams
        self._handler = handler
        self._health = Health(handler, market)
        self._next = next(datagrams)
        self._offset = self._next[0] - time.monotonic_ns()

    def poll(self, outbox: Sized) -> None:
        handler, now = self._handler, time.monotonic_ns() + self._offset
        self._health.review(now)
        for _ in range(_BATCH):
            sent, line, payload = self._next
            if handler.timer.due <= min(sent, now):
                handler.tick(min(sent, now))
            if sent > now:
                return
            if payload:
                handler.receive(payload, line, sent)
            self._next = next(self._datagrams)

    def deadline(self) -> int | None:
        return min(self._next[0], self._handler.timer.due) - self._offset

    def stats(self) -> Stats:
        return self._health.stats()

    def close(self) -> None:
        """There is nothing to release."""
