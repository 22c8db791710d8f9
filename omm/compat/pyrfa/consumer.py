"""A pyrfa consumer: its login and its watch list, over an `omm.Consumer`."""

import os
import threading
import time
from collections.abc import Iterable, Sequence
from functools import partial

from omm import log
from omm.compat.config import Keywords, Login, SessionConfig
from omm.compat.pyrfa import directory
from omm.compat.pyrfa.formatting import Row
from omm.compat.pyrfa.parsing import ItemKey, Submission
from omm.compat.pyrfa.subscription import EventQueue, Subscription
from omm.consumer import SLICE, Consumer, Event, Handle
from omm.dictionary import Dictionary
from omm.domains import SymbolList
from omm.errors import UsageError
from omm.model import Domain, Post, Refresh, Request, Update, state_of
from omm.primitives import OK, suspect

NEEDS_CONSUMER = "this call needs a consumer: call createOMMConsumer and login first"
_NO_LOGIN = suspect("There is no login")
_LOOPBACK = 0x7F000001


class PyrfaConsumer:
    """Each login has an `omm.Consumer` of its own, and all of them fill one queue. Any thread may call this."""

    def __init__(self, session: SessionConfig, keywords: Keywords) -> None:
        session.consumer()  # A fault of the configuration should raise before the login.
        self._session, self._keywords = session, keywords
        self._core: Consumer | None = None
        self._login: Handle
        self._login_state = _NO_LOGIN
        self._queue = EventQueue()
        self._core_closed = threading.Event()
        # The lock guards the members below. It is never held while waiting for a callback.
        self._lock = threading.RLock()
        self._directory: Handle | None = None
        self._subscriptions: set[Subscription] = set()
        self._watch_list: dict[ItemKey, Subscription] = {}  # It leaves snapshots out.

    @property
    def core(self) -> Consumer:
        if self._core is None:
            raise UsageError(NEEDS_CONSUMER)
        return self._core

    @property
    def dictionary(self) -> Dictionary | None:
        return None if self._core is None else self._core.dictionary

    @property
    def logged_in(self) -> bool:
        return self._login_state.ok

    @property
    def connected(self) -> bool:
        if self._core is None or self._core.finished:
            return False
        connection = self._core.stats().get("connection")
        return connection is None or connection["server"] is not None

    @property
    def depth(self) -> int:
        return 0 if self._core is None else len(self._queue) + int(self._core.stats()["queue_depth"])

    def log_in(self, login: Login) -> None:
        """Connect, unless there is a login that has not ended."""
        old = self._core
        if old is not None and not (self._login_state.closed or old.finished):
            return
        source, keywords = self._session.consumer(login)
        core = Consumer(source, **keywords, **self._keywords)
        if old is not None:
            # The last events of the old login say that its items are no longer Ok, so the program must get them.
            while old.dispatch(0):
                pass
            old.close()
        with self._lock:
            self._core, self._login_state = core, OK
            self._directory, self._subscriptions, self._watch_list = None, set(), {}
            self._login = core.register_client(Request(domain=Domain.LOGIN), self._on_login)
            old_closed, self._core_closed = self._core_closed, threading.Event()
        old_closed.set()  # Another thread may be waiting out its dispatch on the old login.

    def close(self) -> None:
        if self._core is not None:
            self._core.close()
        self._queue.clear()
        self._core_closed.set()

    def dispatch(self, seconds: float) -> tuple[Row, ...]:
        """Return a batch of dicts. No message is converted while dicts wait, so the core's queue limit holds."""
        deadline = time.monotonic() + seconds
        while True:
            core_closed, core = self._core_closed, self.core
            is_busy = bool(self._queue) or core.dispatch(max(0.0, deadline - time.monotonic())) > 0
            left = deadline - time.monotonic()
            # Events that make no dict may hide some that do, so a busy consumer gets a little longer.
            if (rows := self._queue.take()) or left <= (-SLICE if is_busy else 0):
                return rows
            if core.finished:
                # A program's endless loop should not spin after the end of a capture.
                core_closed.wait(max(0.0, left))
                return ()

    def services(self) -> tuple[Row, ...]:
        """Return a dict for each service, and from now on queue each change as an event."""
        with self._lock:
            if self._directory is None:
                request = Request(domain=Domain.SOURCE, filter=directory.FILTERS)
                callback = partial(self._on_directory, directory.DirectoryChanges())
                self._directory = self.core.register_client(request, callback)
        return tuple(map(directory.service_row, self.core.services.values()))

    def request(self, key: ItemKey, streaming: bool, view: Sequence[int | str] | None) -> None:
        """Open an item. An item that is open already is refreshed, or for a snapshot it is closed first."""
        if not streaming:
            self.cancel([key])
        with self._lock:
            watched = self._watch_list.get(key)
            if watched is not None and self.core.session.is_open(watched.handle):
                watched.awaits_refresh = True
                self.core.reissue_client(watched.handle, pause=False, refresh=True, view=view)
                return
            service = key.service or None
            request = Request(key.name, domain=key.domain, service=service, streaming=streaming, view=view)
            subscription = Subscription(key, self._queue)
            subscription.handle = self.core.register_client(request, self._on_item, subscription)
            self._subscriptions.add(subscription)
            if streaming:
                self._watch_list[key] = subscription

    def cancel(self, keys: Iterable[ItemKey]) -> None:
        self._cancel(self._watching(keys))

    def cancel_all(self, domain: Domain) -> None:
        self._cancel([each for each in self._subscriptions.copy() if each.key.domain == domain])

    def pause(self, keys: Iterable[ItemKey], pause: bool) -> None:
        with self._lock:
            self.core.reissue_client([each.handle for each in self._watching(keys)], pause=pause)

    def watched(self, domain: Domain) -> list[Subscription]:
        with self._lock:
            return [subscription for key, subscription in self._watch_list.items() if key.domain == domain]

    def has_dispatched_refreshes(self, domain: Domain) -> bool:
        watched = set(self.watched(domain))
        return not any(each.awaits_refresh for each in watched) and not self._queue.has_refresh_of(watched)

    def symbols(self, lists: list[str], service: str) -> list[str]:
        """Return the members of these symbol lists. Other items' events are queued meanwhile."""
        names: list[str] = []
        images = self.core.snapshot(lists, domain=Domain.SYMBOL_LIST, service=service or None)
        for name, image in images.items():
            if image.state.ok and isinstance(image, SymbolList):
                names += image.names
            else:
                log.warn("a symbol list is not available", item=name, state=str(image.state))
        return names

    def post(self, submission: Submission) -> None:
        """Post on the login stream, and ask for no acknowledgement."""
        (service, _, name), fields = submission.key, submission.payload
        is_image = submission.is_image
        inner = Refresh(name, payload=fields, solicited=False) if is_image else Update(name, payload=fields)
        post = Post(name, service=service or None, payload=inner, post_user=(_LOOPBACK, os.getpid()))
        self.core.submit(self._login, post)

    def _watching(self, keys: Iterable[ItemKey]) -> list[Subscription]:
        return list(filter(None, map(self._watch_list.get, keys)))

    def _cancel(self, subscriptions: list[Subscription]) -> None:
        with self._lock:
            core, present = self._core, [each for each in subscriptions if each in self._subscriptions]
            for subscription in present:
                subscription.cancelled = True
                self._forget(subscription)
        if core is not None and present:
            core.unregister_client([each.handle for each in present])

    def _forget(self, subscription: Subscription) -> None:
        with self._lock:
            self._subscriptions.discard(subscription)
            if self._watch_list.get(subscription.key) is subscription:
                del self._watch_list[subscription.key]

    def _on_item(self, event: Event) -> None:
        event.closure.receive(event.message)
        if not isinstance(event.message, Update) and not event.handle.active:
            self._forget(event.closure)

    def _on_login(self, event: Event) -> None:
        self._login_state = state_of(event.message) or self._login_state

    def _on_directory(self, changes: directory.DirectoryChanges, event: Event) -> None:
        if rows := changes.rows(event.message.payload):
            self._queue.put(rows)
