"""The thread that polls a live source while the application is busy."""

import math
import threading
import time
from collections.abc import Callable

from omm.consumer.dispatch.queue import EventQueue
from omm.consumer.dispatch.supervisor import Supervisor
from omm.consumer.dispatch.waiting import Waiter
from omm.errors import SourceError

GRACE = 10_000_000  # The application may be away for so many nanoseconds before the thread polls.


class BackgroundPoller:
    """An application that keeps up does its own polling, with no hand-over between threads.

    When a slow callback holds it, this thread drains the sockets and runs the timers.
    """

    def __init__(self, supervisor: Supervisor, queue: EventQueue, notify: Callable[[], None]) -> None:
        """`notify` tells the application's thread that it has something to do."""
        self._supervisor = supervisor
        self._queue = queue
        self._notify = notify
        self._attended_until: float = 0
        self._waiter: Waiter | None = None
        self._stopped = threading.Event()
        self._thread: threading.Thread | None = None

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

    def stand_down_during(self, poll: Callable[[], None]) -> int:
        """Let the application poll or sleep in this thread's place. Return when it ended, by `time.monotonic_ns`."""
        before = self._attended_until
        try:
            self._attended_until = math.inf
            self.wake()  # If the thread has taken over, it would sleep through any timer that the poll sets.
            poll()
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
                if self._queue.events or self._supervisor.finished:
                    self._notify()
                waiter.sleep(self._supervisor, None)
            except BaseException as error:
                fallback = SourceError(f"the source raised {error!r}")
                self._supervisor.fail(error if isinstance(error, Exception) else fallback)
                self._notify()
                waiter.wait([], None)
