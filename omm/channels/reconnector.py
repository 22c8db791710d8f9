"""Decides which server to connect to, and when. The caller does the I/O and gives the time, in seconds."""

import math
from collections.abc import Callable, Collection, Iterable
from enum import Enum, auto
from typing import Generic, TypeVar

import attrs

from omm.errors import OmmError
from omm.lifecycle import next_state

A = TypeVar("A")


class ConnectionState(Enum):
    DOWN = auto()
    CONNECTING = auto()
    LOGGING_IN = auto()
    UP = auto()


class ConnectionEvent(Enum):
    DIAL = auto()
    LOG_IN = auto()
    SUCCEED = auto()
    FAIL = auto()
    CLOSE = auto()


_ENDS = {ConnectionEvent.FAIL: ConnectionState.DOWN, ConnectionEvent.CLOSE: ConnectionState.DOWN}
_LOG_IN = {ConnectionEvent.LOG_IN: ConnectionState.LOGGING_IN}
_SUCCEED = {ConnectionEvent.SUCCEED: ConnectionState.UP}
TRANSITIONS = {
    ConnectionState.DOWN: {ConnectionEvent.DIAL: ConnectionState.CONNECTING},
    # A broker's library logs in as part of connecting.
    ConnectionState.CONNECTING: _LOG_IN | _SUCCEED | _ENDS,
    ConnectionState.LOGGING_IN: _SUCCEED | _ENDS,
    # A standby connection logs in again when it takes over.
    ConnectionState.UP: _LOG_IN | _ENDS,
}


@attrs.frozen
class BackOff:
    """A delay that starts at `first` seconds, and doubles with each failure in a row up to `longest`."""

    first: float
    longest: float

    def __call__(self, failures: int) -> float:
        return min(self.first * 2.0 ** min(failures - 1, 60), max(self.longest, self.first))


class Server(Generic[A]):
    """The lifecycle of the connection to one server. Its user reports each event by a method.

    Attributes:
        address: Whatever the user needs in order to connect.
        failures: The failures since the connection was last up.
        error: Why the latest attempt failed, or None if it succeeded or none has ended.
        retry_at: The earliest time of the next attempt.
        was_up: Whether any attempt has succeeded.
    """

    def __init__(self, address: A, back_off: Callable[[int], float]) -> None:
        self.address = address
        self.state = ConnectionState.DOWN
        self.failures = 0
        self.error: OmmError | None = None
        self.retry_at = -math.inf
        self.was_up = False
        self._back_off = back_off

    def dial(self) -> None:
        """An attempt has begun."""
        self._move(ConnectionEvent.DIAL)

    def log_in(self) -> None:
        """The connection carries messages, and a login has been sent on it."""
        self._move(ConnectionEvent.LOG_IN)

    def succeed(self) -> None:
        """The connection is in service, so the back-off starts afresh."""
        self._move(ConnectionEvent.SUCCEED)
        self.failures, self.error, self.was_up = 0, None, True

    def fail(self, error: OmmError, now: float) -> None:
        """The attempt failed or the connection was lost, so the next attempt must wait."""
        self._move(ConnectionEvent.FAIL)
        self.failures += 1
        self.error, self.retry_at = error, now + self._back_off(self.failures)

    def close(self) -> None:
        """The user ended the connection, which does not count against the server."""
        self._move(ConnectionEvent.CLOSE)

    def forget_error(self) -> None:
        """The latest failure no longer says anything, as when it refused a token that has been replaced."""
        self.error = None

    def _move(self, event: ConnectionEvent) -> None:
        self.state = next_state(TRANSITIONS, self.state, event)


class Reconnector(Generic[A]):
    """Tries servers in turn. Each has a back-off of its own, so after a failure the next is tried at once.

    `back_off` gives the seconds to wait after so many failures in a row.
    """

    def __init__(self, addresses: Iterable[A], back_off: Callable[[int], float]) -> None:
        self.servers = [Server(address, back_off) for address in addresses]
        self._turn = 0

    @property
    def was_up(self) -> bool:
        return any(server.was_up for server in self.servers)

    @property
    def errors(self) -> list[OmmError]:
        """The error of each server whose latest attempt failed."""
        return [server.error for server in self.servers if server.error is not None]

    @property
    def all_failed(self) -> bool:
        """Whether the latest attempt failed on every server."""
        return len(self.errors) == len(self.servers)

    def dial(self, now: float, skip: Collection[Server[A]] = ()) -> Server[A] | None:
        """Begin an attempt on the next server that is down and has waited long enough, if there is one."""
        for server in self._candidates(skip):
            if server.retry_at <= now:
                server.dial()
                self._turn = self.servers.index(server) + 1
                return server
        return None

    def deadline(self, skip: Collection[Server[A]] = ()) -> float | None:
        """When `dial` will next give a server, which may be in the past. None if no server is left to try."""
        return min((server.retry_at for server in self._candidates(skip)), default=None)

    def _candidates(self, skip: Collection[Server[A]]) -> list[Server[A]]:
        in_turn = self.servers[self._turn :] + self.servers[: self._turn]
        return [server for server in in_turn if server.state is ConnectionState.DOWN and server not in skip]
