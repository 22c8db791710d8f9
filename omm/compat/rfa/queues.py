"""`EventQueue`: events on their way from a consumer's thread to one of the application's."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable

from omm import log
from omm.compat.rfa.errors import DeactivatedException
from omm.compat.rfa.events import Event
from omm.errors import UsageError

_LONGEST_WAIT = 3600.0


class Dispatchable:
    NO_WAIT = 0
    INFINITE_WAIT = -1
    NOTHING_DISPATCHED = -1


class EventQueue(Dispatchable):
    """Any thread may dispatch it. Its events are delivered in order, one at a time."""

    def __init__(self, name: str = "", limit: int = 20_000) -> None:
        if not isinstance(limit, int) or limit < 1:
            raise UsageError(f"a queue's limit must be 1 or more, not {limit!r}")
        self._name, self._limit = name, limit
        self._events: deque[Event] = deque()
        self._changed = threading.Condition()
        self._active = True
        self._caller: int | None = None  # the thread that is in a callback
        self._hungry = False  # A dispatch has found it empty, and nothing has come since.
        self._on_hunger: set[Callable[[], None]] = set()

    @classmethod
    def create(cls, name: str = "", *, limit: int = 20_000) -> "EventQueue":
        return cls(name, limit)

    def getName(self) -> str:
        return self._name

    def getCount(self) -> int:
        return len(self._events)

    def isActive(self) -> bool:
        return self._active

    def deactivate(self) -> None:
        """For good. Its events are dropped, and `dispatch` raises, also in a thread that waits in it."""
        with self._changed:
            self._active = False
            self._events.clear()
            self._changed.notify_all()

    destroy = deactivate

    def dispatch(self, milliseconds: float = Dispatchable.NO_WAIT) -> int:
        """Deliver one event. Return how many are left, or `NOTHING_DISPATCHED`. A client's exception passes."""
        deadline = math.inf if milliseconds < 0 else time.monotonic() + milliseconds / 1000
        event, nested = None, self._caller == threading.get_ident()
        try:
            with self._changed:
                event = self._take(deadline)
                if event is None:
                    return self.NOTHING_DISPATCHED
                self._caller = threading.get_ident()
            event._call()
        finally:
            with self._changed:
                if event is not None and not event._called:  # An interrupt came before its client had it.
                    self._put(event, True)
                if not nested and self._caller == threading.get_ident():
                    self._caller = None
                    self._changed.notify_all()
        return len(self._events)

    def _take(self, deadline: float) -> Event | None:
        while self._active:
            if self._caller in (None, threading.get_ident()):
                while self._events:
                    event = self._events[0]
                    is_due = event._due
                    del self._events[0]
                    event._handle._queued -= 1
                    if is_due:
                        return event
                self._hungry = True
                for wake in self._on_hunger.copy():
                    wake()
            if (left := deadline - time.monotonic()) <= 0:
                return None
            self._changed.wait(min(left, _LONGEST_WAIT))
        raise DeactivatedException(f"the event queue {self._name!r} is deactivated")

    @property
    def _full(self) -> bool:
        return len(self._events) >= self._limit

    def _put(self, event: Event, first: bool) -> None:
        with self._changed:
            if self._active:
                self._events.insert(0 if first else len(self._events), event)
                event._handle._queued += 1
                self._hungry = False
                self._changed.notify_all()

    def _drop_oldest(self, like: Event) -> None:
        """Make room for an event of a handle that has no refresh to fall back on."""
        with self._changed:
            oldest = next((event for event in self._events if event._handle is like._handle), None)
            if oldest is not None:
                self._events.remove(oldest)
                like._handle._queued -= 1
        log.warn("an event queue is full, so an old event is dropped", queue=self._name)


def deliver(event: Event, first: bool = False) -> None:
    """Queue an event, behind the others unless `first`. In the queueless mode, call its client now."""
    queue = event._handle._queue
    if queue is not None:
        queue._put(event, first)
    elif event._due:
        try:
            event._call()
        except (Exception, SystemExit):  # Either would end the thread that serves every other handle.
            log.warn("a callback raised", exc_info=True)


def deliver_latest(event: Event) -> None:
    """The same, but at the queue's bound it takes the place of its handle's oldest."""
    queue = event._handle._queue
    if queue is not None and queue._full and event._handle._queued > 1:
        queue._drop_oldest(event)
    deliver(event)
