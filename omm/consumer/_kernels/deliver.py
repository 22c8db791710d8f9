"""The consumer's steady state: an update becomes an event for each listener, and each event goes to its callback."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sized
from typing import Protocol

from omm.consumer.watchlist import Callback, Event, Stream, Subscription
from omm.model import Message, Update


class UpdateRouter:
    """Does what `Router.route` would, for an update that each listener's callback gets as it is."""

    def __init__(self, streams: Mapping[int, Stream], events: deque[Event], remote: bool) -> None:
        self._streams, self._events, self._remote = streams, events, remote

    def route(self, messages: list[Message], start: int) -> int:
        """Queue the run of such updates that begins at `start`, and return where it ends."""
        streams, events = self._streams, self._events
        for index in range(start, len(messages)):
            update = messages[index]
            stream = streams.get(update.stream_id) if type(update) is Update else None
            if stream is None or stream.dictionary is not None:
                return index
            for each in stream.listeners:
                if each.view is not None or each.observer is not None or each.callback is None:
                    return index
            if update.service is None:
                if not self._remote:
                    return index
                update.name, update.service = update.name or stream.request.name, stream.request.service
            for each in stream.listeners:
                events.append(Event(each.handle, each.closure, update))
        return len(messages)


class Call:
    """What one thread is delivering."""

    __slots__ = ("event", "result", "subscription", "thread")

    event: Event

    def __init__(self) -> None:
        self.thread = threading.get_ident()
        self.subscription: Subscription | None = None  # The thread is in its callback, or about to enter it.
        self.result: object = None  # The latest callback returned this.


class Supervised(Protocol):
    """What a `Delivery` needs of the `Supervisor`."""

    busy: bool
    failure: Exception | None

    def has_failed_by(self, error: Exception) -> bool: ...


class Delivery:
    """The loop that runs callbacks. `calls` has each thread that is in it, and threads dispatch in `turn`."""

    def __init__(
        self,
        supervisor: Supervised,
        events: deque[Event],
        refill: Callable[[Sized], bool],
        take: Callable[[Call, bool], Callback | None],
        note_failure: Callable[[Event, BaseException, bool], None],
        raises: bool,
    ) -> None:
        """See `Supervisor.refill`, `Dispatcher._take` and `FailedCallbacks.note`.

        With `raises`, a callback's exception escapes.
        """
        self.calls: list[Call] = []
        self.turn = threading.RLock()
        self._supervisor, self._events, self._refill = supervisor, events, refill
        self._take, self._note_failure, self._raises = take, note_failure, raises

    def deliver(
        self, most: int, until: int | None = None, refill: bool = False, call: Call | None = None
    ) -> int:
        """Give events to their callbacks until `time.monotonic_ns` reaches `until`, and return how many.

        With `refill`, an empty queue moves a capture on, or has more of a server's messages decoded.
        With a `call`, this stops after a callback that returns anything but None.
        """
        count, take, wants_result, call = 0, self._take, call is not None, call or Call()
        try:
            self.calls.append(call)
            while count < most and (callback := take(call, refill)) is not None:
                count += 1
                try:
                    call.result = callback(call.event)
                except Exception as error:
                    if self._raises:
                        raise
                    self._note_failure(call.event, error, True)
                call.subscription = None
                if wants_result and call.result is not None:
                    break
                if until is not None and time.monotonic_ns() >= until:
                    break
        except BaseException as escaping:
            if call.subscription is not None:
                self._note_failure(call.event, escaping, False)
            raise
        finally:
            call.subscription = None
            self.calls.remove(call)
        return count

    def play(self, most: int, served: Sized) -> int | None:
        """Do what `BlockingLoop.step` would on a capture, or return None if that must be called.

        It must if another thread has the turn or has filled `served`, or if the session is not running.
        """
        try:
            if not self.turn.acquire(False) or served or not (self._events or self._refill(served)):
                return None
            count = self.deliver(most) if self._events else 0
        except Exception as error:
            if not self._supervisor.has_failed_by(error):
                raise
            return None
        finally:
            # Here the turn is released even if a signal's exception comes just as it is acquired.
            try:  # noqa: SIM105
                self.turn.release()
            except RuntimeError:
                pass
        return count if self._supervisor.failure is None else None
