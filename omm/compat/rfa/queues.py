"""Carries events from a consumer's thread to the client, through an `EventQueue` or by a direct call."""

import math
import threading
import time
import weakref
from collections import deque

import attrs

from omm import log
from omm.compat.rfa.events import Client, Event, Handle, Origin
from omm.errors import UsageError

_DEFAULT_LIMIT = 20_000
_LONGEST_WAIT = 3600.0


class DispatchException(UsageError):
    """A queue cannot be dispatched."""


class DeactivatedException(DispatchException):
    """The queue is deactivated or destroyed."""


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
        return self.buffer.count()

    def isActive(self) -> bool:
        return self.buffer.is_active

    def deactivate(self) -> None:
        """Drop the events for good. From now on `dispatch` raises, also in a thread that waits in it."""
        self.buffer.deactivate()

    destroy = deactivate

    def dispatch(self, milliseconds: float = Dispatchable.NO_WAIT) -> int:
        """Deliver one event. Return how many are left, or `NOTHING_DISPATCHED`. A client's exception passes."""
        deadline = math.inf if milliseconds < 0 else time.monotonic() + milliseconds / 1000
        return self.buffer.count() if self.buffer.dispatch(deadline) else self.NOTHING_DISPATCHED


@attrs.define(eq=False)
class Delivery:
    """An event on its way. Until it has `begun`, an interrupt puts it back in its queue."""

    handle: "Registration"
    event: Event
    begun: bool = False


class EventBuffer:
    """The inside of an `EventQueue`. It `is_hungry` if a dispatch has found it empty and nothing has come since."""

    def __init__(self, name: str, limit: int) -> None:
        self.name = name
        self.is_active = True
        self.is_hungry = False
        self._limit = limit
        self._changed = threading.Condition()
        self._deliveries: deque[Delivery] = deque()
        self._calling_thread: int | None = None
        self._hunger_signals: weakref.WeakSet[threading.Event] = weakref.WeakSet()

    @property
    def is_full(self) -> bool:
        return len(self._deliveries) >= self._limit

    def count(self) -> int:
        return len(self._deliveries)

    def signal_when_hungry(self, signal: threading.Event) -> None:
        with self._changed:
            self._hunger_signals.add(signal)

    def put(self, delivery: Delivery, first: bool) -> None:
        with self._changed:
            if self.is_active:
                self._deliveries.insert(0 if first else len(self._deliveries), delivery)
                delivery.handle.backlog += 1
                self.is_hungry = False
                self._changed.notify_all()

    def drop_oldest(self, handle: "Registration") -> None:
        with self._changed:
            oldest = next((each for each in self._deliveries if each.handle is handle), None)
            if oldest is not None:
                self._deliveries.remove(oldest)
                handle.backlog -= 1
        log.warn("an event queue is full, so an old event is dropped", queue=self.name)

    def deactivate(self) -> None:
        with self._changed:
            self.is_active = False
            self._deliveries.clear()
            self._changed.notify_all()

    def dispatch(self, deadline: float) -> bool:
        """Deliver one event, and return whether there was one before the deadline."""
        thread = threading.get_ident()
        delivery, is_nested = None, self._calling_thread == thread
        try:
            with self._changed:
                if not self._wait_for_event(deadline):
                    return False
                # No call lies between these lines, so no interrupt can lose the event.
                delivery, self._calling_thread = self._deliveries[0], thread
                del self._deliveries[0]
                delivery.handle.backlog -= 1
            delivery.handle.call_client(delivery)
        finally:
            with self._changed:
                if delivery is not None and not delivery.begun:
                    self.put(delivery, first=True)
                if not is_nested and self._calling_thread == thread:
                    self._calling_thread = None
                    self._changed.notify_all()
        return True

    def _wait_for_event(self, deadline: float) -> bool:
        """Wait until the first event is a wanted one, and no other thread is in a client."""
        while self.is_active:
            if self._calling_thread in (None, threading.get_ident()):
                while self._deliveries:
                    first = self._deliveries[0]
                    if first.handle.wants(first.event):
                        return True
                    del self._deliveries[0]
                    first.handle.backlog -= 1
                self.is_hungry = True
                for signal in self._hunger_signals:
                    signal.set()
            if (left := deadline - time.monotonic()) <= 0:
                return False
            self._changed.wait(min(left, _LONGEST_WAIT))
        raise DeactivatedException(f"the event queue {self.name!r} is deactivated")


class Registration(Handle):
    """A handle with its client. If `buffer` is None, the client is called on the consumer's thread."""

    def __init__(self, source: object, queue: EventQueue | None, client: Client, closure: object) -> None:
        self.origin = Origin(self, closure, source, queue)
        self.buffer = None if queue is None else queue.buffer
        self.backlog = 0  # The buffer counts this handle's events here, under its own lock.
        self._client = client
        # Different threads set these two, so they are not one state.
        self._is_unregistered = False
        self._has_ended = False

    def isActive(self) -> bool:
        return not self._is_unregistered and not self._has_ended

    @property
    def overflows(self) -> bool:
        """Whether another event would not fit. A handle may have two events even in a full queue."""
        return self.buffer is not None and self.buffer.is_full and self.backlog >= 2

    def unregister(self) -> None:
        self._is_unregistered = True

    def wants(self, event: Event) -> bool:
        return not self._is_unregistered or event.getType() == Event.COMPLETION_EVENT

    def deliver(self, event: Event, first: bool = False) -> None:
        """Queue an event, behind the others unless it is to be `first`. With no queue, call the client now."""
        if self.buffer is not None:
            self.buffer.put(Delivery(self, event), first)
        elif self.wants(event):
            try:
                self.call_client(Delivery(self, event))
            except (Exception, SystemExit):  # Either would end the thread that serves every other handle.
                log.warn("a callback raised", exc_info=True)

    def deliver_latest(self, event: Event) -> None:
        """Deliver an event that no refresh could make good. In a full queue it replaces the handle's oldest."""
        if self.buffer is not None and self.overflows:
            self.buffer.drop_oldest(self)
        self.deliver(event)

    def call_client(self, delivery: Delivery) -> None:
        self._has_ended |= delivery.event.isEventStreamClosed()
        delivery.begun = True
        self._client.processEvent(delivery.event)
