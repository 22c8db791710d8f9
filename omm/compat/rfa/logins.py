"""From an RFA login request to an open `omm.Consumer`, however long the server takes to be there."""

import threading
from collections.abc import Callable
from typing import Any

from omm import log
from omm.consumer import Consumer, Settings
from omm.errors import LoginError, OmmError, SourceError
from omm.model.containers import ElementList
from omm.model.messages import Request
from omm.model.state import State, StateCode, StreamState, closed, suspect

_KEYWORDS = {
    "ApplicationId": "application_id",
    "Position": "position",
    "Password": "password",
    "SingleOpen": "single_open",
    "AllowSuspectData": "allow_suspect_data",
}


def keywords_for(login: Request) -> dict[str, Any]:
    """What the request says comes before what the configuration does."""
    said = dict(login.attributes) if isinstance(login.attributes, ElementList) else {}
    keywords = {ours: said.pop(name) for name, ours in _KEYWORDS.items() if name in said}
    keywords["login_attributes"] = said
    if login.name:
        keywords["user"] = login.name
    if login.name_type:
        keywords["user_type"] = login.name_type
    return keywords


class Opening:
    """A thread that tries until the consumer is open, the failure is final, or `cancel` is called.

    `report` gets the consumer, or the state of each failure.
    """

    def __init__(
        self, source: str, keywords: dict[str, Any], report: Callable[["Opening", Consumer | State], None]
    ) -> None:
        self.keywords = keywords  # replaced when the application renews its token
        self.used = keywords  # by the latest attempt
        self._source, self._report = source, report
        self._cancelled = threading.Event()
        threading.Thread(target=self._run, name="omm-rfa-login", daemon=True).start()

    def cancel(self) -> None:
        self._cancelled.set()

    def _run(self) -> None:
        failures = 0
        while not self._cancelled.is_set():
            self.used = self.keywords
            outcome: Consumer | State
            try:
                outcome = Consumer(self._source, **self.used)
            except OmmError as error:
                outcome = self._state_of(error)
                log.warn("a login failed", why=outcome.text)
            # Its text could quote anything, and the handles must not wait for ever.
            except Exception as error:
                outcome = closed(f"The source could not be opened: {type(error).__name__}", StateCode.ERROR)
            self._report(self, outcome)
            if isinstance(outcome, Consumer) or outcome.closed:
                return
            failures += 1
            self._cancelled.wait(Settings().back_off(failures))

    def _state_of(self, error: OmmError) -> State:
        if isinstance(error, LoginError):
            if error.state is not None and error.state.stream is StreamState.CLOSED:
                return closed(error.state.text, error.state.code)
            return suspect(str(error))
        if isinstance(error, SourceError) and "://" in self._source:
            return suspect(str(error))
        return closed(str(error), StateCode.USAGE_ERROR)
