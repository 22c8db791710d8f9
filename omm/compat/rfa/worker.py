"""The thread of one `OMMConsumer`. No other thread makes its events, which keeps each handle's in order."""

import threading
import time
from collections import deque
from collections.abc import Callable, Hashable
from functools import partial

from omm.consumer import Consumer
from omm.timers import Timers

# A connection that comes up, or a queue that gains room, wakes nobody, so the thread looks this often.
_LONGEST_WAIT = 0.05


class Worker:
    """Runs tasks and timers, and polls the core between them. Any thread may call its methods.

    `poll(core, seconds)` may wait that long. If it returns False, it had nothing to wait on, and the worker waits
    for `wakeup` instead. `on_failure(core, error)` gets any exception.
    """

    def __init__(
        self,
        poll: Callable[[Consumer, float], bool],
        on_failure: Callable[[Consumer | None, Exception], None],
    ) -> None:
        self.wakeup = threading.Event()
        self._poll, self._on_failure = poll, on_failure
        self._core: Consumer | None = None
        self._tasks: deque[Callable[[], object]] = deque()
        self._timers = Timers(True)
        self._is_stopping = False
        self._thread = threading.Thread(target=self._run, name="omm-rfa", daemon=True)
        self._thread.start()

    def call_soon(self, task: Callable[..., object], *arguments: object) -> None:
        self._tasks.append(partial(task, *arguments))
        self._wake()

    def call_at(self, key: Hashable, due: float, task: Callable[..., None], *arguments: object) -> None:
        """Set a timer, by `time.monotonic`. It replaces any other with the same key."""
        self.call_soon(lambda: self._timers.set(key, due - self._timers.now, partial(task, *arguments)))

    def cancel(self, key: Hashable) -> None:
        self.call_soon(self._timers.cancel, key)

    def change_core(self, core: Consumer | None) -> None:
        """Close the core and poll another, after the tasks so far. So the events of two logins never mix."""
        self.call_soon(self._change_core, core)

    def stop(self) -> None:
        """End the thread once it has run the tasks that it has."""
        self._is_stopping = True
        self._wake()
        if threading.current_thread() is not self._thread:
            self._thread.join(1.0)  # A client with no queue may be waiting for the caller.

    def _wake(self) -> None:
        self.wakeup.set()
        if (core := self._core) is not None and core.live:
            core.session.wake()

    def _change_core(self, core: Consumer | None) -> None:
        old, self._core = self._core, core
        if old is not None:
            old.close()

    def _run(self) -> None:
        while not self._is_stopping or self._tasks:
            try:
                self._turn()
            except Exception as error:
                self._on_failure(self._core, error)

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
        if self._core is None or not self._poll(self._core, wait):
            self.wakeup.wait(wait)
