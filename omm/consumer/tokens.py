"""Tokens from the application's function, renewed before they expire."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from omm import log
from omm.consumer.engine import Engine
from omm.consumer.settings import TokenSource
from omm.errors import OmmError, UsageError

_SHARE = 0.75  # of a token's life, after which the next is fetched
_SOONEST = 1.0  # seconds, so that a token that is born expired causes no storm


def fetch(source: TokenSource) -> tuple[str, float | None]:
    """A token, and the seconds that it has to live if the function says."""
    match source():
        case str(token) if token:
            return token, None
        case (str(token), int(seconds) | float(seconds)) if token and 0 < seconds < math.inf:
            return token, seconds
    raise UsageError("the token function must return a token, or a token and the seconds that it lasts")


class Renewer:
    """The function runs on a thread of its own, since it is likely to wait for a web service."""

    def __init__(
        self,
        source: TokenSource,
        seconds: float | None,
        engine: Engine,
        perform: Callable[[Callable[[Engine], None]], None],
    ) -> None:
        self._source = source
        self._context = engine.context
        self._perform = perform
        self._due = math.inf  # by the consumer's own clock, which unlike the engine's never stands still
        self._login = engine.login
        self._expiry = 0, math.inf  # the renewals that gave the token, and when it ends
        self._failures = 0
        self._busy = False
        self._announced: int | None = None
        self._expect(seconds)
        engine.login.on_answer = self._on_answer
        engine.login.need_token = self._hurry

    def deadline(self) -> float:
        return math.inf if self._busy else self._due

    def poll(self, now: float) -> None:
        renewals, expires = self._expiry
        if now >= expires and renewals == self._login.renewals:
            self._login.token_spent = True
        if now >= self.deadline():
            self._busy = True
            threading.Thread(target=self._renew, name="omm-tokens", daemon=True).start()

    def _expect(self, seconds: float | None) -> None:
        if seconds is not None:
            now = self._context.settings.clock()
            self._due = min(self._due, now + max(seconds * _SHARE, _SOONEST))
            self._expiry = self._login.renewals, now + max(seconds, _SOONEST)

    def _hurry(self) -> None:
        """Unless the function is failing, and has its delays."""
        if not self._failures:
            self._due = min(self._due, self._context.settings.clock())

    def _on_answer(self) -> None:
        """AuthenticationTTReissue is in Unix seconds. One that a renewal has not moved on says nothing."""
        moment, before = self._context.login.renew_at, self._announced
        self._announced = moment
        if moment is not None and moment != before and (moment > time.time() or before is None):
            self._expect(moment - time.time())

    def _renew(self) -> None:
        try:
            self._perform(partial(self._use, *fetch(self._source)))
        except Exception as error:
            with suppress(OmmError):
                self._perform(partial(self._put_off, error))

    def _use(self, token: str, seconds: float | None, engine: Engine) -> None:
        engine.renew_token(token)
        self._due, self._failures, self._busy = math.inf, 0, False
        self._expect(seconds)

    def _put_off(self, error: Exception, _engine: Engine) -> None:
        settings = self._context.settings
        log.warn("the token could not be renewed", error=type(error).__name__)  # Its text may hold one.
        self._failures += 1
        self._due, self._busy = settings.clock() + settings.back_off(self._failures), False
