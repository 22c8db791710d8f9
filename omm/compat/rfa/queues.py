"""Carries an `Event` from a consumer's thread to the `Client` of its `Handle`, through an `EventQueue` or directly.

Where a Java program casts a result, a typed Python program narrows it with `isinstance`.
"""

import math
import threading
import time
import weakref
from collections import deque

from omm import log
from omm.errors import UsageError

_DEFAULT_LIMIT = 20_000
_LONGEST_WAIT = 3600.0


class DispatchException(UsageError):
    """A queue cannot be dispatched."""


class DeactivatedException(DispatchException):
    """The queue is deactivated or destroyed."""


class EventSource:
    OMM_CONSUMER = 1


class Handle:
    """Stands for one registration. It equals only itself."""

    def isActive(self) -> bool:
        """Return False once the handle is unregistered, or its last event has been dispatched."""
        raise NotImplementedError


class Event:
    """A completion event or a timer event, and the base of the other kinds."""

    OMM_ITEM_EVENT = 1
    OMM_CONNECTION_EVENT = 2
    OMM_CMD_ERROR_EVENT = 3
    COMPLETION_EVENT = 4
    TIMER_EVENT = 5

    def __init__(self, kind: int, handle: "Registration", is_last: bool = False) -> None:
        self.handle = handle
        self.is_delivered = False  # Until it is, an interrupt puts the event back in its queue.
        self._kind, self._is_last = kind, is_last

    def getType(self) -> int:
        return self._kind

    def getHandle(self) -> Handle:
        return self.handle

    def getClosure(self) -> object:
        return self.handle.closure

    def getEventSource(self) -> EventSource:
        """Return the `OMMConsumer` with which the handle was registered."""
        return self.handle.source

    def getEventQueue(self) -> "EventQueue | None":
        return self.handle.queue

    def isEventStreamClosed(self) -> bool:
        return self._is_last


class Client:
    """Receives events. Any object with a `processEvent` method will do."""

    def processEvent(self, event: Event) -> None:
        raise NotImplementedError


class Dispatchable:
    NO_WAIT = 0
    INFINITE_WAIT = -1
    NOTHING_DISPATCHED = -1


class EventQueue(Dispatchable):
    """Any thread may dispatch a queue. Its events are delivered in order, and one at a time."""

    def __init__(self, name: str = "", limit: int = _DEFAULT_LIMIT) -> None:
        if not isinstance(limit, int) or limit < 1:
            raise UsageError(f"a queue's limit must be 1 or more, not {limit!r}")
        self.buffer = EventBuffer(name, limit)

    @classmethod
    def create(cls, name: str = "", *, limit: int = _DEFAULT_LIMIT) -> "EventQueue":
        return cls(name, limit)

    def getName(self) -> str:
        return self.buffer.name

    def getCount(self) -> int:
        return len(self.buffer.events)

    def isActive(self) -> bool:
        return self.buffer.is_active

    def deactivate(self) -> None:
        """Drop the events for good. From now on `dispatch` raises, also in a thread that waits in it."""
        self.buffer.deactivate()

    destroy = deactivate

    def dispatch(self, milliseconds: float = Dispatchable.NO_WAIT) -> int:
        """Deliver one event. Return how many are left, or `NOTHING_DISPATCHED`. A client's exception passes."""
        deadline = math.inf if milliseconds < 0 else time.monotonic() + milliseconds / 1000
        return self.getCount() if self.buffer.dispatch(deadline) else self.NOTHING_DISPATCHED


class EventBuffer:
    """The inside of an `EventQueue`. It `is_drained` if a dispatch has found it empty and nothing has come since."""

    def __init__(self, name: str, limit: int) -> None:
        self.name = name
        self.events: deque[Event] = deque()
        self.is_active = True
        self.is_drained = False
        self._limit = limit
        self._changed = threading.Condition()
        self._calling_thread: int | None = None
        self._drain_signals: weakref.WeakSet[threading.Event] = weakref.WeakSet()

    @property
    def is_full(self) -> bool:
        return len(self.events) >= self._limit

    def signal_when_drained(self, signal: threading.Event) -> None:
        with self._changed:
            self._drain_signals.add(signal)

    def put(self, event: Event, first: bool) -> None:
        with self._changed:
            if self.is_active:
                self.events.insert(0 if first else len(self.events), event)
                event.handle.backlog += 1
                self.is_drained = False
                self._changed.notify_all()

    def drop_oldest(self, handle: "Registration") -> None:
        with self._changed:
            if oldest := next((each for each in self.events if each.handle is handle), None):
                self.events.remove(oldest)
                handle.backlog -= 1
        log.warn("an event queue is full, so an old event is dropped", queue=self.name)

    def deactivate(self) -> None:
        with self._changed:
            self.is_active = False
            self.events.clear()
            self._changed.notify_all()

    def dispatch(self, deadline: float) -> bool:
        """Deliver one event, and return whether there was one before the deadline."""
        thread = threading.get_ident()
        event, is_nested = None, self._calling_thread == thread
        try:
            with self._changed:
                if not self._wait_for_event(deadline):
                    return False
                # No call lies between these lines, so no interrupt can lose the event.
                event, self._calling_thread = self.events[0], thread
                del self.events[0]
                event.handle.backlog -= 1
            event.handle.call_client(event)
        finally:
            with self._changed:
                if event is not None and not event.is_delivered:
                    self.put(event, first=True)
                if not is_nested and self._calling_thread == thread:
                    self._calling_thread = None
                    self._changed.notify_all()
        return True

    def _wait_for_event(self, deadline: float) -> bool:
        """Wait until the first event is a wanted one, and no other thread is in a client."""
        while self.is_active:
            if self._calling_thread in (None, threading.get_ident()):
                while self.events:
                    if self.events[0].handle.wants(self.events[0]):
                        return True
                    self.events.popleft().handle.backlog -= 1
                self.is_drained = True
                for signal in self._drain_signals:
                    signal.set()
            if (left := deadline - time.monotonic()) <= 0:
                return False
            self._changed.wait(min(left, _LONGEST_WAIT))
        raise DeactivatedException(f"the event queue {self.name!r} is deactivated")


class Registration(Handle):
    """A handle with its client. If it has no queue, the client is called on the consumer's thread."""

    def __init__(
        self, source: EventSource, queue: EventQueue | None, client: Client, closure: object
    ) -> None:
        self.source, self.queue, self.closure = source, queue, closure
        self.backlog = 0  # The queue counts this handle's events here, under its own lock.
        self._client = client
        # Different threads set these two, so they are not one state.
        self._is_unregistered = False
        self._has_ended = False

    def isActive(self) -> bool:
        return not self._is_unregistered and not self._has_ended

    @property
    def overflows(self) -> bool:
        """Whether another event would not fit. A handle may have two events even in a full queue."""
        return self.queue is not None and self.backlog >= 2 and self.queue.buffer.is_full

    def unregister(self) -> None:
        self._is_unregistered = True

    def wants(self, event: Event) -> bool:
        return not self._is_unregistered or event.getType() == Event.COMPLETION_EVENT

    def deliver(self, event: Event, first: bool = False) -> None:
        """Queue an event, behind the others unless it is to be `first`. With no queue, call the client now."""
        if self.queue is not None:
            self.queue.buffer.put(event, first)
        elif self.wants(event):
            try:
                self.call_client(event)
            except (Exception, SystemExit):  # Either would end the thread that serves every other handle.
                log.warn("a callback raised", exc_info=True)

    def deliver_latest(self, event: Event) -> None:
        """Deliver an event that no refresh could make good. In a full queue it replaces the handle's oldest."""
        if self.queue is not None and self.overflows:
            self.queue.buffer.drop_oldest(self)
        self.deliver(event)

    def call_client(self, event: Event) -> None:
        self._has_ended |= event.isEventStreamClosed()
        event.is_delivered = True
        self._client.processEvent(event)
