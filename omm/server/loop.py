"""The one thread on which a backend's messages reach every frontend: clients, a broker or an RTDS."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol, TypeVar

from omm import log
from omm.server.backend import Backend
from omm.server.selector import Selector

T = TypeVar("T")

# A capture waits for a reader that has this many bytes unsent.
CONGESTED = 1 << 18
# A frontend looks at its time limits at least this often, in seconds.
TIME_CHECK = 0.2
_CAPTURE_STEPS = 100


class Frontend(Protocol):
    """Takes requests from outside, and sends the backend's answers there. Times are by `time.monotonic`."""

    def read(self, ready: list[object], now: float) -> bool:
        """Pass on some requests, and return whether there were any. `ready` has the owners of ready sockets."""

    def write(self, now: float) -> None:
        """Send what the backend has given, and tell the selector what to watch."""

    def holds_up_capture(self, now: float) -> bool:
        """Whether a capture must pause, because this frontend's readers lag."""

    def deadline(self, now: float) -> float:
        """Return the latest time for the next turn."""

    def close(self) -> None:
        """Say goodbye. Only this method is called without the backend's lock."""


class Loop:
    """In each turn the frontends read, the backend is polled, and the frontends write. The loop owns them all."""

    def __init__(self, backend: Backend) -> None:
        log.prepare()
        self.backend = backend
        self._frontends: list[Frontend] = []
        self._calls: deque[Callable[[], None]] = deque()
        self._thread: int | None = None
        self._stopping = False
        self._closed = False
        with contextlib.ExitStack() as opened:
            opened.callback(log.report_suppressed, at_end=True)
            opened.callback(backend.close)
            self.selector = opened.enter_context(contextlib.closing(Selector()))
            backend.attach(self.selector.wake)
            self._closing = opened.pop_all()

    @property
    def is_current_thread(self) -> bool:
        return threading.get_ident() == self._thread

    def add(self, frontend: Frontend) -> None:
        self._frontends.append(frontend)
        self._closing.callback(frontend.close)

    def stop(self) -> None:
        """Make `run` return. Any thread or signal handler may call this."""
        self._stopping = True
        self.selector.wake()

    def call(self, function: Callable[[], T], seconds: float | None = None) -> T:
        """Run a function at the end of a turn that begins after this call, or raise `TimeoutError`.

        On the loop's own thread, and once the loop has closed, the function runs at once.
        """
        if self.is_current_thread:
            return function()
        result: Future[T] = Future()

        def answer() -> None:
            try:
                if result.set_running_or_notify_cancel():
                    result.set_result(function())
            except Exception as error:
                result.set_exception(error)

        self._calls.append(answer)
        self.selector.wake()
        if self._closed:
            self._answer(len(self._calls))
        try:
            return result.result(seconds)
        finally:
            result.cancel()

    def run(self) -> None:
        """Take turns until `stop` or an error, and then close."""
        self._thread = threading.get_ident()
        with contextlib.closing(self):
            seconds = 0.0
            while not self._stopping:
                calls = len(self._calls)
                ready = self.selector.wait(0 if calls else seconds)
                with self.backend.lock:
                    self._turn(ready, time.monotonic())
                    seconds = self._time_to_sleep(time.monotonic())
                    self._answer(calls)

    def close(self) -> None:
        """Close the frontends, latest first, and then the backend."""
        try:
            self._closing.close()
        finally:
            self._closed = True
            self._answer(len(self._calls))

    def _turn(self, ready: list[object], now: float) -> None:
        had_requests = [each.read(ready, now) for each in self._frontends]
        if any(had_requests):
            # One step fetches the answers. A capture must not run ahead of requests that are still unread.
            self.backend.poll(1)
        else:
            self.backend.poll(_CAPTURE_STEPS if self._may_play(now) else 0)
        for frontend in self._frontends:
            frontend.write(now)

    def _may_play(self, now: float) -> bool:
        return not any(each.holds_up_capture(now) for each in self._frontends)

    def _time_to_sleep(self, now: float) -> float:
        readers, due = self.backend.wakeup(self._may_play(now))
        self.selector.watch(self.backend, readers)
        return max(0.0, min(due, *(each.deadline(now) for each in self._frontends)) - now)

    def _answer(self, count: int) -> None:
        # Once the loop has closed, several callers may be emptying the queue.
        with contextlib.suppress(IndexError):
            for _ in range(count):
                self._calls.popleft()()
