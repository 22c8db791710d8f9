"""The part of a session that every event goes through: the lock, the queue and the call."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable

from omm.consumer.events import Event, Handle
from omm.consumer.router import Router
from omm.model.messages import Message

_monotonic_ns = time.monotonic_ns


class Caller:
    """A thread that is delivering events, and the handle whose callback it is in or about to enter."""

    __slots__ = ("event", "handle", "result", "thread")

    event: Event  # the latest

    def __init__(self) -> None:
        self.thread = threading.get_ident()
        self.handle: Handle | None = None
        self.result: object = None  # of the latest callback


class Dispatcher:
    """The lock is never held while an application's callback runs."""

    __slots__ = (
        "_acquire",
        "_callers",
        "_handles",
        "_inside",
        "_lock",
        "_pop",
        "_pull",
        "_release",
        "_router",
        "_screening",
        "_settle",
        "closed",
        "cut",
        "queue",
        "raises",
    )

    def __init__(self) -> None:
        self.closed = False
        self.queue: deque[Event] = deque()
        self._lock = threading.RLock()
        self._acquire, self._release, self._pop = self._lock.acquire, self._lock.release, self.queue.popleft
        self._inside = False  # The lock's holder is in the engine or the channel.
        self._callers: list[Caller] = []
        self._handles: dict[Handle, None] = {}  # those whose last event has not been dispatched
        self._screening = False  # Some callback has failed.
        self.raises = False  # A callback's exception leaves the dispatch.
        # What stopped the engine or the channel half way. Neither is used again.
        self.cut: BaseException | None = None

    def _pull_from(
        self, pull: Callable[[], Iterable[Message]], router: Router, settle: Callable[[], None]
    ) -> None:
        """Name what moves a capture or a server's backlog on, and the engine's parts that take its messages."""
        self._pull, self._router, self._settle = pull, router, settle

    def _pull_more(self) -> None:
        """The caller holds the lock."""
        if self.closed or self._inside or self.cut is not None:
            return
        self._inside = True
        try:
            if self._router.receive(self._pull()):
                self._settle()
        except BaseException as error:
            self.cut = error
            raise
        finally:
            self._inside = False

    def call_next(self, caller: Caller | None = None) -> int:
        """Give the next event to its callback. Return how many were given: 0 or 1."""
        return self._deliver(caller or Caller(), 1, None, False)

    def deliver(self, most: int, until: int | None, pull: bool) -> int:
        """Give events to their callbacks, until `time.monotonic_ns` reaches `until`. Return how many.

        With `pull`, an empty queue moves the source on.
        """
        return self._deliver(Caller(), most, until, pull)

    def _deliver(self, caller: Caller, most: int, until: int | None, pull: bool) -> int:
        # A signal's exception can come after any call, so an event is always in the queue or the caller's hands.
        count, queue = 0, self.queue
        try:
            self._callers.append(caller)
            while count < most:
                try:
                    self._acquire()
                    if pull and not queue:
                        self._pull_more()
                    if not queue or self._inside:
                        break
                    event = queue[0]
                    handle = event.handle
                    callback = handle._callback
                    if event is handle._last:
                        self._handles.pop(handle, None)
                        handle._ended, handle._last = True, None
                    if callback is None or (handle._parent is not None and not handle._registered):
                        self._pop()
                        continue
                    if self._screening:
                        screened = self._screen(event)
                        if screened is None:
                            self._pop()
                            continue
                        event = screened
                    caller.event = event
                    caller.handle = handle
                    self._pop()
                finally:
                    try:  # noqa: SIM105
                        self._release()
                    except RuntimeError:  # The wait for it was interrupted.
                        pass
                count += 1
                try:
                    caller.result = callback(event)
                except Exception as error:
                    if self.raises:
                        raise
                    self.callback_failed(event, error, log_it=True)
                caller.handle = None
                if until is not None and _monotonic_ns() >= until:
                    break
        except BaseException as escaping:
            if caller.handle is not None:
                self.callback_failed(caller.event, escaping, log_it=False)
            raise
        finally:
            caller.handle = None
            self._callers.remove(caller)
        return count

    def _screen(self, event: Event) -> Event | None:
        """What to deliver, if anything, for the head of the queue, whose callback may have failed before."""
        raise NotImplementedError

    def callback_failed(self, event: Event, error: BaseException, log_it: bool) -> None:
        raise NotImplementedError
