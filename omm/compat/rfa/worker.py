"""The thread of one `OMMConsumer`. No other thread makes its events, which keeps each handle's in order."""

import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from functools import partial

from omm.timers import Timers

# A connection that comes up, or a queue that gains room, wakes nobody, so the thread looks this often.
_LONGEST_WAIT = 0.05


class Worker:
    """Runs tasks and timers, and polls between them. Any thread may call its methods.

    `poll(seconds)` may wait that long, unless `interrupt` is called. If it returns False, it had nothing to wait
    on, and the worker waits for `wakeup` instead. `on_failure` gets any exception.
    """

    def __init__(
        self,
        poll: Callable[[float], bool],
        interrupt: Callable[[], None],
        on_failure: Callable[[Exception], None],
    ) -> None:
        self.wakeup = threading.Event()
        self._poll, self._interrupt, self._on_failure = poll, interrupt, on_failure
        self._tasks: deque[Callable[[], object]] = deque()
        self._timers = Timers(True)
        self._is_stopping = False
        self._thread = threading.Thread(target=self._run, name="omm-rfa", daemon=True)
        self._thread.start()

    def call_soon(self, task: Callable[..., object], *arguments: object) -> None:
        self._tasks.append(partial(task, *arguments))
        self._wake()

    def call_at(self, key: Hashable, due: float, action: Callable[[], None]) -> None:
        """Set a timer, by `time.monotonic`. It replaces any other with the same key."""
        self.call_soon(lambda: self._timers.set(key, due - self._timers.now, action))

    def cancel(self, key: Hashable) -> None:
        self.call_soon(self._timers.cancel, key)

    def stop(self) -> None:
        """End the thread once it has run the tasks that it has."""
        self._is_stopping = True
        self._wake()
        if threading.current_thread() is not self._thread:
            self._thread.join(1.0)  # A client with no queue may be waiting for the caller.

    def _wake(self) -> None:
        self.wakeup.set()
        self._interrupt()

    def _run(self) -> None:
        while not self._is_stopping or self._tasks:
            try:
                self._turn()
            except Exception as error:
                self._on_failure(error)

    def _turn(self) -> None:
        self.wakeup.clear()
        while self._tasks:
            self._tasks.popleft()()
        if self._is_stopping:
            return
        self._timers.now = time.monotonic()
        self._timers.fire()
        due = self._timers.due()
        wait = _LONGEST_WAIT if due is None else min(max(due - time.monotonic(), 0), _LONGEST_WAIT)
        if not self._poll(wait):
            self.wakeup.wait(wait)
