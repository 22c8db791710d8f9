"""A client joined to its wire: when its requests are read, and when it is sent away."""

from collections import deque
from collections.abc import Callable, Iterator

from omm import log
from omm.errors import OmmError
from omm.model.messages import Close, Domain, Message, Request
from omm.provider.asking import log_failure
from omm.server.backend import Backend
from omm.server.clients.access import Admit
from omm.server.clients.client import Client
from omm.server.limits import Limits
from omm.server.protocols.wire import Wire

_STEPS = 64  # requests of one client in one turn of the loop
_BYTES = 1 << 18  # of answers in one turn; and unsent, for which a capture waits
# A client waits while this many bytes are unsent to the source that its message is for. Bulk gives way first.
_ROOM_FOR_BULK, _ROOM_FOR_REQUESTS = 1 << 20, 8 << 20
_PLAIN_REQUEST = 1024  # bytes at most, for each of its items


class Connection:
    def __init__(
        self,
        wire: Wire,
        backend: Backend,
        limits: Limits,
        admit: Admit | None,
        now: float,
        on_output: Callable[["Connection"], None],
    ) -> None:
        self.wire = wire
        self.client = Client(backend.hub, wire, limits, admit, lambda: on_output(self))
        self.moved = False  # It has sent or been sent something in this turn.
        self._backend = backend
        self._limits = limits
        self._inbox: deque[bytes] = deque()
        self._batch: Iterator[None] | None = None
        self._bound_for: tuple[str, int] | None = None  # the service of the message in hand, and its room
        self._held_since: float | None = None
        self._anonymous_since: float | None = None
        self._drained_at = now  # when its socket last took something, or had nothing to take

    @property
    def has_room(self) -> bool:
        """Its requests wait while it leaves the answers unread, so asking again and again queues nothing."""
        return self.wire.unsent <= self._limits.backlog // 2

    @property
    def reading(self) -> bool:
        return not self._inbox and self._batch is None and self.has_room

    @property
    def asking(self) -> bool:
        """It has requests that can be dealt with now."""
        return bool(self._inbox or self._batch) and self.has_room and not self.held

    @property
    def held(self) -> bool:
        """Its next message is for a source that has too much to read already."""
        return self._bound_for is not None and self._backend.unsent(self._bound_for[0]) > self._bound_for[1]

    @property
    def congested(self) -> bool:
        return self.wire.unsent > min(_BYTES, self._limits.backlog // 4)

    def stalled_for(self, now: float) -> float:
        return now - self._drained_at

    def attend(self, now: float, time_is_up: Callable[[], bool]) -> None:
        """Read, and deal with a fair share of the requests. No fault here reaches another client."""
        client = self.client
        try:
            self.flush(now)
            self._inbox.extend(self.wire.pump(now, self.reading))
            self._answer(time_is_up)
            client.tidy(_STEPS)
        except Exception:
            log_failure(client.session.login, event="a client's message could not be dealt with")
            client.dismissal = "its message could not be dealt with"
        self._check_time(now)

    def flush(self, now: float) -> None:
        before = self.wire.unsent
        self.wire.flush(now)
        if not before or self.wire.unsent < before:
            self._drained_at = now

    def _answer(self, time_is_up: Callable[[], bool]) -> None:
        client, enough = self.client, self.wire.unsent + _BYTES
        for _ in range(_STEPS):
            if not self.asking or client.dismissal is not None or self.wire.unsent > enough:
                break
            self.moved, self._held_since = True, None
            if self._batch is None:
                self._batch = self._begin(self._inbox.popleft())
            if next(self._batch, self) is self:
                self._batch = self._bound_for = None
                client.tidy(0)
            if time_is_up():
                break

    def _begin(self, data: bytes) -> Iterator[None]:
        client, most = self.client, self._limits.login_size
        if client.session.login is None and len(data) > most:
            client.dismissal = (
                f"it sent {len(data)} bytes in one message before its login, and {most} are allowed"
            )
            return
        try:
            message = self.wire.decode(data)
        except OmmError as error:
            client.dismissal = f"it sent a malformed message: {error}"
            return
        if message is None:
            return
        client.name_service(message, self.wire.implies_service)
        self._bound_for = self._destination(message, len(data))
        if self.held:
            yield
        if self._backend.takes(message, client.session.login):
            yield from client.steps(message, len(data))

    def _destination(self, message: Message, size: int) -> tuple[str, int] | None:
        session = self.client.session
        if session.login is None or isinstance(message, Close):
            return None
        stream_id = message.stream_ids[0] if isinstance(message, Request) and message.stream_ids else None
        stream = session.streams.get(stream_id or message.stream_id)
        key = message if stream is None else stream.request
        if key.service is None or key.domain in (Domain.SOURCE, Domain.DICTIONARY):
            return None
        if isinstance(message, Request) and size <= _PLAIN_REQUEST * max(1, len(message.batch)):
            return key.service, _ROOM_FOR_REQUESTS
        return key.service, _ROOM_FOR_BULK

    def _check_time(self, now: float) -> None:
        client, limits = self.client, self._limits
        if client.session.login is not None:
            self._anonymous_since = None
        elif self._anonymous_since is None:
            self._anonymous_since = now if self.wire.ready else None
        elif now - self._anonymous_since >= limits.login_timeout:
            client.dismissal = f"it did not log in within {limits.login_timeout:g} s"
        if (client.behind or not self.has_room) and self.stalled_for(now) >= limits.stall_timeout:
            client.dismissal = f"it has read nothing for {limits.stall_timeout:g} s"
        if not self.held:
            self._held_since = None
        elif self._held_since is None:
            self._held_since = now
        elif now - self._held_since >= limits.stall_timeout:
            client.dismissal = f"its source has had no room for its message for {limits.stall_timeout:g} s"

    @property
    def over(self) -> bool:
        """What a client sent just before it left, such as a post, still counts."""
        if self.client.dismissal is not None:
            return True
        return self.wire.socket is None and not (self.asking or self.held)

    def close(self) -> None:
        why = self.client.dismissal or self.wire.fault
        if why is not None:
            log.warn("a client was dropped", peer=self.wire.peer, user=self.client.user, why=why)
        self.client.session.close()
        self.wire.close()
