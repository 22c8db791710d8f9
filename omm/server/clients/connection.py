"""A client joined to its endpoint: when its requests are read, and when it is dropped."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from omm import log
from omm.channels.tcp import Failure
from omm.errors import OmmError
from omm.model import Close, Domain, Message, Request
from omm.provider import log_failure
from omm.server.backend import Backend
from omm.server.clients.access import Admit
from omm.server.clients.client import Client
from omm.server.clients.quota import PLAIN_REQUEST_BYTES
from omm.server.limits import Limits
from omm.server.loop import CONGESTED
from omm.server.protocols import Endpoint
from omm.server.stats import ClientStats

# A client's turn ends at the first of these. Time counts too, since one huge view costs as much as a thousand others.
TURN_REQUESTS, TURN_BYTES, TURN_SECONDS = 64, 1 << 18, 0.005
# A message waits while this many bytes are unsent to its source, so bulky ones give way to plain requests.
_ROOM_FOR_BULK, _ROOM_FOR_REQUESTS = 1 << 20, 8 << 20


class ConnectionState(Enum):
    # The server is full, and the handshake will say so.
    REFUSING = auto()
    HANDSHAKING = auto()
    ANONYMOUS = auto()
    LOGGED_IN = auto()
    # The client's next message is for a source that has too much to read already.
    WAITING_FOR_SOURCE = auto()
    CLOSED = auto()


CONNECTION_MOVES = {
    ConnectionState.REFUSING: {ConnectionState.CLOSED},
    ConnectionState.HANDSHAKING: {ConnectionState.ANONYMOUS, ConnectionState.CLOSED},
    ConnectionState.ANONYMOUS: {ConnectionState.LOGGED_IN, ConnectionState.CLOSED},
    ConnectionState.LOGGED_IN: {
        ConnectionState.ANONYMOUS,
        ConnectionState.WAITING_FOR_SOURCE,
        ConnectionState.CLOSED,
    },
    ConnectionState.WAITING_FOR_SOURCE: {
        ConnectionState.ANONYMOUS,
        ConnectionState.LOGGED_IN,
        ConnectionState.CLOSED,
    },
    ConnectionState.CLOSED: set(),
}


class _Destination(NamedTuple):
    """The service that a message is for, and the most that may be unsent to its source."""

    service: str
    room: int


class Connection:
    def __init__(
        self,
        endpoint: Endpoint,
        state: ConnectionState,
        backend: Backend,
        limits: Limits,
        admit: Admit | None,
        on_output: Callable[["Connection"], None],
    ) -> None:
        self.endpoint = endpoint
        self.client = Client(backend.registry, endpoint, limits, admit, partial(on_output, self))
        self.state = state
        self._entered_at = 0.0
        self._backend = backend
        self._limits = limits
        self._inbox: deque[bytes] = deque()
        # These two belong to the message that is being dealt with.
        self._steps: Iterator[None] | None = None
        self._destination: _Destination | None = None

    @property
    def wants_read(self) -> bool:
        return not self._inbox and self._steps is None and self._has_room

    @property
    def has_requests(self) -> bool:
        """Whether it has requests that can be dealt with now."""
        return bool(self._inbox or self._steps) and self._has_room and not self.source_is_full

    @property
    def source_is_full(self) -> bool:
        destination = self._destination
        return destination is not None and self._backend.unsent(destination.service) > destination.room

    @property
    def congested(self) -> bool:
        return self.endpoint.unsent > min(CONGESTED, self._limits.backlog // 4)

    @property
    def is_finished(self) -> bool:
        """Whether it is to be closed. What a client sent just before it left, such as a post, still counts."""
        if self.client.dismissal is not None:
            return True
        return self.endpoint.link.socket is None and not (self.has_requests or self.source_is_full)

    @property
    def _has_room(self) -> bool:
        """Requests wait while the client leaves its answers unread, so asking again and again queues nothing."""
        return self.endpoint.unsent <= self._limits.backlog // 2

    def is_due(self, now: float) -> bool:
        """Whether it needs another turn, whatever its socket does."""
        deadline = self.endpoint.link.deadline() if self.wants_read else None
        return self.has_requests or self.client.can_catch_up or (deadline is not None and deadline <= now)

    def take_turn(self, now: float) -> bool:
        """Deal with a fair share of the requests, and return whether there were any.

        No fault here reaches another client.
        """
        had_requests = False
        try:
            self.endpoint.flush(now)
            self._inbox.extend(self.endpoint.link.poll(now, self.wants_read))
            had_requests = self._answer_requests(now)
            self.client.catch_up(TURN_REQUESTS)
        except Exception:
            log_failure(self.client.session.login, event="a client's message could not be dealt with")
            self.client.dismiss("its message could not be dealt with")
        self._check_time_limits(now)
        return had_requests

    def close(self, now: float) -> None:
        link, why = self.endpoint.link, self.client.dismissal
        if why is None and link.error is not None and link.error.kind is not Failure.CLOSED:
            why = link.error.text.removeprefix(f"{link.peer}: ")
        if why is not None:
            log.warn("a client was dropped", peer=link.peer, user=self.client.user, why=why)
        self.client.session.close()
        link.close()
        self._move(ConnectionState.CLOSED, now)

    def stats(self, now: float) -> ClientStats:
        return ClientStats(
            peer=self.endpoint.peer,
            user=self.client.user,
            state=self.state.name,
            streams=len(self.client.session.streams),
            backlog=self.endpoint.unsent,
            behind=self.client.behind,
            stalled=self.endpoint.stalled_for(now),
        )

    def _answer_requests(self, now: float) -> bool:
        most_unsent, end = self.endpoint.unsent + TURN_BYTES, time.monotonic() + TURN_SECONDS
        self._update_state(now)
        count = 0
        while self.has_requests and self.client.dismissal is None:
            count += 1
            if self._steps is None:
                self._steps = self._receive(self._inbox.popleft())
            try:
                next(self._steps)
            except StopIteration:
                self._steps = self._destination = None
                self.client.catch_up(0)
            self._update_state(now)
            if count == TURN_REQUESTS or self.endpoint.unsent > most_unsent or time.monotonic() >= end:
                break
        return count > 0

    def _receive(self, data: bytes) -> Iterator[None]:
        client, most = self.client, self._limits.login_size
        if client.session.login is None and len(data) > most:
            client.dismiss(f"it sent a message of {len(data)} bytes before its login, and {most} are allowed")
            return
        try:
            message = self.endpoint.decode(data)
        except OmmError as error:
            client.dismiss(f"it sent a malformed message: {error}")
            return
        if message is None:
            return
        client.resolve_service(message, self.endpoint.implies_service)
        self._destination = self._destination_of(message, len(data))
        if self.source_is_full:
            yield
        if self._backend.accepts(message, client.session.login):
            yield from client.steps(message, len(data))

    def _destination_of(self, message: Message, size: int) -> _Destination | None:
        session = self.client.session
        if session.login is None or isinstance(message, Close):
            return None
        stream_id = message.stream_ids[0] if isinstance(message, Request) and message.stream_ids else None
        stream = session.streams.get(stream_id or message.stream_id)
        key = message if stream is None else stream.request
        if key.service is None or key.domain in (Domain.SOURCE, Domain.DICTIONARY):
            return None
        is_plain = isinstance(message, Request) and size <= PLAIN_REQUEST_BYTES * max(1, len(message.batch))
        return _Destination(key.service, _ROOM_FOR_REQUESTS if is_plain else _ROOM_FOR_BULK)

    def _update_state(self, now: float) -> None:
        if self.state is ConnectionState.REFUSING:
            return
        if self.state is ConnectionState.HANDSHAKING and not (self.endpoint.link.ready or self._inbox):
            return
        if self.client.session.login is None:
            self._move(ConnectionState.ANONYMOUS, now)
        elif self.source_is_full:
            self._move(ConnectionState.WAITING_FOR_SOURCE, now)
        else:
            self._move(ConnectionState.LOGGED_IN, now)

    def _move(self, state: ConnectionState, now: float) -> None:
        if state is self.state:
            return
        if state not in CONNECTION_MOVES[self.state]:
            raise RuntimeError(f"a connection that is {self.state.name} cannot become {state.name}")
        self.state, self._entered_at = state, now

    def _check_time_limits(self, now: float) -> None:
        client, limits, seconds = self.client, self._limits, now - self._entered_at
        if self.state is ConnectionState.ANONYMOUS and seconds >= limits.login_timeout:
            client.dismiss(f"it did not log in within {limits.login_timeout:g} s")
        if self.state is ConnectionState.WAITING_FOR_SOURCE and seconds >= limits.stall_timeout:
            client.dismiss(f"its source has had no room for its message for {limits.stall_timeout:g} s")
        if (client.behind or not self._has_room) and self.endpoint.stalled_for(now) >= limits.stall_timeout:
            client.dismiss(f"it has read nothing for {limits.stall_timeout:g} s")
