"""The part of a session that lies between a live source's wake-up and the callback."""

import time
from collections.abc import Callable

from omm.channels import Ready
from omm.consumer.dispatcher import Caller, Dispatcher
from omm.consumer.router import Router
from omm.consumer.waiting import GRACE, Keeper, Waiter
from omm.model.messages import Message
from omm.timers import Timers

_monotonic_ns = time.monotonic_ns
_FOR_GOOD = 2**62
_POLL_EVERY = GRACE // 2  # so that the keeper is not called on while callbacks return promptly
_BURST = 200_000  # nanoseconds after a wake-up in which more datagrams may go ahead of the full poll


class LiveStep(Dispatcher):
    """The session supplies the full poll and the sleep."""

    __slots__ = (
        "_burst_ends",
        "_clock",
        "_eager",
        "_keeper",
        "_merge_at",
        "_polled",
        "_read",
        "_sipping",
        "_timers",
    )

    _clock: Callable[[], float]
    _keeper: Keeper | None
    _merge_at: int
    _timers: Timers

    def __init__(self) -> None:
        super().__init__()
        self._read: Callable[[Ready], list[Message]] | None = None
        self._polled = 0  # when `step` last did
        self._burst_ends = 0
        self._eager = (
            True  # The source can have work that no socket or deadline shows, so poll before sleeping.
        )
        self._sipping = False  # The latest poll left some of a server's messages undecoded.

    def _read_from(self, read: Callable[[Ready], list[Message]], router: Router) -> None:
        """Name a channel that can read just the sockets that a sleep found readable."""
        self._read, self._router = read, router

    @property
    def finished(self) -> bool:
        raise NotImplementedError

    def poll(self, sip: bool = False) -> None:
        raise NotImplementedError

    def sleep(self, waiter: Waiter, until: int | None) -> Ready:
        raise NotImplementedError

    def step(self, waiter: Waiter, deadline: int | None, most: int, longest: int) -> int:
        """Poll, and sleep once if the queue is still empty. Then deliver for up to `longest` nanoseconds."""
        keeper, caller, queue = self._keeper, Caller(), self.queue
        assert keeper is not None
        now = _monotonic_ns()
        if queue:
            due = keeper.started and now >= self._polled + _POLL_EVERY
        else:
            due = not (now < self._burst_ends and self._take(waiter.glance()))
        if due:
            self._attend(keeper, waiter, deadline)
        count, end = 0, (self._polled if due else now) + longest
        while True:
            pause = min(end, self._polled + _POLL_EVERY) if keeper.started else end
            delivered = self._deliver(caller, most - count, pause, self._sipping)
            count += delivered
            if not ((queue or self._sipping) and delivered and count < most and _monotonic_ns() < end):
                return count
            self._attend(keeper, None, None)

    def _attend(self, keeper: Keeper, waiter: Waiter | None, deadline: int | None) -> None:
        """Poll in the keeper's place."""
        keeper.attended_until, prompt = _FOR_GOOD, False
        try:
            keeper.waiter.wake()  # If it has taken over, it would sleep through any timer that this poll sets.
            if self._eager:
                self.poll(True)
            if waiter is not None and not self.queue and not self.finished:
                prompt = self._take(self.sleep(waiter, deadline))
                if not prompt:
                    self.poll(True)
            elif not self._eager:
                self.poll(True)
        finally:
            keeper.attended_until = self._polled  # in case the next line is interrupted
            keeper.attended_until = self._polled = _monotonic_ns()
        self._burst_ends = self._polled + _BURST if prompt else 0

    def _take(self, ready: Ready) -> bool:
        """Whether these sockets gave a few plain updates, which can go to their callbacks at once.

        Draining and timers are then left to the next poll: the application's, or in a slow callback the keeper's.
        """
        if self._read is None or not ready:
            return False
        with self._lock:
            if self.closed or self._inside or self.cut is not None:
                return False
            self._inside = True
            try:
                self._timers.now = self._clock()
                return not self._router.receive(self._read(ready)) and 0 < len(self.queue) <= self._merge_at
            except BaseException as error:
                self.cut = error
                raise
            finally:
                self._inside = False
