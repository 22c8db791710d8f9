"""Puts a subscription in doubt when its callback has failed, and gets it a new image."""

from weakref import WeakKeyDictionary

import attrs

from omm import log
from omm.consumer.dispatch.queue import EventQueue
from omm.consumer.dispatch.recovery import CALLBACK_FAILED, CallbackRecovery
from omm.consumer.dispatch.supervisor import Supervisor
from omm.consumer.watchlist import Event, Subscription
from omm.model import Update


@attrs.define
class FailedCallbacks:
    """A capture has no timers, so there each update counts as a second of the back-off."""

    _supervisor: Supervisor
    _queue: EventQueue
    count: int = 0
    _recoveries: WeakKeyDictionary[Subscription, CallbackRecovery] = attrs.Factory(WeakKeyDictionary)
    # These refreshes have yet to be arranged. On a live source the number is the delay in seconds, and on a
    # capture it is the count of updates at which to ask.
    _refresh_due: WeakKeyDictionary[Subscription, float] = attrs.Factory(WeakKeyDictionary)

    def note(self, event: Event, error: BaseException, log_it: bool) -> None:
        """The application may lack this event, so its handle is Suspect until it has had a new image."""
        subscription = event.handle.subscription
        with self._supervisor.lock:
            recovery = self._recoveries.get(subscription)
            if recovery is not None and recovery.excuses(event.message, error):
                return
            self.count += 1
            if subscription.registered and not self._supervisor.closed:
                self._doubt(subscription, recovery or self._new_recovery(subscription), event)
        if log_it:
            log.warn("a callback raised", handle=event.handle, exc_info=True)

    def screen(self, event: Event) -> Event | None:
        """What to deliver in place of the head of the queue, if anything. The caller then removes the head."""
        subscription = event.handle.subscription
        if (recovery := self._recoveries.get(subscription)) is None:
            return event
        message = recovery.screen(event.message)
        if subscription in self._refresh_due and self._supervisor.running:
            self._arrange_refresh(subscription, recovery)
        if message is recovery.notice and isinstance(event.message, Update):
            # The notice goes ahead of the update, which keeps its place.
            self._queue.events.appendleft(subscription.event(message))
            message = recovery.screen(message)
        return None if message is None else subscription.event(message)

    def _new_recovery(self, subscription: Subscription) -> CallbackRecovery:
        engine = self._supervisor.engine
        stream = engine.watchlist.stream_of(subscription)
        notice = subscription.status(CALLBACK_FAILED, None if stream is None else stream.service)
        recovery = self._recoveries[subscription] = CallbackRecovery(notice, engine.settings)
        return recovery

    def _doubt(self, subscription: Subscription, recovery: CallbackRecovery, event: Event) -> None:
        supervisor, engine = self._supervisor, self._supervisor.engine
        refuses_suspect_data = engine.notifier.converted(subscription, CALLBACK_FAILED).closed
        if subscription.ended:
            if (notice := recovery.last_notice(event.message)) is not None:
                self._queue.events.appendleft(subscription.event(notice))
        elif recovery.doubted:
            recovery.failed_again(event.message)
        elif supervisor.running and subscription.open and refuses_suspect_data:
            supervisor.perform(lambda engine: self._queue.restart([subscription], CALLBACK_FAILED, engine))
        else:
            self._queue.events.appendleft(subscription.event(recovery.notice))
            if engine.timers.running:
                due = recovery.begin(engine.settings.clock())
            else:
                due = recovery.updates + recovery.begin(recovery.updates)
            self._refresh_due[subscription] = due

    def _arrange_refresh(self, subscription: Subscription, recovery: CallbackRecovery) -> None:
        due = self._refresh_due[subscription]
        if self._supervisor.engine.timers.running or recovery.updates >= due:
            self._supervisor.perform(
                lambda engine: engine.refresh_after(due, recovery, subscription, lambda: recovery.doubted)
            )
            del self._refresh_due[subscription]
