"""The two ends of a capture's steady state: its feed moves on, and a `Reader` takes the changes that come of it."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sized
from typing import Any, Protocol, TypeVar

from omm.channels import LocalChannel
from omm.consumer.watchlist import Callback, Event
from omm.model import Message

T = TypeVar("T")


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


def collector(
    apply: Callable[[Message], Any],
    pending: deque[Any],
    most: int,
    repairs: Sized,
    on_other: Callable[[Any, Event], object],
) -> Callback:
    """Make a callback that adds to `pending` each change that `apply` makes, if it has the usual state.

    Any other change goes to `on_other`, which returns the state that is usual from then on. So does each change
    once `most` are pending, and each None while there are `repairs`.
    """
    usual = None

    def on_event(event: Event) -> None:
        nonlocal usual
        change = apply(event.message)
        if change is None:
            if repairs:
                on_other(None, event)
        elif change.state is usual and len(pending) < most:
            pending.append(change)
        else:
            usual = on_other(change, event)

    return on_event


class Stoppable(Protocol):
    reading_stopped: bool


def changes(
    play: Callable[[int, Sized], int | None],
    most: int,
    pending: deque[T],
    streams: Sized,
    session: Stoppable,
    until: int | None,
) -> Iterator[T]:
    """Empty `pending`, and call `Delivery.play` to fill it again, for as long as that delivers any event.

    It also ends when no `streams` are left, when reading is stopped, and at `until`, by `time.monotonic_ns`.
    """
    while True:
        while pending:
            yield pending.popleft()
        if not streams or session.reading_stopped or (until is not None and time.monotonic_ns() >= until):
            return
        if not play(most, pending):
            return
