"""What a handle gets after its callback has failed, when the application's copy may lack an event."""

import math

import attrs

from omm.consumer.engine import Engine
from omm.consumer.events import Event, Handle
from omm.consumer.settings import Settings
from omm.model.messages import Refresh, Status, Update, replaced
from omm.model.state import DataState, State, StateCode, closed, suspect

CALLBACK_FAILED = suspect("The callback did not finish, so an event may be missing", StateCode.ERROR)
# What code raises when it reads a status as if that had data.
_EXPECTS_DATA = LookupError, AttributeError, TypeError, AssertionError


class Recovery:
    """Keeps a handle Suspect from the failure until a new image begins, and spaces the requests for those."""

    def __init__(self, handle: Handle, settings: Settings) -> None:
        self.doubted = False
        self.notice = _notice(handle, CALLBACK_FAILED)
        self.updates = 0  # A capture has no timers, so there each update counts as a second.
        self.delay: float | None = None  # until the refresh is asked for, while that has yet to be arranged
        self._settings = settings
        self._told = False  # The callback has taken the notice.
        self._expects_data = False  # It could not read the latest notice.
        self._announced: Event | None = None  # the update that the latest notice went ahead of
        self._failures = 0
        self._failed_at = -math.inf

    def begin(self, now: float) -> None:
        """The first failure is made good at once. Those that follow it closely wait longer and longer."""
        settings = self._settings
        if now - self._failed_at > 2 * max(settings.max_retry_delay, settings.retry_delay):
            self._failures = 0
        self.delay = settings.back_off(self._failures) if self._failures else 0.0
        self.doubted, self._told, self._failed_at = True, False, now
        self._failures += 1

    @property
    def has_waited(self) -> bool:
        """For a capture."""
        return self.delay is not None and self.updates >= self._failed_at + self.delay

    def ask(self, handle: Handle, engine: Engine) -> None:
        def refresh() -> None:
            if self.doubted:
                engine.refresh(handle)

        if self.delay and engine.context.timers.running:
            engine.context.timers.set(self, self.delay, refresh)
        else:
            refresh()
        self.delay = None

    def excuses(self, event: Event, error: BaseException) -> bool:
        """Whether the failure shows only that the callback reads no status, as one that prints a field does not."""
        if event is not self.notice or not isinstance(error, _EXPECTS_DATA):
            return False
        self._told, self._expects_data = False, True
        return True

    def failed_again(self, event: Event) -> None:
        if event is self.notice:
            self._told = False

    def last_notice(self, event: Event) -> Event | None:
        """For a handle that has ended, a closed status. If the callback fails on that too, nothing follows."""
        if event is self.notice:
            return None
        state = getattr(event.message, "state", None)
        if state is None or not state.closed:
            state = closed(CALLBACK_FAILED.text, CALLBACK_FAILED.code)
        self.notice = _notice(event.handle, state)
        return self.notice

    def screen(self, event: Event) -> Event | None:
        """The event to deliver next, if any. A notice that is given for an update goes ahead of that.

        Updates go on, so that no trade is lost, unless the callback may still believe that its copy is Ok.
        """
        message = event.message
        if event is self._announced:
            self._announced = None
            return event if self._told or self._expects_data else None
        self.updates += isinstance(message, Update)
        if not self.doubted:
            return event
        if isinstance(message, Refresh):
            if message.clear_cache:
                self.doubted, self.delay = False, None
            elif message.state.data is DataState.OK:
                state = attrs.evolve(CALLBACK_FAILED, stream=message.state.stream)
                return Event(event.handle, event.closure, replaced(message, state=state))
            return event
        says_ok = isinstance(message, Status) and message.state is not None and message.state.ok
        if isinstance(message, Update) and not self._told:
            self._announced, self._expects_data = event, False
        elif event is self.notice or says_ok:
            self._told = True
        else:
            return event
        return self.notice


def _notice(handle: Handle, state: State) -> Event:
    return Event(handle, handle._closure, handle._status(state))
