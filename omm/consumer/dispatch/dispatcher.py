"""The steady-state path out of the queue: each event goes to its callback."""

import threading
import time
from collections.abc import Collection

from omm.consumer.dispatch.failed_callbacks import FailedCallbacks
from omm.consumer.dispatch.supervisor import Supervisor
from omm.consumer.watchlist import Callback, Event, Subscription

_CALLBACK_PATIENCE = 1.0


class Call:
    """What one thread is delivering."""

    __slots__ = ("event", "result", "subscription", "thread")

    event: Event

    def __init__(self) -> None:
        self.thread = threading.get_ident()
        self.subscription: Subscription | None = None  # The thread is in its callback, or about to enter it.
        self.result: object = None  # The latest callback returned this.


class Dispatcher:
    def __init__(self, supervisor: Supervisor) -> None:
        self.failed_callbacks = FailedCallbacks(supervisor)
        self.raises = supervisor.engine.settings.on_error == "raise"
        self._supervisor = supervisor
        self._calls: list[Call] = []

    def deliver(
        self, most: int, until: int | None = None, refill: bool = False, call: Call | None = None
    ) -> int:
        """Give events to their callbacks until `time.monotonic_ns` reaches `until`, and return how many.

        With `refill`, an empty queue moves a capture on, or has more of a server's messages decoded.
        """
        count, call = 0, call or Call()
        try:
            self._calls.append(call)
            while count < most and (callback := self._take(call, refill)) is not None:
                count += 1
                try:
                    call.result = callback(call.event)
                except Exception as error:
                    if self.raises:
                        raise
                    self.failed_callbacks.note(call.event, error, log_it=True)
                call.subscription = None
                if until is not None and time.monotonic_ns() >= until:
                    break
        except BaseException as escaping:
            if call.subscription is not None:
                self.failed_callbacks.note(call.event, escaping, log_it=False)
            raise
        finally:
            call.subscription = None
            self._calls.remove(call)
        return count

    def _take(self, call: Call, refill: bool) -> Callback | None:
        """Move the next event that is wanted from the queue to `call`, and return its callback.

        A signal's exception can come after any call, so an event leaves the queue only once `call` has it.
        """
        supervisor, events = self._supervisor, self._supervisor.queue.events
        with supervisor.lock:
            while not supervisor.busy:
                if refill and not events:
                    supervisor.refill()
                if not events:
                    break
                event = events[0]
                subscription = event.handle.subscription
                if event is subscription.last_event:
                    supervisor.queue.subscriptions.pop(subscription, None)
                    subscription.end()
                callback = subscription.callback
                if callback is not None and (subscription.parent is None or subscription.registered):
                    shown = self.failed_callbacks.screen(event) if self.failed_callbacks.count else event
                    if shown is not None:
                        call.event, call.subscription = shown, subscription
                        events.popleft()
                        return callback
                events.popleft()
        return None

    def await_callbacks(self, subscriptions: Collection[Subscription] | None) -> None:
        """Outlast a callback that another thread is about to enter for these subscriptions, or with None for any.

        A callback that takes longer than the patience has begun long since, and may be waiting for this thread.
        """
        give_up, me = time.monotonic() + _CALLBACK_PATIENCE, threading.get_ident()
        while time.monotonic() < give_up and any(
            subscriptions is None or running in subscriptions or running.parent in subscriptions
            for call in self._calls.copy()
            if call.thread != me and (running := call.subscription) is not None
        ):
            time.sleep(0.001)
