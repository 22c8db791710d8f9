"""The clients of an interactive provider, and the LOGIN, REQUEST, CLOSE and LOGOUT events that they cause."""

import itertools
import weakref
from collections.abc import Collection, Iterator

from omm.compat.pyrfa.formatting import Row
from omm.compat.pyrfa.item_store import DOMAINS
from omm.model import Request
from omm.provider import Provider, ProviderSession, Stream

_Users = dict[ProviderSession, str]
# Each stream has its session and the request that the program last heard of, or None if that is to be repeated.
_Streams = dict[Stream, tuple[ProviderSession, Request | None]]


class Clients:
    """Events are the difference between the clients and what the program was last told, so none queue up.

    The caller holds the provider's lock.
    """

    def __init__(self, provider: Provider, service: str) -> None:
        self._runtime, self._service = provider.runtime, service
        self._ids: weakref.WeakKeyDictionary[ProviderSession, str] = weakref.WeakKeyDictionary()
        self._numbers = itertools.count(1)
        self._told_users: _Users = {}
        self._told_streams: _Streams = {}

    @property
    def told_stream_count(self) -> int:
        return len(self._told_streams)

    def sessions(self, ids: Collection[str] | None = None) -> list[ProviderSession]:
        """Return the sessions that are logged in, or those of them that have these ids."""
        present = self._runtime.sessions
        return present if ids is None else [session for session in present if self.id_of(session) in ids]

    def id_of(self, session: ProviderSession) -> str:
        if session not in self._ids:
            self._ids[session] = str(next(self._numbers))
        return self._ids[session]

    def streams(self, session_id: str) -> list[Stream]:
        return [stream for session in self.sessions([session_id]) for stream in _item_streams(session)]

    def take_events(self, most: int) -> tuple[Row, ...]:
        return tuple(itertools.islice(self._events(self._told_users, self._told_streams), most))

    def count_events(self) -> int:
        return sum(1 for _ in self._events(self._told_users.copy(), self._told_streams.copy()))

    def repeat_requests(self, service: str) -> None:
        """Make each open stream of this service cause another REQUEST event."""
        for stream, (session, _) in self._told_streams.items():
            if stream.request.service == service:
                self._told_streams[stream] = session, None

    def _events(self, users: _Users, streams: _Streams) -> Iterator[Row]:
        """Yield each event that the arguments lack, and record it in them."""
        for stream, (session, _) in list(streams.items()):
            if session.streams.get(stream.request.stream_id) is not stream:
                del streams[stream]
                yield self._row("CLOSE", session, users[session], stream.request)
        for session in [each for each in users if each.login is None]:
            yield self._row("LOGOUT", session, users.pop(session))
        for session in self.sessions():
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
        return {"MTYPE": kind, **item, "USERNAME": user, "SERVICE": service, "SESSIONID": self.id_of(session)}


def _item_streams(session: ProviderSession) -> list[Stream]:
    return [stream for stream in session.streams.values() if stream.request.domain in DOMAINS]
