"""Says which callback each event of the queue goes to. The loop itself is the kernel `Delivery`."""

import threading
import time
from collections.abc import Collection

from omm.consumer._kernels import Call, Delivery
from omm.consumer.dispatch.failed_callbacks import FailedCallbacks
from omm.consumer.dispatch.supervisor import Supervisor
from omm.consumer.watchlist import Callback, Subscription

_CALLBACK_PATIENCE = 1.0


class Dispatcher:
    def __init__(self, supervisor: Supervisor) -> None:
        self.failed_callbacks = FailedCallbacks(supervisor)
        self.raises = supervisor.engine.settings.on_error == "raise"
        self._supervisor, self._events = supervisor, supervisor.queue.events
        self.playback = supervisor.driver.playback(supervisor)
        self._refill = (supervisor if self.playback is None else self.playback).refill
        note_failure = self.failed_callbacks.note
        delivery = Delivery(supervisor, self._events, self._refill, self._take, note_failure, self.raises)
        self.deliver, self.play, self.turn = delivery.deliver, delivery.play, delivery.turn
        self._calls = delivery.calls

    def _take(self, call: Call, refill: bool) -> Callback | None:
        """Move the next event that is wanted from the queue to `call`, and return its callback.

        A signal's exception can come after any call, so an event leaves the queue only once `call` has it.
        """
        supervisor, events = self._supervisor, self._events
        if not (events or refill):
            return None
        with supervisor.lock:
            while not supervisor.busy:
                if refill and not events:
                    self._refill()
                if not events:
                    break
                event = events[0]
                subscription = event.handle.subscription
                if event is subscription.last_event:
                    supervisor.queue.subscriptions.pop(subscription, None)
                    subscription.end()
                callback = subscription.callback
                if callback is not None and (subscription.parent is None or subscription.registered):
                    shown = self.failed_callbacks.screen(event) if subscription.screened else event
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
