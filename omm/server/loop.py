"""The one loop that serves every client."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from socket import socket as Socket
from typing import TYPE_CHECKING, TypeVar

from omm import log
from omm.model.state import recoverable
from omm.server.backend import Backend
from omm.server.clients.access import Admit
from omm.server.clients.connection import Connection
from omm.server.limits import Limits
from omm.server.protocols.wire import Format
from omm.server.watcher import Watcher

if TYPE_CHECKING:
    from omm.server.publish.nats import Bridge

T = TypeVar("T")
_SWEEP = 0.2  # seconds between looks at quiet clients, for their pings and time limits
_ACCEPTS = 32  # in one turn
_REFUSALS = 32  # under way at once; further connections are closed without a word
_SLICE = 0.005  # seconds for one client's requests in a turn: a huge view costs as much as a thousand others
_PLAY = 100  # steps of a capture in one turn
_FAREWELL = 2.0  # seconds for clients to take their last messages
_FLUSH_EVERY = 256  # messages from another thread, which may be keeping the loop from its lock
_CLOSING = recoverable("The server is shutting down")


def _is_past(moment: float) -> bool:
    return time.monotonic() >= moment


class Loop:
    def __init__(
        self,
        backend: Backend,
        listeners: Mapping[Socket, Format],
        limits: Limits,
        admit: Admit | None,
        bridge: "Bridge | None" = None,
    ) -> None:
        log.prepare()
        self.connections: dict[Connection, Socket] = {}
        self.questions: deque[Callable[[bool], None]] = deque()  # each is told whether a whole turn was idle
        self.backend = backend
        self.bridge = bridge
        self.merged = 0  # updates, of the clients that have gone
        self._listeners = listeners
        self._limits = limits
        self._admit = admit
        self._watcher = Watcher()
        self._due: dict[Connection, None] = {}  # to be attended in the next turn
        self._written: dict[Connection, int] = {}  # with the count of their messages since the last turn
        self._congested: dict[Connection, None] = {}
        self._held: dict[Connection, None] = {}  # until their sources have room, the longest waiting first
        self._refusing: set[Connection] = set()
        self._sweep_at = 0.0
        self._stopping = False
        self._thread: int | None = None
        backend.attach(self.wake)
        if bridge is not None:
            bridge.wake = self.wake

    def wake(self) -> None:
        self._watcher.wake()

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def call(self, function: Callable[["Loop"], T], seconds: float) -> T:
        """Run it on the loop's thread, between two turns. Raises TimeoutError."""
        result: Future[T] = Future()

        def answer(_idle: bool) -> None:
            try:
                if result.set_running_or_notify_cancel():
                    result.set_result(function(self))
            except Exception as error:
                result.set_exception(error)

        self.questions.append(answer)
        self.wake()
        try:
            return result.result(seconds)
        finally:
            result.cancel()

    def run(self) -> None:
        self._thread = threading.get_ident()
        try:
            seconds: float | None = 0.0
            while not self._stopping:
                asked = [self.questions.popleft() for _ in range(len(self.questions))]
                ready = self._watcher.wait(0 if asked else seconds)
                with self.backend.lock:
                    moved = self._turn(ready, time.monotonic())
                    seconds = self._patience(time.monotonic())
                    for answer in asked:
                        unsent = any(each.wire.unsent for each in self.connections)
                        answer(not (ready or moved or self._due or unsent))
        finally:
            self._shut()

    def _turn(self, ready: list[object], now: float) -> bool:
        if now >= self._sweep_at:
            self._sweep_at = now + _SWEEP
            self._due |= dict.fromkeys(self.connections)
            log.report_suppressed()
            for listener in self._listeners:
                self._watcher.watch(listener, read=True, owner=listener)
        for owner in ready:
            if isinstance(owner, Connection):
                self._due[owner] = None
            elif isinstance(owner, Socket):
                self._accept(owner, now)
        due, self._due = self._due, {}
        for connection in due:
            connection.attend(now, partial(_is_past, time.monotonic() + _SLICE))
        moved = any(each.moved for each in due)
        if self.bridge is not None:
            moved |= self.bridge.attend(self.backend, now)
        # One step fetches the answers to requests, and a capture must not run ahead of those still to be read.
        self.backend.poll(1 if moved else _PLAY if self._may_play(now) else 0)
        if self.bridge is not None:
            self.bridge.flush()
        written, self._written = self._written, {}
        for connection in {**due, **written}:
            self._settle(connection, now)
        # One at a time, or the first to be attended would always take all the room.
        if (first := next((each for each in self._held if not each.held), None)) is not None:
            del self._held[first]
            self._due = {first: None} | self._due
        return moved or bool(written)

    def _settle(self, connection: Connection, now: float) -> None:
        sock, wire = self.connections.get(connection), connection.wire
        if sock is None:
            return
        if connection.moved or not connection.held:
            self._held.pop(connection, None)
        connection.moved = False
        connection.flush(now)
        self._congested.pop(connection, None)
        if connection.over:
            self._remove(connection)
            return
        self._watcher.watch(sock, connection.reading, wire.wants_write, connection)
        if connection.held:
            self._held[connection] = None
        if connection.congested:
            self._congested[connection] = None
        deadline = wire.deadline() if connection.reading else None
        if connection.asking or connection.client.has_chores or (deadline is not None and deadline <= now):
            self._due[connection] = None

    def _remove(self, connection: Connection) -> None:
        self._watcher.watch(self.connections.pop(connection), read=False)
        self._refusing.discard(connection)
        self._held.pop(connection, None)
        self.merged += connection.client.merged
        connection.close()

    def _may_play(self, now: float) -> bool:
        """A capture waits for a client that is reading. For one that has stopped, only if no other has an item."""
        if self.bridge is not None and self.bridge.congested:
            return False
        if not self._congested:
            return True
        if any(each.stalled_for(now) < self._limits.capture_wait for each in self._congested):
            return False
        return any(each not in self._congested and each.client.has_items for each in self.connections)

    def _patience(self, now: float) -> float | None:
        """How long the loop may sleep."""
        readers, due = self.backend.wakeup(self._may_play(now))
        self._watcher.watch_group(readers)
        if self._due or self._written:
            return 0.0
        times = self._sweep_at, due, None if self.bridge is None else self.bridge.deadline()
        return max(0.0, min(each for each in times if each is not None) - now)

    def _accept(self, listener: Socket, now: float) -> None:
        for _ in range(_ACCEPTS):
            try:
                sock = listener.accept()[0]
            except (BlockingIOError, ConnectionError):
                return
            except OSError as error:  # Out of descriptors, as a rule. The next sweep listens again.
                log.warn("a connection could not be accepted", why=error.strerror)
                self._watcher.watch(listener, read=False)
                return
            full = len(self.connections) - len(self._refusing) >= self._limits.clients
            if full and len(self._refusing) >= _REFUSALS:
                log.warn("a connection was closed, since the server is full")
                sock.close()
                continue
            refusal = f"the server allows {self._limits.clients} clients" if full else None
            wire = self._listeners[listener].accept(sock, now, refusal)
            connection = Connection(wire, self.backend, self._limits, self._admit, now, self._on_output)
            self.connections[connection], self._due[connection] = sock, None
            if full:
                self._refusing.add(connection)

    def _on_output(self, connection: Connection) -> None:
        count = self._written[connection] = self._written.get(connection, 0) + 1
        if count == 1 and threading.get_ident() != self._thread:
            self.wake()
        elif count % _FLUSH_EVERY == 0:
            connection.flush(time.monotonic())

    def _shut(self) -> None:
        """Closing a login closes every stream on it (RDM guide, section 3.4.1)."""
        with contextlib.ExitStack() as closing:
            closing.callback(log.report_suppressed, at_end=True)
            closing.callback(self._watcher.close)
            closing.callback(self.backend.close)
            self._watcher.watch_group(())
            for listener in self._listeners:
                self._watcher.watch(listener, read=False)
                listener.close()
            with self.backend.lock:
                if self.bridge is not None:
                    self.bridge.close()
                for connection in self.connections:
                    connection.client.session.log_out(_CLOSING)
                    connection.client.session.close()
            give_up = time.monotonic() + _FAREWELL
            while self.connections:
                now = time.monotonic()
                for connection, sock in list(self.connections.items()):
                    connection.flush(now)
                    if connection.wire.wants_write and now < give_up:
                        self._watcher.watch(sock, read=False, write=True)
                    else:
                        with self.backend.lock:
                            self._remove(connection)
                self._watcher.wait(give_up - now if self.connections else 0)
