"""A pyrfa consumer's watch list and event queue, over an `omm.Consumer`."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from omm import log
from omm.compat.pyrfa import directory
from omm.compat.pyrfa.parsing import Record
from omm.compat.pyrfa.spelling import Row, Speller
from omm.compat.pyrfa.subscription import Outbox, Subscription
from omm.consumer import SLICE, Consumer, Event, Handle
from omm.domains.images import SymbolList
from omm.model.messages import Domain, Post, Refresh, Request, Status, Update

BATCH = 1000  # A call takes no further group once it has this many dicts.
_LOOPBACK = 0x7F000001
_Key = tuple[Domain, str, str]  # with the item's name and its service


class Feed:
    def __init__(self, source: str, keywords: dict[str, Any]) -> None:
        self.consumer = Consumer(source, **keywords)
        self.logged_in = True
        self.on_close: Callable[[], object] = lambda: None
        self._logged_out = False
        self._outbox = Outbox(self._forget_if_ended)
        self._ready = self._outbox.ready
        self._on_item = self._outbox.on_item
        self._speller = Speller()
        self._lock = threading.RLock()  # of the watch list. It is never held while waiting for a callback.
        self._taking = threading.Lock()
        self._streams: dict[_Key, Handle] = {}
        self._snapshots: dict[Handle, None] = {}
        self._closed = threading.Event()
        self._names: dict[int, str] = {}
        self._directory: Handle | None = None
        self._directory_began = False
        self._login = self.consumer.register_client(Request(domain=Domain.LOGIN), self._on_login)

    def close(self) -> None:
        self.logged_in = False
        self.consumer.close()
        self.on_close()
        self._ready.clear()
        self._closed.set()

    @property
    def ended(self) -> bool:
        """Only a new login can bring more. The items' last statuses may still wait for a dispatch."""
        return self._logged_out or self.consumer.finished

    def succeed(self, old: "Feed") -> None:
        """Close a feed that has ended, and keep its events: they say that its items are no longer Ok."""
        while old.consumer.dispatch(0):
            pass
        with old._taking, self._taking:
            self._ready.extendleft(reversed(old._ready))
            old._ready.clear()
        old.close()

    @property
    def connected(self) -> bool:
        connection = self.consumer.stats().get("connection")
        return not self.consumer.finished and (connection is None or connection["server"] is not None)

    @property
    def depth(self) -> int:
        return len(self._ready) + int(self.consumer.stats()["queue_depth"])

    def dispatch(self, seconds: float) -> tuple[Row, ...]:
        """Nothing more is converted while converted groups wait, so the consumer's own limit holds."""
        deadline = time.monotonic() + seconds
        while True:
            busy = bool(self._ready) or self.consumer.dispatch(max(0.0, deadline - time.monotonic()))
            left = deadline - time.monotonic()
            rows: tuple[Row, ...] = ()
            try:
                with self._taking:
                    rows = self._outbox.take(BATCH)
            except BaseException:
                self._ready.appendleft((None, list(rows)))
                raise
            if rows or left <= (-SLICE if busy else 0):  # Events that make no dict may hide some that do.
                return rows
            if self.consumer.finished:  # A program's endless loop should not spin after a capture's end.
                self._closed.wait(max(0.0, left))
                return ()

    def services(self) -> tuple[Row, ...]:
        """From now on, changes come as events."""
        with self._lock:
            if self._directory is None:
                request = Request(domain=Domain.SOURCE, filter=directory.FILTERS)
                self._directory = self.consumer.register_client(request, self._on_directory)
        return tuple(map(directory.service_row, self.consumer.services.values()))

    def request(
        self,
        domain: Domain,
        names: Iterable[str],
        service: str,
        streaming: bool,
        view: Sequence[int | str] | None,
    ) -> None:
        """An item that is open is refreshed, or for a snapshot closed first."""
        for name in names:
            if not streaming:
                self.cancel(domain, [name], service)
            with self._lock:
                handle = self._streams.get((domain, name, service))
                if handle is not None and handle._open:
                    handle._closure.awaited = True
                    self.consumer.reissue_client(handle, pause=False, refresh=True, view=view)
                    continue
                request = Request(
                    name, domain=domain, service=service or None, streaming=streaming, view=view
                )
                subscription = Subscription(domain, name, service, self._speller, self._ready.append)
                handle = self.consumer.register_client(request, self._on_item, subscription)
                if streaming:
                    self._streams[domain, name, service] = handle
                else:
                    self._snapshots[handle] = None

    def cancel(self, domain: Domain, names: Iterable[str], service: str) -> None:
        with self._lock:
            found = [self._streams.pop((domain, name, service), None) for name in names]
        self._unregister([handle for handle in found if handle is not None])

    def cancel_all(self, domain: Domain) -> None:
        with self._lock:
            handles = [self._streams.pop(key) for key in list(self._streams) if key[0] is domain]
            handles += [handle for handle in self._snapshots if handle.request.domain == domain]
            for handle in handles:
                self._snapshots.pop(handle, None)
        self._unregister(handles)

    def _unregister(self, handles: list[Handle]) -> None:
        for handle in handles:
            handle._closure.cancelled = True
        if handles:
            self.consumer.unregister_client(handles)

    def pause(self, names: Iterable[str], service: str, pause: bool) -> None:
        with self._lock:
            found = (self._streams.get((Domain.MARKET_PRICE, name, service)) for name in names)
            self.consumer.reissue_client([handle for handle in found if handle is not None], pause=pause)

    def watched(self, domain: Domain) -> list[Subscription]:
        with self._lock:
            return [handle._closure for key, handle in self._streams.items() if key[0] is domain]

    def has_delivered(self, domain: Domain) -> bool:
        """Whether the program has been given the refresh of each item that it watches."""
        watched = self.watched(domain)
        if any(each.awaited for each in watched):
            return False
        return not any(
            each in watched and any(row["MTYPE"] == "REFRESH" for row in group[:1])
            for each, group in self._ready.copy()
        )

    def symbols(self, lists: list[str], service: str) -> list[str]:
        """Other items' events are kept meanwhile."""
        images = self.consumer.snapshot(lists, domain=Domain.SYMBOL_LIST, service=service or None)
        names: list[str] = []
        for name, image in images.items():
            if image.state.ok and isinstance(image, SymbolList):
                names += image.names
            else:
                log.warn("a symbol list is not to be had", item=name, state=str(image.state))
        return names

    def post(self, record: Record, service: str) -> None:
        """Off stream, and with no acknowledgement."""
        name, fields = record.name, record.fields
        inner = (
            Refresh(name, payload=fields, solicited=False)
            if record.is_image
            else Update(name, payload=fields)
        )
        user = _LOOPBACK, os.getpid()
        post = Post(name, service=record.service or service or None, payload=inner, post_user=user)
        self.consumer.submit(self._login, post)

    def _forget_if_ended(self, event: Event) -> None:
        if not event.handle.active:
            subscription = event.closure
            key = subscription.domain, subscription.name, event.handle.request.service or ""
            with self._lock:
                self._snapshots.pop(event.handle, None)
                if self._streams.get(key) is event.handle:
                    del self._streams[key]

    def _on_login(self, event: Event) -> None:
        if isinstance(event.message, Refresh | Status) and event.message.state is not None:
            self.logged_in = event.message.state.ok
            self._logged_out = event.message.state.closed

    def _on_directory(self, event: Event) -> None:
        rows = directory.changed_rows(event.message.payload, self._names)
        if rows and self._directory_began:  # The first refresh is what `services` has returned.
            self._ready.append((None, rows))
        self._directory_began = True
