"""Who polls a source and who sleeps: the application's thread, or else the background poller.

A deadline is by `time.monotonic_ns`, or None for never.
"""

import math
import socket
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import attrs

from omm.channels import Ready, Wakeup, watch
from omm.consumer.dispatch.dispatcher import Dispatcher
from omm.consumer.dispatch.supervisor import Supervisor
from omm.errors import SourceError, UsageError

T = TypeVar("T")
_LONGEST_SLEEP_MS = 3_600_000
GRACE = 10_000_000  # The application may be away for so many nanoseconds before the thread polls.
BATCH = 1000  # One dispatch delivers at most so many events.
SLICE = 0.02  # On a live source, one dispatch delivers no more after so many seconds.
_SLICE_NS = round(SLICE * 1e9)
_POLL_EVERY = GRACE // 2  # This keeps the background poller away while callbacks return promptly.
_TURN_PATIENCE = 0.01


def deadline_in(seconds: float | None) -> int | None:
    if isinstance(seconds, (str, bytes)):
        raise UsageError(f"a time in seconds is a number, not {seconds!r:.80}")
    if seconds is None or seconds > 1e9:
        return None
    if not seconds >= 0:
        raise UsageError(f"a time in seconds cannot be {seconds}")
    return time.monotonic_ns() + int(seconds * 1e9)


def passed(deadline: int | None) -> bool:
    return deadline is not None and time.monotonic_ns() >= deadline


class Waiter:
    """Lets one thread sleep on a source's sockets, and any other thread wake it."""

    def __init__(self) -> None:
        self._wakeup = Wakeup()
        self.wake = self._wakeup.wake  # This ends the present sleep or the next.
        self._own = self._wakeup.reader.fileno()
        self._sockets: Sequence[socket.socket] = []
        self._select = watch([self._own])
        self._closed = False

    def sleep(self, supervisor: Supervisor, deadline: int | None) -> Ready:
        """Sleep until the source or a timer has work, or until the deadline."""
        sockets, due = supervisor.wakeup()
        if due is not None and (deadline is None or due < deadline):
            deadline = due
        return [] if supervisor.closed else self.wait(sockets, deadline)

    def wait(self, sockets: Sequence[socket.socket], deadline: int | None) -> Ready:
        """Sleep until a socket is readable, and return those that are. After `wake` or the deadline, return none."""
        wait_ms = _LONGEST_SLEEP_MS if deadline is None else -((time.monotonic_ns() - deadline) // 1_000_000)
        try:
            if sockets != self._sockets:
                self._select = watch([self._own, *[each.fileno() for each in sockets]])
                self._sockets = sockets
            if not (self._wakeup.pending or self._closed):
                ready = self._select(max(0, min(wait_ms, _LONGEST_SLEEP_MS)))
                if self._own not in dict(ready):
                    return ready
        except (OSError, ValueError):  # A socket was closed meanwhile, so the caller looks again.
            return []
        self._wakeup.clear()
        return []

    def close(self) -> None:
        self._closed = True
        self._wakeup.wake()
        self._wakeup.close()


@attrs.define
class BackgroundPoller:
    """An application that keeps up does its own polling, with no hand-over between threads.

    When a slow callback holds it, this thread drains the sockets and runs the timers.
    """

    _supervisor: Supervisor
    _notify: Callable[[], None]  # This tells the application's thread that it has something to do.
    _attended_until: float = 0
    _stopped: threading.Event = attrs.Factory(threading.Event)
    _waiter: Waiter | None = None
    _thread: threading.Thread | None = None

    @property
    def started(self) -> bool:
        return self._thread is not None

    def start(self, interval: float) -> None:
        """Start the thread. While the application is polling, the thread checks on it every `interval` seconds."""
        self._waiter = Waiter()
        arguments = self._waiter, interval
        self._thread = threading.Thread(target=self._run, args=arguments, name="omm-poller", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self.wake()
        thread = self._thread
        if thread is not None and thread.is_alive() and thread is not threading.current_thread():
            thread.join()
        if self._waiter is not None:
            self._waiter.close()

    def wake(self) -> None:
        if self._waiter is not None:
            self._waiter.wake()

    def stand_down_during(self, poll: Callable[[T], None], argument: T) -> int:
        """Let the application poll or sleep in this thread's place. Return when it ended, by `time.monotonic_ns`."""
        before = self._attended_until
        try:
            self._attended_until = math.inf
            self.wake()  # If the thread has taken over, it would sleep through any timer that the poll sets.
            poll(argument)
        finally:
            # This is set twice, so that an interrupt of the clock's call cannot keep the thread away for good.
            self._attended_until = before
            self._attended_until = now = time.monotonic_ns()
        return now

    def _run(self, waiter: Waiter, interval: float) -> None:
        while not self._stopped.is_set():
            if time.monotonic_ns() < self._attended_until + GRACE:
                self._stopped.wait(interval)
                continue
            try:
                self._supervisor.poll()
                if self._supervisor.queue or self._supervisor.finished:
                    self._notify()
                waiter.sleep(self._supervisor, None)
            except BaseException as error:
                fallback = SourceError(f"the source raised {error!r}")
                self._supervisor.fail(error if isinstance(error, Exception) else fallback)
                self._notify()
                waiter.wait([], None)


class BlockingLoop:
    """Threads take turns, which keeps events in order when several of them dispatch."""

    def __init__(self, supervisor: Supervisor, dispatcher: Dispatcher) -> None:
        self.waiter = Waiter()
        # Any thread wakes the front end by this. One that does not sleep in `step` gives its own.
        self.notify: Callable[[], None] = self.waiter.wake
        self.poller = BackgroundPoller(supervisor, lambda: self.notify())
        self._supervisor = supervisor
        self._events = supervisor.queue.events
        self._dispatcher = dispatcher
        self._turn = dispatcher.turn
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
            if not self._turn.acquire(True, _TURN_PATIENCE):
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
        start, shares_polling = time.monotonic_ns(), self.poller.started
        if not self._events or (shares_polling and start >= self._polled + _POLL_EVERY):
            start = self._polled = self.poller.stand_down_during(self._poll_or_sleep, deadline)
        count, end = 0, start + _SLICE_NS
        while True:
            if (pause := self._polled + _POLL_EVERY) > end or not shares_polling:
                pause = end
            count += self._dispatcher.deliver(BATCH - count, pause, True)
            if not (self._events and count < BATCH and pause <= time.monotonic_ns() < end):
                return count
            self._polled = self.poller.stand_down_during(self._supervisor.poll, True)

    def _poll_or_sleep(self, deadline: int | None) -> None:
        supervisor, polls_first = self._supervisor, self._supervisor.driver.polls_before_sleeping
        if polls_first:
            supervisor.poll(dispatching=True)
        if not (self._events or supervisor.finished):
            ready = self.waiter.sleep(supervisor, deadline)
            if not (ready and supervisor.read(ready)):
                supervisor.poll(dispatching=True)
        elif not polls_first:
            supervisor.poll(dispatching=True)
