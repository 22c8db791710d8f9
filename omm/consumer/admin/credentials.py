"""What the consumer logs in with, and when the application's token function is next to be called."""

import math
from collections.abc import Callable

import attrs

from omm.consumer.settings import Settings, TokenSource
from omm.errors import UsageError
from omm.model import Request

_SHARE = 0.75  # The next token is fetched after this share of a token's life.
_SOONEST = 1.0  # A token lasts at least so many seconds, so that one that is born expired causes no storm.


def fetch_token(source: TokenSource) -> tuple[str, float | None]:
    """Call a token function. Return the token, and the seconds that it lasts if the function says."""
    match source():
        case str(token) if token:
            return token, None
        case (str(token), int(seconds) | float(seconds)) if token and 0 < seconds < math.inf:
            return token, seconds
    raise UsageError("the token function must return a token, or a token and the seconds that it lasts")


class Credentials:
    """Times are by the consumer's own clock, which never stands still as the engine's may."""

    def __init__(self, settings: Settings, live: bool, unix_time: Callable[[], float]) -> None:
        """This fetches the first token, if the settings have a function for that."""
        self.source = settings.token if callable(settings.token) and live else None
        self.renewed: str | None = None  # This is the latest token, once the first has been replaced.
        self.spent = False  # The token has expired or been refused, so no login is tried with it.
        self._unix_time = unix_time
        self._due = self._expiry = math.inf
        self._failures = 0
        self._fetching = False
        self._was_accepted = False
        self._retried = False  # The token was fetched after a refusal, so another refusal stands.
        self._announced: int | None = None
        token, seconds = fetch_token(settings.token) if callable(settings.token) else (settings.token, None)
        self.settings = attrs.evolve(settings, token=token)
        self.secrets = self.settings.secrets()
        self._expect_expiry(seconds)

    def login_request(self, address: str | None) -> Request:
        """The login with the latest token, for a connection on which the consumer has this address."""
        return self.settings.login_request(self.renewed, address)

    def replace(self, token: str) -> None:
        self.secrets.add(token)
        self.renewed, self.spent, self._expiry = token, False, math.inf

    def note_accepted(self, renew_at: int | None) -> None:
        """`renew_at` is AuthenticationTTReissue, in Unix seconds. It says nothing unless a renewal has moved it."""
        before, self._announced = self._announced, renew_at
        self._was_accepted, self._retried = True, False
        if renew_at is not None and renew_at != before and (renew_at > self._unix_time() or before is None):
            self._expect_expiry(renew_at - self._unix_time())

    def note_refused(self) -> bool:
        """A token that once worked may only have expired. Return whether another will be fetched."""
        if self.source is None or not self._was_accepted or (self._retried and not self.spent):
            return False
        self.spent = self._retried = True
        if not self._failures:  # A function that is failing keeps to its back-off.
            self._due = min(self._due, self.settings.clock())
        return True

    def note_disconnected(self) -> None:
        """The token may grow old before the next login, so a refusal then earns another fetch."""
        self._retried = False

    def deadline(self) -> float:
        return math.inf if self._fetching else self._due

    def begin_fetch(self) -> bool:
        """Return whether the caller must now call the token function, and report how that went."""
        now = self.settings.clock()
        self.spent |= now >= self._expiry
        if now < self.deadline():
            return False
        self._fetching = True
        return True

    def note_fetched(self, seconds: float | None) -> None:
        self._due, self._failures, self._fetching = math.inf, 0, False
        self._expect_expiry(seconds)

    def note_fetch_failed(self) -> None:
        self._failures += 1
        self._due, self._fetching = self.settings.clock() + self.settings.back_off(self._failures), False

    def _expect_expiry(self, seconds: float | None) -> None:
        if seconds is not None and self.source is not None:
            now = self.settings.clock()
            self._due = min(self._due, now + max(seconds * _SHARE, _SOONEST))
            self._expiry = now + max(seconds, _SOONEST)
