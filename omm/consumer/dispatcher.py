"""The part of a session that every event goes through: the lock, the queue and the call."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable

from omm import log
from omm.consumer.events import Event, Handle
from omm.consumer.router import Router
from omm.model.messages import Message

_monotonic_ns = time.monotonic_ns


class Caller:
    """A thread that is delivering events, and the handle whose callback it is in or about to enter."""

    __slots__ = ("handle", "result", "thread")

    def __init__(self) -> None:
        self.thread = threading.get_ident()
        self.handle: Handle | None = None
        self.result: object = None  # of the latest callback


class Dispatcher:
    """The lock is never held while an application's callback runs."""

    __slots__ = (
        "_acquire",
        "_callback_errors",
        "_callers",
        "_inside",
        "_lock",
        "_pop",
        "_pull",
        "_release",
        "_router",
        "_settle",
        "closed",
        "queue",
    )

    def __init__(self) -> None:
        self.closed = False
        self.queue: deque[Event] = deque()
        self._lock = threading.RLock()
        self._acquire, self._release, self._pop = self._lock.acquire, self._lock.release, self.queue.popleft
        self._inside = False  # The lock's holder is in the engine or the channel.
        self._callers: list[Caller] = []
        self._callback_errors = 0

    def _pull_from(
        self, pull: Callable[[], Iterable[Message]], router: Router, settle: Callable[[], None]
    ) -> None:
        """Name what moves a capture or a server's backlog on, and the engine's parts that take its messages."""
        self._pull, self._router, self._settle = pull, router, settle

    def _pull_more(self) -> None:
        """The caller holds the lock."""
        if self.closed or self._inside:
            return
        self._inside = True
        try:
            if self._router.receive(self._pull()):
                self._settle()
        finally:
            self._inside = False

    def call_next(self) -> tuple[int, object]:
        """Give the next event to its callback. Return how many were given (0 or 1), and what came back."""
        caller = Caller()
        return self._deliver(caller, 1, None, False), caller.result

    def deliver(self, most: int, until: int | None, pull: bool) -> int:
        """Give events to their callbacks, until `time.monotonic_ns` reaches `until`. Return how many.

        With `pull`, an empty queue moves the source on.
        """
        return self._deliver(Caller(), most, until, pull)

    def _deliver(self, caller: Caller, most: int, until: int | None, pull: bool) -> int:
        count, queue = 0, self.queue
        self._callers.append(caller)
        try:
            while count < most:
                self._acquire()
                try:
                    if pull and not queue:
                        self._pull_more()
                    if not queue or self._inside:
                        break
                    event = self._pop()
                    handle = event.handle
                    callback = handle._callback
                    if callback is None or (handle._parent is not None and not handle._registered):
                        continue
                    if event is handle._last:
                        handle._ended, handle._last = True, None
                    caller.handle = handle
                finally:
                    self._release()
                count += 1
                try:
                    caller.result = callback(event)
                except Exception:
                    self.callback_failed(handle)
                caller.handle = None
                if until is not None and _monotonic_ns() >= until:
                    break
        finally:
            self._callers.remove(caller)
        return count

    def callback_failed(self, handle: Handle | None) -> None:
        self._callback_errors += 1
        log.warn("a callback raised", handle=handle, exc_info=True)
