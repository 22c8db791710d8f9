"""A non-interactive provider: the server's publisher, on a thread, with items added as they are submitted."""

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from omm import log
from omm.channels.rssl.client import link_options
from omm.channels.rssl.link import Link
from omm.channels.tcp.address import parse_addresses
from omm.compat.pyrfa.shelf import CLOSED, Key, Shelf
from omm.compat.pyrfa.spelling import Row
from omm.consumer import Settings
from omm.dictionary import Dictionary
from omm.errors import OmmError
from omm.model.messages import Domain
from omm.provider import Options
from omm.server.gateway.sources import Gateway
from omm.server.protocols.rssl import RsslWire
from omm.server.publish.publisher import Publisher, Selection
from omm.server.publish.publishing import Publishing


class _Growing(Publishing):
    """Its selection is whatever `present` gives at each login, and what is added later."""

    present: Callable[[], list[Key]]
    added: deque[Key]
    publisher: Publisher | None = None

    def add(self, key: Key) -> None:
        self.added.append(key)
        self._watcher.wake()

    def _converse(self, link: Link, wire: RsslWire, publisher: Publisher) -> OmmError | None:
        self.publisher = publisher
        self.added.clear()
        self.added.extend(self.present())
        try:
            return super()._converse(link, wire, publisher)
        finally:
            self.publisher = None

    def _wait(self, link: Link | None, until: float, playing: bool) -> None:
        publisher = self.publisher
        if publisher is not None and publisher.publishing and self.added:
            keys = [self.added.popleft() for _ in range(len(self.added))]
            self._gateway.poll(0)  # It must first have heard of their services, and of any close before them.
            publisher._chores += (partial(publisher._request, key) for key in keys)
            until = 0
        super()._wait(link, until, playing)


class NonInteractive(Shelf):
    depth = 0

    def __init__(self, service: str, vendor: str, dictionary: Dictionary) -> None:
        super().__init__(service, vendor, dictionary)
        self.offer(service, [Domain.MARKET_PRICE])
        self._publishing: _Growing | None = None
        self._thread: threading.Thread | None = None
        self._failure: Exception | None = None
        self._answered = threading.Event()

    @property
    def logged_in(self) -> bool:
        publisher = None if self._publishing is None else self._publishing.publisher
        return publisher is not None and publisher.logged_in

    def log_in(self, servers: list[str], link: dict[str, Any], login: dict[str, Any]) -> None:
        """Returns once a hub has taken the login, and raises if none does."""
        if self._publishing is not None and self._failure is None:
            return
        addresses, settings = parse_addresses(",".join(servers)), Settings(**login)
        options = link_options(Options(link, lambda _name: "the connection"))
        gateway = Gateway([self._provider], {}, False)
        self._failure = None
        self._answered.clear()
        publishing = _Growing(
            gateway, addresses, options, settings, Selection(), lambda _: self._answered.set()
        )
        publishing.present, publishing.added = self._keys, deque()
        self._publishing = publishing
        self._thread = threading.Thread(
            target=self._run, args=(publishing, gateway), name="omm-publisher", daemon=True
        )
        self._thread.start()
        self._answered.wait()
        self._check()

    def close(self) -> None:
        if self._publishing is not None and self._thread is not None:
            self._publishing.stop()
            if threading.current_thread() is not self._thread:
                self._thread.join()
        super().close()

    def dispatch(self, seconds: float) -> tuple[Row, ...]:
        self._check()
        time.sleep(seconds)
        return ()

    def set_up(self, service: str, up: bool) -> None:
        with self._lock:
            if not up:
                self.mark(CLOSED, None, service)
            super().set_up(service, up)

    def _put(self, key: Key, payload: Any, is_image: bool, session: str) -> None:
        self._check()
        is_new = key not in self._items
        super()._put(key, payload, is_image, session)
        if (is_new or is_image) and self._publishing is not None and self._publishing.publisher is not None:
            self._publishing.add(key)

    def _keys(self) -> list[Key]:
        with self._lock:
            return list(self._items)

    def _check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _run(self, publishing: Publishing, gateway: Gateway) -> None:
        try:
            publishing.run()
        except Exception as error:
            self._failure = error
            if self._answered.is_set():
                log.warn("publishing has stopped", why=str(error), exc_info=not isinstance(error, OmmError))
        finally:
            gateway.close()
            self._answered.set()
