"""Accepts clients, and gives each its turn on the loop."""

import time
from socket import socket as Socket

import attrs

from omm import log
from omm.primitives import recoverable
from omm.server.clients.access import Admit
from omm.server.clients.client import Client
from omm.server.clients.connection import Connection, Phase
from omm.server.limits import Limits
from omm.server.loop import CONGESTED, TIME_CHECK, Loop
from omm.server.protocols import Accept, Endpoint, drain, flush_bytes
from omm.server.stats import ClientStats

_ACCEPTS_IN_A_TURN = 32
# While this many clients are being told that the server is full, further ones are closed without a word.
_REFUSALS = 32
# Another thread that sends may be keeping the loop from its lock, so it flushes after this many messages.
_FLUSH_EVERY = 256


@attrs.define(eq=False)
class ClientPool:
    """The frontend for RSSL and WebSocket clients. Its dicts of None are ordered sets."""

    _loop: Loop
    _limits: Limits
    _admit: Admit
    listeners: dict[Socket, Accept] = attrs.Factory(dict)
    _connections: dict[Connection, None] = attrs.Factory(dict)
    _due: dict[Connection, None] = attrs.Factory(dict)
    # These connections have had a turn or a message since the last write, with the count of those that `Client` saw.
    _touched: dict[Connection, int] = attrs.Factory(dict)
    _congested: set[Connection] = attrs.Factory(set)
    _waiting_for_source: dict[Connection, None] = attrs.Factory(dict)
    _time_check_at: float = 0.0
    _merged_for_closed: int = 0
    _flush_bytes: int = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self._flush_bytes = flush_bytes(self._limits.backlog)

    @property
    def merged_updates(self) -> int:
        return self._merged_for_closed + sum(each.client.merged_updates for each in self._connections)

    def stats(self) -> list[ClientStats]:
        return [each.stats(time.monotonic()) for each in self._connections]

    def read(self, ready: list[object], now: float) -> bool:
        if now >= self._time_check_at:
            self._time_check_at = now + TIME_CHECK
            self._due |= self._connections
            log.report_suppressed()
            for listener in self.listeners:
                self._loop.selector.watch(listener, [listener])
        for owner in ready:
            if isinstance(owner, Connection):
                self._due[owner] = None
            elif isinstance(owner, Socket):
                self._accept(owner, now)
        due, self._due = self._due, {}
        had_requests = False
        for connection in due:
            self._touched.setdefault(connection, 0)
            if connection.take_turn(now):
                had_requests = True
                self._waiting_for_source.pop(connection, None)
        return had_requests

    def write(self, now: float) -> None:
        touched, self._touched = self._touched, {}
        for connection in touched:
            if connection in self._connections:
                self._write(connection, now)
        # The longest waiting client goes first and alone, or one client would always take all the room.
        first = next((each for each in self._waiting_for_source if not each.source_is_full), None)
        if first is not None:
            del self._waiting_for_source[first]
            self._due = {first: None} | self._due

    def holds_up_capture(self, now: float) -> bool:
        """A capture waits for a client that is reading. It waits for a stalled one only if no other has an item."""
        if not self._congested:
            return False
        if any(now - each.endpoint.drained_at < self._limits.capture_wait for each in self._congested):
            return True
        return not any(each.client.has_items for each in self._connections if each not in self._congested)

    def deadline(self, now: float) -> float:
        return now if self._due or self._touched else self._time_check_at

    def close(self) -> None:
        """Close each login, and with it every stream (RDM guide, section 3.4.1)."""
        for listener in self.listeners:
            self._loop.selector.forget(listener)
            listener.close()
        with self._loop.backend.lock:
            for connection in self._connections:
                connection.client.session.log_out(recoverable("The server is shutting down"))
                connection.client.session.close()
        drain([each.endpoint for each in self._connections])
        with self._loop.backend.lock:
            for connection in list(self._connections):
                self._remove(connection)

    def _write(self, connection: Connection, now: float) -> None:
        link = connection.endpoint.link
        connection.endpoint.flush(now)
        self._congested.discard(connection)
        if connection.is_finished:
            self._remove(connection)
            return
        self._loop.selector.watch(connection, [link.socket], connection.wants_read, link.wants_write)
        if connection.source_is_full:
            self._waiting_for_source[connection] = None
        else:
            self._waiting_for_source.pop(connection, None)
        if link.unsent > min(CONGESTED, self._limits.backlog // 4):
            self._congested.add(connection)
        if connection.is_due(now):
            self._due[connection] = None

    def _remove(self, connection: Connection) -> None:
        self._loop.selector.forget(connection)
        del self._connections[connection]
        self._waiting_for_source.pop(connection, None)
        self._merged_for_closed += connection.client.merged_updates
        connection.close()

    def _accept(self, listener: Socket, now: float) -> None:
        for _ in range(_ACCEPTS_IN_A_TURN):
            try:
                sock = listener.accept()[0]
            except (BlockingIOError, ConnectionError):
                return
            except OSError as error:
                # As a rule there are no descriptors left. The next time check listens again.
                log.warn("a connection could not be accepted", why=error.strerror)
                self._loop.selector.forget(listener)
                return
            refusing = sum(each.state is Phase.REFUSING for each in self._connections)
            if len(self._connections) - refusing < self._limits.clients:
                state, refusal = Phase.HANDSHAKING, None
            elif refusing < _REFUSALS:
                state, refusal = Phase.REFUSING, f"the server allows {self._limits.clients} clients"
            else:
                log.warn("a connection was closed, since the server is full")
                sock.close()
                continue
            self._add(self.listeners[listener](sock, now, refusal), state)

    def _add(self, endpoint: Endpoint, state: Phase) -> None:
        backend, limits = self._loop.backend, self._limits
        client = Client(backend.registry, endpoint, limits, self._admit, lambda: self._on_output(connection))
        connection: Connection = Connection(endpoint, client, state, backend, limits)
        self._connections[connection] = self._due[connection] = None

    def _on_output(self, connection: Connection) -> None:
        count = self._touched[connection] = self._touched.get(connection, 0) + 1
        if count == 1 and not self._loop.is_current_thread:
            self._loop.selector.wake()
        elif count % _FLUSH_EVERY == 0 or connection.endpoint.link.framing.unsent > self._flush_bytes:
            connection.endpoint.flush(time.monotonic())
