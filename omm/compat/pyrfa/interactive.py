"""An interactive provider: an `omm.Server`, whose clients' logins and requests are the program's events."""

import itertools
import threading
import time
import weakref
from collections.abc import Iterable, Iterator
from typing import Any

from omm.compat.pyrfa.feed import BATCH
from omm.compat.pyrfa.shelf import DOMAINS, Key, Shelf, as_image
from omm.compat.pyrfa.spelling import Row
from omm.dictionary import Dictionary
from omm.model.fields import FieldList
from omm.model.messages import Ack, Message, NakCode, Post, Refresh, Request, Update
from omm.model.state import OK, State, StateCode, StreamState, closed
from omm.provider import ProviderSession, PublishedItem, Stream
from omm.server.public import Server

_LOOK = 0.05  # seconds between looks for a client that has gone, which no hook tells of
_UNANSWERED = 10_000
_LOGGED_OUT = closed("Logged out by the provider", StateCode.NOT_ENTITLED)
_RENEWED = closed("Nobody had the item open", StateCode.NONE)


class Interactive(Shelf):
    """Events are the difference between the clients and what the program was last told, so none queue up."""

    def __init__(self, address: str | int, service: str, vendor: str, dictionary: Dictionary) -> None:
        hooks = {"on_request": self._on_request, "on_post": self._on_post, "on_message": self._on_message}
        super().__init__(service, vendor, dictionary, **hooks)
        self._ids: weakref.WeakKeyDictionary[ProviderSession, str] = weakref.WeakKeyDictionary()
        self._numbers = itertools.count(1)
        self._users: dict[ProviderSession, str] = {}  # as the program knows them
        self._told: dict[Stream, tuple[ProviderSession, Request | None]] = {}  # likewise
        self._asked: dict[Key, PublishedItem] = {}  # items that began with a request, and not with a submit
        self._stirred = threading.Event()
        self._counts: list[int] = []
        self.offer(service, DOMAINS)
        # An address with a host is the configuration's word that others may connect.
        self._server = Server(self._provider, rssl=address, allow_anyone=isinstance(address, str))

    def close(self) -> None:
        self._server.close()
        super().close()

    @property
    def depth(self) -> int:
        with self._lock:
            return sum(1 for _ in self._news(self._users.copy(), self._told.copy()))

    def dispatch(self, seconds: float) -> tuple[Row, ...]:
        deadline = time.monotonic() + seconds
        while True:
            self._server.wait(0)
            rows = self._look()
            left = deadline - time.monotonic()
            if rows or left <= 0:
                return rows
            self._stirred.wait(min(left, _LOOK))

    def _look(self) -> tuple[Row, ...]:
        with self._lock:
            counts = [len(each.streams) for each in self._sessions()]
            if counts == self._counts and not self._stirred.is_set():
                return ()
            self._counts = counts
            rows = tuple(itertools.islice(self._news(self._users, self._told), BATCH))
            if len(rows) < BATCH:
                self._stirred.clear()
                self._forget_unwatched()
            else:
                self._stirred.set()
            return rows

    def _news(
        self, users: dict[ProviderSession, str], told: dict[Stream, tuple[ProviderSession, Request | None]]
    ) -> Iterator[Row]:
        """Each event is noted in the arguments as it is given."""
        for stream, (session, _) in list(told.items()):
            if session.streams.get(stream.request.stream_id) is not stream:
                del told[stream]
                yield self._row("CLOSE", session, users[session], stream)
        for session in [each for each in users if each.login is None]:
            yield self._row("LOGOUT", session, users.pop(session))
        for session in self._sessions():
            if session not in users and session.login is not None:
                users[session] = session.login.name or ""
                yield self._row("LOGIN", session, users[session])
            for stream in _items(session):
                request, before = stream.request, told.get(stream, (session, None))[1]
                told[stream] = session, request
                if before is None or (request is not before and (request.refresh or stream.is_stale)):
                    yield self._row("REQUEST", session, users[session], stream)

    def _row(self, kind: str, session: ProviderSession, user: str, stream: Stream | None = None) -> Row:
        item = {} if stream is None else {"RIC": stream.request.name}
        service = self.service if stream is None else stream.request.service
        return {"MTYPE": kind, **item, "USERNAME": user, "SERVICE": service, "SESSIONID": self._id(session)}

    def _id(self, session: ProviderSession) -> str:
        if session not in self._ids:
            self._ids[session] = str(next(self._numbers))
        return self._ids[session]

    def _sessions(self, ids: Iterable[str] | None = None) -> list[ProviderSession]:
        present = [each for each in self._provider._hub.sessions if each.login is not None]
        return present if ids is None else [each for each in present if self._id(each) in ids]

    def session_ids(self) -> list[str]:
        with self._lock:
            return [self._id(each) for each in self._sessions()]

    def watch_list(self, session_id: str) -> list[str]:
        with self._lock:
            return [stream.request.name or "" for stream in self._streams_of(session_id)]

    def _streams_of(self, session_id: str) -> list[Stream]:
        return [stream for each in self._sessions([session_id]) for stream in _items(each)]

    def log_out(self, ids: list[str] | None) -> None:
        with self._lock:
            for session in self._sessions(ids):
                session.log_out(_LOGGED_OUT)

    def _put(self, key: Key, payload: Any, is_image: bool, session: str) -> None:
        if not session:
            super()._put(key, payload, is_image, session)
            return
        for stream in self._streams_of(session):  # It goes to one client, so it is not kept for others.
            if _key(stream.request) == key and key[0] not in self._down:
                if is_image or not stream.has_image:
                    stream.refresh([as_image(payload)], OK)
                elif stream.flowing:
                    stream.update(payload, 0)

    def mark(self, state: State, names: Iterable[str] | None = None, where: str | None = None) -> None:
        """`where` can also be a client's session id."""
        chosen = None if names is None else set(names)
        with self._lock:
            if where is not None and where not in self._services:
                for stream in self._streams_of(where):
                    if chosen is None or stream.request.name in chosen:
                        stream.status(state)
                return
            for key, item in list(self._asked.items()):
                if where in (None, key[0]) and (chosen is None or key[2] in chosen):
                    if key not in self._items:
                        item.set_state(state)
                    if state.stream is StreamState.CLOSED:
                        del self._asked[key]
            super().mark(state, chosen, where)

    def set_up(self, service: str, up: bool) -> None:
        """When it comes back, the program is asked for each open item again."""
        with self._lock:
            if up and service in self._down:
                for stream, (session, _) in self._told.items():
                    if stream.request.service == service:
                        self._told[stream] = session, None
                self._stirred.set()
            super().set_up(service, up)

    def _forget_unwatched(self) -> None:
        """The oldest of the names that were never answered. The rest stay, as a submit can cross a CLOSE."""
        if len(self._asked) > len(self._items) + len(self._told) + _UNANSWERED:
            idle = [key for key, item in self._asked.items() if not item.watched and key not in self._items]
            for key in idle[: -_UNANSWERED // 2]:
                self._asked.pop(key).set_state(_RENEWED)

    def _on_message(self, _message: Message) -> None:
        self._stirred.set()

    def _on_request(self, request: Request, _login: Request) -> None:
        """A program stops updating an item once it is closed, so the image that is left must not be served."""
        key = _key(request)
        if request.domain not in DOMAINS:
            return
        if key in self._asked and not self._asked[key].watched:
            self._asked.pop(key).set_state(_RENEWED)
            self._items.pop(key, None)
        if key not in self._items and key not in self._asked:
            self._forget_unwatched()  # A program that only submits never looks.
            self._asked[key] = self._services[key[0]].publish(key[2], domain=key[1])

    def _on_post(self, post: Post, _login: Request) -> Ack | None:
        key, inner = (post.service or self.service, post.domain, post.name or ""), post.payload
        if key not in self._items:
            return Ack(nak_code=NakCode.SYMBOL_UNKNOWN, text="The provider has not published the item")
        if not isinstance(inner, Refresh | Update) or not isinstance(inner.payload, FieldList):
            return Ack(nak_code=NakCode.INVALID_CONTENT, text="A post holds a refresh or an update of fields")
        self._items[key].update(inner.payload)
        return None


def _key(request: Request) -> Key:
    return request.service or "", request.domain, request.name or ""


def _items(session: ProviderSession) -> list[Stream]:
    return [stream for stream in session.streams.values() if stream.request.domain in DOMAINS]
