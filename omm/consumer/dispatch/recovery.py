"""What one client is shown after its callback has failed, when its copy of the data may lack an event."""

import math

import attrs

from omm.consumer.settings import Settings
from omm.model import DataState, Message, Refresh, StateCode, Status, Update, closed, replaced, suspect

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
        state = message.state if isinstance(message, Refresh | Status) else None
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
