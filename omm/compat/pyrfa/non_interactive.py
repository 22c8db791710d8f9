"""A non-interactive provider, which runs an `RtdsPublisher` on a thread and adds each item as it is submitted."""

import threading
import time
from collections.abc import Collection, Iterable

from omm import log
from omm.channels.rssl import RsslChannel
from omm.compat.config import Keywords, SessionConfig
from omm.compat.pyrfa.formatting import Row
from omm.compat.pyrfa.item_store import CLOSED, ItemStore
from omm.compat.pyrfa.parsing import Submission
from omm.consumer import Settings
from omm.dictionary import Dictionary
from omm.errors import OmmError, UsageError
from omm.model import Domain, State
from omm.provider import Provider
from omm.server.publish import RtdsPublisher


class NonInteractiveProvider:
    """Once publishing has failed for good, each submit and dispatch raises the cause, until another login."""

    depth = 0

    def __init__(self, session: SessionConfig, service: str, dictionary: Dictionary) -> None:
        session.publisher()  # A fault of the configuration should raise before the login.
        self.dictionary = dictionary
        self._session = session
        self._provider = Provider(dictionary=dictionary)
        self.store = ItemStore(self._provider, session.connections[0].get("vendorName") or "")
        self.store.offer(service, [Domain.MARKET_PRICE])
        self._publisher: RtdsPublisher | None = None
        self._thread: threading.Thread | None = None
        self._failure: Exception | None = None
        self._answered = threading.Event()

    @property
    def logged_in(self) -> bool:
        return self._publisher is not None and self._publisher.logged_in

    connected = logged_in

    def log_in(self, login: Keywords) -> None:
        """Return once a hub has accepted the login, and raise if none does."""
        if self._publisher is not None and self._failure is None:
            return
        url, keywords = self._session.publisher(login)
        settings, link_keywords = Settings.split(keywords)
        hub = RsslChannel(url, link_keywords)
        publisher = RtdsPublisher(
            self._provider,
            hub.addresses,
            hub.link_options,
            settings,
            on_login=lambda _peer: self._answered.set(),
        )
        with self.store.lock:
            self._publisher, self._failure = publisher, None
            for key in self.store.items:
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
        self._provider.close()

    def dispatch(self, seconds: float) -> tuple[Row, ...]:
        self._raise_failure()
        time.sleep(seconds)
        return ()

    def submit(self, submissions: Iterable[Submission]) -> None:
        self._raise_failure()
        with self.store.lock:
            for key, payload, is_image, session_id in submissions:
                if session_id:
                    raise UsageError("only an interactive provider has a SESSIONID to submit to")
                is_new = key not in self.store.items
                self.store.put(key, payload, is_image)
                if is_image and self.store.is_down(key.service):
                    self.store.set_up(key.service, True)
                if (is_new or is_image) and self._publisher is not None:
                    self._publisher.add(*key)

    def mark(self, state: State, names: Collection[str] | None, service: str | None) -> None:
        self.store.mark(state, names, service)

    def set_up(self, service: str, up: bool) -> None:
        """A service that goes down loses its items."""
        with self.store.lock:
            if not up:
                self.store.mark(CLOSED, None, service)
            self.store.set_up(service, up)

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
