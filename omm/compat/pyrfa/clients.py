"""The clients of an interactive provider, and the LOGIN, REQUEST, CLOSE and LOGOUT events that they cause."""

import itertools
import threading
import weakref
from collections.abc import Collection, Iterator

from omm.compat.pyrfa.formatting import Row
from omm.compat.pyrfa.parsing import DOMAINS
from omm.compat.pyrfa.subscription import BATCH
from omm.model import Request
from omm.primitives import StateCode, closed
from omm.provider import Provider, ProviderSession, Stream

_LOGGED_OUT = closed("Logged out by the provider", StateCode.NOT_ENTITLED)
_Users = dict[ProviderSession, str]
# Each stream has its session and the request that the program last heard of, or None if that is to be repeated.
_Streams = dict[Stream, tuple[ProviderSession, Request | None]]


class Clients:
    """Events are the difference between the clients and what the program was last told, so none queue up."""

    def __init__(self, provider: Provider, service: str) -> None:
        self.changed = threading.Event()  # There may be events.
        self._stream_counts: list[int] = []
        self._runtime, self._service = provider.runtime, service
        self._ids: weakref.WeakKeyDictionary[ProviderSession, str] = weakref.WeakKeyDictionary()
        self._numbers = itertools.count(1)
        self._told_users: _Users = {}
        self._told_streams: _Streams = {}

    @property
    def told_stream_count(self) -> int:
        return len(self._told_streams)

    def ids(self) -> list[str]:
        with self._runtime.lock:
            return [self._id_of(session) for session in self._runtime.sessions]

    def streams(self, session_id: str) -> list[Stream]:
        with self._runtime.lock:
            return [stream for session in self._sessions([session_id]) for stream in _item_streams(session)]

    def log_out(self, ids: Collection[str]) -> None:
        with self._runtime.lock:
            for session in self._sessions(ids):
                session.log_out(_LOGGED_OUT)

    def take_events(self) -> tuple[Row, ...]:
        with self._runtime.lock:
            # No hook says that a client has gone, but the counts show it.
            counts = [len(session.streams) for session in self._runtime.sessions]
            if counts == self._stream_counts and not self.changed.is_set():
                return ()
            self._stream_counts = counts
            self.changed.set()
            rows = tuple(itertools.islice(self._events(self._told_users, self._told_streams), BATCH))
            if len(rows) < BATCH:
                self.changed.clear()
            return rows

    def count_events(self) -> int:
        with self._runtime.lock:
            return sum(1 for _ in self._events(self._told_users.copy(), self._told_streams.copy()))

    def repeat_requests(self, service: str) -> None:
        """Make each open stream of this service cause another REQUEST event. The caller holds the lock."""
        for stream, (session, _) in self._told_streams.items():
            if stream.request.service == service:
                self._told_streams[stream] = session, None
        self.changed.set()

    def _sessions(self, ids: Collection[str]) -> list[ProviderSession]:
        return [session for session in self._runtime.sessions if self._id_of(session) in ids]

    def _id_of(self, session: ProviderSession) -> str:
        return self._ids.get(session) or self._ids.setdefault(session, str(next(self._numbers)))

    def _events(self, users: _Users, streams: _Streams) -> Iterator[Row]:
        """Yield each event that the arguments lack, and record it in them."""
        for stream, (session, _) in list(streams.items()):
            if session.streams.get(stream.request.stream_id) is not stream:
                del streams[stream]
                yield self._row("CLOSE", session, users[session], stream.request)
        for session in [each for each in users if each.login is None]:
            yield self._row("LOGOUT", session, users.pop(session))
        for session in self._runtime.sessions:
            if session not in users and session.login is not None:
                users[session] = session.login.name or ""
                yield self._row("LOGIN", session, users[session])
            for stream in _item_streams(session):
                request, (_, told) = stream.request, streams.get(stream, (session, None))
                streams[stream] = session, request
                if told is None or (request is not told and (request.refresh or stream.is_stale)):
                    yield self._row("REQUEST", session, users[session], request)

    def _row(self, kind: str, session: ProviderSession, user: str, request: Request | None = None) -> Row:
        item: Row = {} if request is None else {"RIC": request.name or ""}
        service = self._service if request is None else request.service or ""
        return {
            "MTYPE": kind,
            **item,
            "USERNAME": user,
            "SERVICE": service,
            "SESSIONID": self._id_of(session),
        }


def _item_streams(session: ProviderSession) -> list[Stream]:
    return [stream for stream in session.streams.values() if stream.request.domain in DOMAINS]
