"""One turn of a blocking consumer: poll, sleep if there is nothing to do, and deliver a batch."""

import threading
import time
from collections.abc import Callable

from omm.consumer.dispatch.dispatcher import Dispatcher
from omm.consumer.dispatch.poller import GRACE, BackgroundPoller
from omm.consumer.dispatch.queue import EventQueue
from omm.consumer.dispatch.supervisor import Supervisor
from omm.consumer.dispatch.waiting import Waiter

BATCH = 1000  # One dispatch delivers at most so many events.
SLICE = 0.02  # On a live source, one dispatch delivers no more after so many seconds.
_POLL_EVERY = GRACE // 2  # This keeps the background poller away while callbacks return promptly.
_TURN_PATIENCE = 0.01


class BlockingLoop:
    """Threads take turns, which keeps events in order when several of them dispatch."""

    def __init__(
        self, supervisor: Supervisor, queue: EventQueue, dispatcher: Dispatcher, poller: BackgroundPoller
    ) -> None:
        self.waiter = Waiter()
        self._supervisor = supervisor
        self._events = queue.events
        self._dispatcher = dispatcher
        self._poller = poller
        self._turn = threading.RLock()
        self._polled = 0
        self._step = self._step_live if supervisor.driver.channel.live else self._step_capture

    def step(self, deadline: int | None, served: Callable[[], bool] | None, onward: bool) -> int:
        """Return how many events were delivered. If the source has failed, every last event is.

        `served` says whether another thread, in its turn, has delivered what the caller waits for.
        With `onward`, the batch takes in as much of a capture as fills it.
        """
        self._supervisor.check_caller()
        count = 0
        try:
            if not self._turn.acquire(timeout=_TURN_PATIENCE):
                return 0
            if served is not None and served():
                return 1
            try:
                count = self._step(deadline, onward)
            except Exception as error:
                if not self._supervisor.has_failed_by(error):
                    raise
            while self._supervisor.failure is not None and self._dispatcher.deliver(BATCH):
                pass
            return count
        finally:
            # Here the turn is released even if a signal's exception comes just as it is acquired. A context
            # manager in place of this `try` could itself be interrupted first.
            try:  # noqa: SIM105
                self._turn.release()
            except RuntimeError:
                pass

    def _step_capture(self, deadline: int | None, onward: bool) -> int:
        if not self._events:
            self._supervisor.poll()
        return self._dispatcher.deliver(BATCH, deadline if onward else None, refill=onward)

    def _step_live(self, deadline: int | None, _onward: bool) -> int:
        start, shares_polling = time.monotonic_ns(), self._poller.started
        if not self._events or (shares_polling and start >= self._polled + _POLL_EVERY):
            start = self._polled = self._poller.stand_down_during(lambda: self._poll_or_sleep(deadline))
        count, end = 0, start + round(SLICE * 1e9)
        while True:
            pause = min(end, self._polled + _POLL_EVERY) if shares_polling else end
            count += self._dispatcher.deliver(BATCH - count, pause, refill=True)
            if not (self._events and count < BATCH and pause <= time.monotonic_ns() < end):
                return count
            self._polled = self._poller.stand_down_during(lambda: self._supervisor.poll(dispatching=True))

    def _poll_or_sleep(self, deadline: int | None) -> None:
        supervisor, polls_first = self._supervisor, self._supervisor.driver.polls_before_sleeping
        if polls_first:
            supervisor.poll(dispatching=True)
        if not (self._events or supervisor.finished):
            if not supervisor.read(self.waiter.sleep(supervisor, deadline)):
                supervisor.poll(dispatching=True)
        elif not polls_first:
            supervisor.poll(dispatching=True)
