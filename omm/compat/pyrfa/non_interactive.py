"""A non-interactive provider, which runs an `RtdsPublisher` on a thread and adds each item as it is submitted."""

import threading
import time

from omm import log
from omm.channels.rssl import RsslChannel
from omm.compat.config import Login, SessionConfig
from omm.compat.pyrfa.formatting import Row
from omm.compat.pyrfa.parsing import Submission
from omm.compat.pyrfa.provider import CLOSED, PyrfaProvider
from omm.consumer import Settings
from omm.dictionary import Dictionary
from omm.errors import OmmError, UsageError
from omm.model import Domain
from omm.provider import Provider
from omm.server.publish import RtdsPublisher


class NonInteractiveProvider(PyrfaProvider):
    """Once publishing has failed for good, each submit and dispatch raises the cause, until another login."""

    def __init__(self, session: SessionConfig, service: str, dictionary: Dictionary) -> None:
        session.publisher()  # A fault of the configuration should raise before the login.
        super().__init__(Provider(dictionary=dictionary), session.connections[0], dictionary)
        self.offer(service, [Domain.MARKET_PRICE])
        self._session = session
        self._publisher: RtdsPublisher | None = None
        self._thread: threading.Thread | None = None
        self._failure: Exception | None = None
        self._answered = threading.Event()

    @property
    def logged_in(self) -> bool:
        return self._publisher is not None and self._publisher.logged_in

    def log_in(self, login: Login) -> None:
        """Return once a hub has accepted the login, and raise if none does."""
        if self._publisher is not None and self._failure is None:
            return
        url, keywords = self._session.publisher(login)
        settings, link_keywords = Settings.split(keywords)
        hub = RsslChannel(url, link_keywords)
        publisher = RtdsPublisher(
            self.provider, hub.addresses, hub.link_options, settings, on_login=self._on_login
        )
        with self.lock:
            self._publisher, self._failure = publisher, None
            for key in self.items:
                publisher.add(*key)
        self._answered.clear()
        self._thread = threading.Thread(target=self._run, args=[publisher], name="omm-publisher", daemon=True)
        self._thread.start()
        self._answered.wait()
        self._raise_failure()

    def close(self) -> None:
        if self._publisher is not None and self._thread is not None:
            self._publisher.stop()
            if threading.current_thread() is not self._thread:
                self._thread.join()
        super().close()

    def dispatch(self, seconds: float) -> tuple[Row, ...]:
        self._raise_failure()
        time.sleep(seconds)
        return ()

    def publish(self, submission: Submission) -> None:
        self._raise_failure()
        if submission.session_id:
            raise UsageError("only an interactive provider has a SESSIONID to submit to")
        begins_image = submission.is_image or submission.key not in self.items
        super().publish(submission)
        if begins_image and self._publisher is not None:
            self._publisher.add(*submission.key)

    def set_up(self, service: str, up: bool) -> None:
        """A service that goes down loses its items."""
        with self.lock:
            if not up:
                self.mark(CLOSED, None, service)
            super().set_up(service, up)

    def _on_login(self, _hub: str) -> None:
        self._answered.set()

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _run(self, publisher: RtdsPublisher) -> None:
        try:
            publisher.run()
        except Exception as error:
            self._failure = error
            if self._answered.is_set():
                log.warn("publishing has stopped", why=str(error), exc_info=not isinstance(error, OmmError))
        finally:
            self._answered.set()
