"""The steady state of a capture: its feed moves on to the next updates, which go straight to the queue."""

import threading
from collections.abc import Callable
from typing import Protocol

from omm.channels import LocalChannel
from omm.model import Message


class Guard(Protocol):
    """What a `Playback` needs of the `Supervisor`."""

    lock: threading.RLock
    busy: bool
    running: bool

    def halt(self, cause: BaseException) -> None: ...


class Playback:
    """Joins the steps of `Supervisor.refill`, its driver and its channel, since they run for each datagram."""

    def __init__(
        self,
        guard: Guard,
        channel: LocalChannel,
        route: Callable[[list[Message], int], int],
        refill: Callable[[], None],
    ) -> None:
        """`route` is that of an `UpdateRouter`. `refill` is the driver's, which does all that is unusual."""
        self._guard, self._channel, self._route, self._refill = guard, channel, route, refill
        self._feed = channel.feeds[0]
        self._outbox, self._kept = channel.outbox, channel.registry.new_items.kept

    def refill(self) -> bool:
        """See `Supervisor.refill`."""
        guard, feed, outbox = self._guard, self._feed, self._outbox
        with guard.lock:
            if guard.busy or not guard.running:
                return False
            try:
                guard.busy = True
                if not (outbox or self._kept):
                    self._channel.moved = True
                    feed.poll(outbox)
                    if not feed.ended:
                        del outbox[: self._route(outbox, 0)]
                        if not outbox:
                            return True
                self._refill()
                return True
            except BaseException as error:
                guard.halt(error)
                raise
            finally:
                guard.busy = False
