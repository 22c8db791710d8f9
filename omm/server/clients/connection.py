"""A client joined to its endpoint: when its requests are read, and when it is dropped."""

import time
from collections import deque
from collections.abc import Iterator
from enum import Enum, auto

import attrs

from omm import log
from omm.channels.tcp import Failure
from omm.errors import OmmError
from omm.model import Close, Domain, Message, Request
from omm.provider import log_failure
from omm.server.clients.client import Client
from omm.server.clients.quota import PLAIN_REQUEST_BYTES
from omm.server.limits import Limits
from omm.server.loop import Backend
from omm.server.protocols import Endpoint
from omm.server.stats import ClientStats

# A client's turn ends at the first of these. Time counts too, since one huge view costs as much as a thousand others.
TURN_REQUESTS, TURN_BYTES, TURN_SECONDS = 64, 1 << 18, 0.005
# A message waits while this many bytes are unsent to its source, so bulky ones give way to plain requests.
_ROOM_FOR_BULK, _ROOM_FOR_REQUESTS = 1 << 20, 8 << 20


class Phase(Enum):
    """What a connection waits for. This follows from its link and its login, and decides which time limit runs."""

    REFUSING = auto()  # The server is full, and the handshake will say so.
    HANDSHAKING = auto()
    ANONYMOUS = auto()
    LOGGED_IN = auto()
    WAITING_FOR_SOURCE = auto()  # The client's next message is for a source that has too much to read.


@attrs.define(eq=False)
class Connection:
    endpoint: Endpoint
    client: Client
    state: Phase
    _backend: Backend
    _limits: Limits
    _entered_at: float = 0.0
    _inbox: deque[bytes] = attrs.Factory(deque)
    # These belong to the message in hand: its steps, its service, and the most that may be unsent to that source.
    _steps: Iterator[None] | None = None
    _destination: tuple[str, int] | None = None

    @property
    def wants_read(self) -> bool:
        return not self._inbox and self._steps is None and self._has_room

    @property
    def has_requests(self) -> bool:
        """Whether it has requests that can be dealt with now."""
        return bool(self._inbox or self._steps) and self._has_room and not self.source_is_full

    @property
    def source_is_full(self) -> bool:
        service, room = self._destination or (None, 0)
        return service is not None and self._backend.unsent(service) > room

    @property
    def is_finished(self) -> bool:
        """Whether it is to be closed. What a client sent just before it left, such as a post, still counts."""
        if self.client.dismissal is not None:
            return True
        return self.endpoint.link.socket is None and not (self.has_requests or self.source_is_full)

    @property
    def _has_room(self) -> bool:
        """Requests wait while the client leaves its answers unread, so asking again and again queues nothing."""
        return self.endpoint.link.unsent <= self._limits.backlog // 2

    def is_due(self, now: float) -> bool:
        """Whether it needs another turn, whatever its socket does."""
        deadline = self.endpoint.link.deadline() if self.wants_read else None
        return self.has_requests or self.client.can_catch_up or (deadline is not None and deadline <= now)

    def take_turn(self, now: float) -> bool:
        """Deal with a fair share of the requests, and return whether there were any."""
        had_requests = False
        try:
            self.endpoint.flush(now)
            self._inbox.extend(self.endpoint.link.poll(now, self.wants_read))
            had_requests = self._answer_requests(now)
            self.client.catch_up(TURN_REQUESTS)
        except Exception:  # No fault may reach another client.
            log_failure(self.client.session.login, event="a client's message could not be dealt with")
            self.client.dismiss("its message could not be dealt with")
        self._check_time_limits(now)
        return had_requests

    def close(self) -> None:
        link, why = self.endpoint.link, self.client.dismissal
        if why is None and link.error is not None and link.error.kind is not Failure.CLOSED:
            why = link.error.text.removeprefix(f"{link.peer}: ")
        if why is not None:
            log.warn("a client was dropped", peer=link.peer, user=self.client.user, why=why)
        self.client.session.close()
        link.close()
        self._inbox.clear()
        self._steps = None

    def stats(self, now: float) -> ClientStats:
        client, link, stalled = self.client, self.endpoint.link, now - self.endpoint.drained_at
        state, streams = self.state.name, len(client.session.streams)
        return ClientStats(link.peer, client.user, state, streams, link.unsent, client.behind, stalled)

    def _answer_requests(self, now: float) -> bool:
        most_unsent, end = self.endpoint.link.unsent + TURN_BYTES, time.monotonic() + TURN_SECONDS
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
            self._update_state(now)
            if count == TURN_REQUESTS or self.endpoint.link.unsent > most_unsent or time.monotonic() >= end:
                break
        return count > 0

    def _receive(self, data: bytes) -> Iterator[None]:
        client, most = self.client, self._limits.login_size
        # The message may reuse the id of a stream that the client has been told is closed.
        client.catch_up(0)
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

    def _destination_of(self, message: Message, size: int) -> tuple[str, int] | None:
        session = self.client.session
        if session.login is None or isinstance(message, Close):
            return None
        stream_id = message.stream_ids[0] if isinstance(message, Request) and message.stream_ids else None
        stream = session.streams.get(stream_id or message.stream_id)
        key = message if stream is None else stream.request
        if key.service is None or key.domain in (Domain.SOURCE, Domain.DICTIONARY):
            return None
        is_plain = isinstance(message, Request) and size <= PLAIN_REQUEST_BYTES * max(1, len(message.batch))
        return key.service, _ROOM_FOR_REQUESTS if is_plain else _ROOM_FOR_BULK

    def _update_state(self, now: float) -> None:
        is_handshaking = self.state is Phase.HANDSHAKING and not (self.endpoint.link.ready or self._inbox)
        if is_handshaking or self.state is Phase.REFUSING:
            return
        if self.client.session.login is None:
            state = Phase.ANONYMOUS
        else:
            state = Phase.WAITING_FOR_SOURCE if self.source_is_full else Phase.LOGGED_IN
        if state is not self.state:
            self.state, self._entered_at = state, now

    def _check_time_limits(self, now: float) -> None:
        client, limits, seconds = self.client, self._limits, now - self._entered_at
        if self.state is Phase.ANONYMOUS and seconds >= limits.login_timeout:
            client.dismiss(f"it did not log in within {limits.login_timeout:g} s")
        if self.state is Phase.WAITING_FOR_SOURCE and seconds >= limits.stall_timeout:
            client.dismiss(f"its source has had no room for its message for {limits.stall_timeout:g} s")
        if (client.behind or not self._has_room) and now - self.endpoint.drained_at >= limits.stall_timeout:
            client.dismiss(f"it has read nothing for {limits.stall_timeout:g} s")
