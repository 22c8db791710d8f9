"""Puts a subscription in doubt when its callback has failed, and gets it a new image."""

import math
from weakref import WeakKeyDictionary

import attrs

from omm import log
from omm.consumer.dispatch.supervisor import Supervisor
from omm.consumer.settings import Settings
from omm.consumer.watchlist import Event, Subscription
from omm.model import Message, Refresh, Status, Update, replaced, state_of
from omm.primitives import DataState, StateCode, closed, suspect

CALLBACK_FAILED = suspect("The callback did not finish, so an event may be missing", StateCode.ERROR)
# Code raises these when it reads a status as if that had data.
_EXPECTS_DATA = LookupError, AttributeError, TypeError, AssertionError


class CallbackRecovery:
    """Keeps a stream Suspect from a failure until a new image begins, and spaces the requests for such images.

    It knows only messages, so any queue in front of a callback can use it.
    """

    def __init__(self, notice: Status, settings: Settings) -> None:
        """`notice` is the Suspect status that tells the client of the failure."""
        self.notice = notice
        self.doubted = False
        self.updates = 0
        self._doubt = notice.state or CALLBACK_FAILED
        self._settings = settings
        self._told = False  # The callback has taken the notice.
        self._expects_data = False  # The callback could not read the latest notice.
        self._announced: Message | None = None  # The latest notice went ahead of this update.
        self._failures = 0
        self._failed_at = -math.inf

    def begin(self, now: float) -> float:
        """Note a failure, and return the seconds to wait before asking for a refresh.

        The first failure is made good at once, and those that follow it closely wait longer and longer.
        """
        settings = self._settings
        if now - self._failed_at > 2 * max(settings.max_retry_delay, settings.retry_delay):
            self._failures = 0
        self.doubted, self._told, self._failed_at = True, False, now
        self._failures += 1
        return settings.back_off(self._failures - 1) if self._failures > 1 else 0.0

    def excuses(self, message: Message, error: BaseException) -> bool:
        """Whether a failure shows only that the callback reads no status, as one that prints a field does not."""
        if message is not self.notice or not isinstance(error, _EXPECTS_DATA):
            return False
        self._told, self._expects_data = False, True
        return True

    def failed_again(self, message: Message) -> None:
        """Note a failure while the stream is already in doubt."""
        if message is self.notice:
            self._told = False

    def last_notice(self, message: Message) -> Status | None:
        """The closed status that follows a failure on a stream that has ended. None follows a failure on that."""
        if message is self.notice:
            return None
        state = state_of(message)
        if state is None or not state.closed:
            state = closed(self._doubt.text, self._doubt.code)
        self.notice = replaced(self.notice, state=state)
        return self.notice

    def screen(self, message: Message) -> Message | None:
        """What to deliver for the next message, if anything.

        If that is `notice` for an update, screen and deliver the notice, and then screen the same update again.
        Updates go on, so that no trade is lost, unless the callback may still believe that its copy is Ok.
        """
        if message is self._announced:
            self._announced = None
            return message if self._told or self._expects_data else None
        self.updates += isinstance(message, Update)
        if not self.doubted:
            return message
        if isinstance(message, Refresh):
            if message.clear_cache:
                self.doubted = False
            elif message.state.data is DataState.OK:
                return replaced(message, state=attrs.evolve(self._doubt, stream=message.state.stream))
            return message
        says_ok = isinstance(message, Status) and message.state is not None and message.state.ok
        if isinstance(message, Update) and not self._told:
            self._announced, self._expects_data = message, False
        elif message is self.notice or says_ok:
            self._told = True
        else:
            return message
        return self.notice


@attrs.define
class FailedCallbacks:
    """A capture has no timers, so there each update counts as a second of the back-off."""

    _supervisor: Supervisor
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
            self._supervisor.queue.events.appendleft(subscription.event(message))
            message = recovery.screen(message)
        return None if message is None else subscription.event(message)

    def _new_recovery(self, subscription: Subscription) -> CallbackRecovery:
        engine = self._supervisor.engine
        stream = engine.watchlist.stream_of(subscription)
        notice = subscription.status(CALLBACK_FAILED, None if stream is None else stream.service)
        subscription.screened = True
        recovery = self._recoveries[subscription] = CallbackRecovery(notice, engine.settings)
        return recovery

    def _doubt(self, subscription: Subscription, recovery: CallbackRecovery, event: Event) -> None:
        supervisor, engine = self._supervisor, self._supervisor.engine
        refuses_suspect_data = engine.notifier.converted(subscription, CALLBACK_FAILED).closed
        if subscription.ended:
            if (notice := recovery.last_notice(event.message)) is not None:
                supervisor.queue.events.appendleft(subscription.event(notice))
        elif recovery.doubted:
            recovery.failed_again(event.message)
        elif supervisor.running and subscription.open and refuses_suspect_data:
            supervisor.perform(lambda engine: engine.restart([subscription], CALLBACK_FAILED))
        else:
            supervisor.queue.events.appendleft(subscription.event(recovery.notice))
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
