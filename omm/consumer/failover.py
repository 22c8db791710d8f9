"""Keeps a consumer connected to one of its servers. The channel does the I/O, and the session gives the time."""

import contextlib
import math
import sys
from collections.abc import Callable, Sized
from typing import Any

import attrs

from omm import log
from omm.channels import Connection, Remote, Unreadable
from omm.consumer.engine import Engine
from omm.consumer.standby import Standby
from omm.dictionary import Dictionary
from omm.dictionary.payloads import misreading
from omm.errors import LoginError, OmmError, SourceError, UsageError
from omm.model.messages import Message, Refresh, Update
from omm.model.state import StreamState, recoverable

_ROUNDS = 16  # of request and answer in one poll
# Events that are decoded at a time for an application that is dispatching. So few stay in the processor's cache,
# and are gone before the garbage collector looks.
_SIP = 32


@attrs.define(eq=False)
class _Server:
    number: int
    name: str
    failures: int = 0  # in a row
    not_before: float = -math.inf
    error: OmmError | None = None  # of the latest attempt, unless that succeeded

    @property
    def refused(self) -> bool:
        state = self.error.state if isinstance(self.error, LoginError) else None
        return state is not None and state.closed and state.stream is not StreamState.CLOSED_RECOVER


@attrs.define(eq=False)
class _Attempt:
    server: _Server
    connection: Connection
    greeted: bool = False  # A login has been sent on it.
    up: bool = False  # It has got as far as it needs to.
    standby: Standby | None = None
    ahead: Message | Unreadable | None = None  # taken by `refill`, and left for the next poll
    tables: tuple[object, object] = None, None  # the dictionaries and set definitions that it decodes with


class Failover:
    """Each server has a back-off of its own, so that the next is tried at once and none is hammered."""

    def __init__(self, engine: Engine, remote: Remote, queue: Sized) -> None:
        self.error: OmmError | None = None  # why the consumer cannot start
        self._engine = engine
        self._context = engine.context
        self._settings = engine.context.settings
        self._remote = remote
        self._queue = queue
        self._limit = min(self._settings.queue_limit, sys.maxsize)
        self._sip = min(self._limit, _SIP)
        self._pass_on = engine.router.pass_on
        self._servers = [_Server(*each) for each in enumerate(remote.servers)]
        self._turn = 0  # the server to try first
        self._active: _Attempt | None = None
        self._spare: _Attempt | None = None
        self._started = False
        self._first_cut: float | None = None
        self._held = False  # The queue is full, so the active connection is not read.
        self.sipping = False  # The latest poll may have left messages undecoded.
        self._behind = False  # An answer may be waiting unread, so the engine's time stands still.
        self._now = self._lag = 0.0
        self._stirred = False  # Something was sent or tried, so another round may have work.
        self._counts = {"connects": 0, "failures": 0, "takeovers": 0}
        engine.context.remote, engine.context.check = True, self._check
        engine.context.names_sent = remote.sends_names
        engine.router.remote = True
        remote.own_dictionaries = engine.context.own
        remote.login = lambda: engine.login.request
        engine.login.check(engine.login.request)
        engine.login.is_final = self._is_final
        engine.login.refreshes_on_renewal = remote.refreshes_on_renewal
        engine.login.on_renewed = self._renewed

    def set_time(self, now: float) -> None:
        if self._behind:
            self._lag += now - self._now
        self._now = now
        self._context.timers.now = now - self._lag

    def _check(self, message: Message) -> None:
        """Where only ids are sent, the server must know each field of a message by the name that it was given."""
        context = self._context
        by_id = message.payload is not None and not context.names_sent
        if by_id and (wrong := misreading(message, context.dictionaries_of(message.service or ""))):
            raise UsageError(f"{wrong} by the server: make the field list with consumer.dictionary")
        self._remote.check(message)

    def send(self, message: Message) -> None:
        if self._active is not None and self._active.greeted:
            self._stirred = True
            self._active.connection.send(message)

    def flush(self) -> None:
        if self._spare is not None and self._spare.standby is not None:
            self._spare.standby.flush()
        for attempt in self._attempts():
            attempt.connection.flush(self._now)

    def poll(self, sip: bool = False) -> None:
        """With `sip`, only a few events are queued, and the caller gets the rest by `refill`."""
        engine, timers = self._engine, self._context.timers
        if sip and (due := timers.due()) is not None and due <= timers.now:
            sip = False  # What the timer waits for may be among the undecoded.
        limit = self._sip if sip else self._limit
        for _ in range(_ROUNDS):
            self._stirred = False
            self._dial()
            if self._spare is not None:
                self._mind_spare(self._spare)
            if self._active is not None:
                self._read(self._active, limit)
            self._context.timers.fire()
            if self._active is not None:
                self._review(self._active)
            engine.settle()
            self.flush()
            if not self._stirred:
                break
        self._held = self._full
        self.sipping = not self._held and len(self._queue) >= limit
        self._behind = len(self._queue) + self.undecoded >= self._limit

    def refill(self) -> bool:
        """Queue a few more of the plain updates that have been read. Return whether there may be more."""
        active = self._active
        if self.sipping and active is not None and active.ahead is None and self._engine.broken is None:
            active.ahead = active.connection.take_past(self._offer(), self._queue, self._sip)
            self.sipping = active.ahead is not None or len(self._queue) >= self._sip
        return self.sipping

    def close(self) -> None:
        for attempt in self._attempts():
            attempt.connection.close()
        self._active = None
        self._dismiss_spare()

    @property
    def can_resume(self) -> bool:
        return self._held and not self._full

    @property
    def undecoded(self) -> int:
        return 0 if self._active is None else self._active.connection.waiting

    @property
    def unsent(self) -> int:
        """The bytes that the active server has yet to read."""
        return 0 if self._active is None else self._active.connection.unsent

    def watched(self) -> list[Connection]:
        """The connections that call for a poll when they have something to read."""
        return [each.connection for each in self._attempts() if not (self._held and each is self._active)]

    def deadline(self) -> float | None:
        """When to poll at the latest, by the consumer's clock."""
        standby = self._spare and self._spare.standby
        if self.can_resume or self.sipping or (standby and standby.failure):
            return self._now
        times = [each.connection.deadline() for each in self._attempts()]
        if not self._held and (timer := self._context.timers.due()) is not None:
            times.append(timer + self._lag)
        if self._wants_connection:
            times += [max(server.not_before, self._now) for server in self._free()]
        return min(times, default=None)

    def stats(self) -> dict[str, Any]:
        active = self._active if self._active is not None and self._active.up else None
        spare = self._spare if self._spare is not None and self._spare.up else None
        own = {"server": active and active.server.name, "standby": spare and spare.server.name}
        facts = {"component": "", "ripc_version": None, "unsent_bytes": 0}
        facts |= {} if active is None else active.connection.facts()
        return own | {"reading": not self._held} | self._counts | facts | self._remote.counters()

    @property
    def _full(self) -> bool:
        return len(self._queue) >= self._limit

    def _attempts(self) -> list[_Attempt]:
        return [each for each in (self._active, self._spare) if each is not None]

    # Choosing a server

    @property
    def _wants_connection(self) -> bool:
        login = self._engine.login
        if self.error is not None or login.error is not None or (self._started and login.token_spent):
            return False
        return self._active is None or (self._remote.warm_standby and self._active.up and not self._spare)

    def _free(self) -> list[_Server]:
        """In the order to try them. While starting, one that has refused the login is not asked again."""
        busy = self._active and self._active.server
        servers = self._servers[self._turn :] + self._servers[: self._turn]
        return [each for each in servers if each is not busy and (self._started or not each.refused)]

    def _dial(self) -> None:
        if not self._wants_connection:
            return
        server = next((each for each in self._free() if each.not_before <= self._now), None)
        if server is not None:
            attempt = _Attempt(server, self._remote.connect(server.number, self._now))
            self._turn, self._stirred = (server.number + 1) % len(self._servers), True
            if self._active is None:
                self._active = attempt
            else:
                self._spare = attempt

    def _note_up(self, attempt: _Attempt) -> None:
        attempt.up, attempt.server.failures, attempt.server.error = True, 0, None
        self._stirred = True

    def _note_failure(self, attempt: _Attempt, error: OmmError) -> None:
        attempt.connection.close()
        server = attempt.server
        server.failures += 1
        server.error, server.not_before = error, self._now + self._settings.back_off(server.failures)
        self._counts["failures"] += 1
        self._stirred = True

    def _is_final(self, was_accepted: bool) -> bool:
        """A logout is. A refusal is once every server has refused."""
        others = [each for each in self._servers if self._active is None or each is not self._active.server]
        return self._started and (was_accepted or all(each.refused for each in others))

    # The active connection

    def _read(self, active: _Attempt, limit: int) -> None:
        connection, engine = active.connection, self._engine
        self._receive(active, limit)
        connection.pump(self._now, len(self._queue) + connection.waiting < self._limit)
        if connection.ready and not active.greeted:
            active.greeted = True
            self._counts["connects"] += 1
            engine.login.move_to(_own_address(connection))
            engine.connected()
        self._receive(active, limit)

    def _receive(self, active: _Attempt, limit: int) -> None:
        """Each is decoded only when the engine has dealt with the one before, which may end a download."""
        connection, engine = active.connection, self._engine
        if active.greeted and engine.broken is not None:
            return
        # The last words of a lost connection cannot wait for room, or the news of the loss would.
        limit = limit if connection.fault is None else sys.maxsize
        self._update_tables(active)
        while (
            message := active.ahead or connection.take_past(self._offer(), self._queue, limit)
        ) is not None:
            active.ahead = None
            if isinstance(message, Unreadable) and message.ours:
                self._context.fault("the server could not read a message", why=message.text)
            elif isinstance(message, Unreadable):
                engine.unreadable(message.stream_id, f"{active.server.name}: {message.text}")
                if engine.broken is not None:  # Any stream may have missed it, so no more can be trusted.
                    return
            else:
                if isinstance(message, Refresh):
                    engine.dictionaries.screen(message)
                if engine.dictionaries.checking:
                    engine.dictionaries.inspect(message)
                engine.receive((message,))
            self._update_tables(active)

    def _offer(self) -> Callable[[Update], bool]:
        """Updates take the quick way, except while each has to be inspected for fields that are new."""
        return _decline if self._engine.dictionaries.checking else self._pass_on

    def _standard_of(self, stream_id: int | None) -> Dictionary | None:
        stream = self._context.streams.get(stream_id or 0)
        return None if stream is None else self._context.service_dictionaries.get(stream.service)

    def _update_tables(self, attempt: _Attempt) -> None:
        tables = self._context.dictionaries, self._engine.dictionaries.set_definitions
        if tables[0] is not attempt.tables[0] or tables[1] is not attempt.tables[1]:
            attempt.tables = tables
            attempt.connection.use(*tables)
            attempt.connection.standard_of = self._standard_of if self._context.service_dictionaries else None

    def _review(self, active: _Attempt) -> None:
        engine, name, fault = self._engine, active.server.name, active.connection.fault
        no_directory = engine.directory.failure if len(self._servers) > 1 or not self._started else None
        if engine.login.error is not None:
            self.close()
        elif active.greeted and engine.login.failure is not None:
            self._lose(active, _at(name, engine.login.failure))
        elif active.greeted and no_directory is not None:
            self._lose(active, _at(name, LoginError("the provider gave no source directory", no_directory)))
        elif active.greeted and engine.broken is not None:
            self._lose(active, SourceError(engine.broken))
        elif fault is not None:
            if not self._started and self._first_cut is None and (fault.cut or active.greeted):
                self._first_cut = self._now
            if fault.refused:
                engine.login.refuse_token()
            else:  # The token may grow old before the next login.
                engine.login.token_retried = False
            self._lose(active, SourceError(self._context.secrets.hide(fault.text)))
        elif engine.ready and not active.up:
            for other in () if self._started or self._first_cut is not None else self._servers:
                if other.error is not None:
                    log.warn("a connection failed", why=str(other.error))
            self._started = True
            self._note_up(active)

    def _lose(self, active: _Attempt, error: OmmError) -> None:
        engine, spare = self._engine, self._dismiss_spare()
        self._note_failure(active, error)
        self._active = None
        if self._context.login_id:
            engine.disconnected(recoverable(f"The connection was lost: {error}"))
        if not self._started:
            self.error = self._verdict()
        if self._started or (self.error is None and self._first_cut is not None):
            log.warn("a connection failed", why=str(error))
        if spare is not None:
            self._active, standby = spare, spare.standby
            if standby is not None:
                spare.standby, spare.up = None, False
                self._counts["takeovers"] += standby.logged_in
                engine.login.move_to(_own_address(spare.connection))
                engine.take_over(standby)

    def _verdict(self) -> OmmError | None:
        """A server that cut a connection may be restarting, so then all are tried for a while longer."""
        errors = [each.error for each in self._servers if each.error is not None]
        patient = self._first_cut is not None and self._now < self._first_cut + self._settings.request_timeout
        if len(errors) < len(self._servers) or (patient and self._free()):
            return None
        text = "; ".join(map(str, errors))
        logins = [each for each in errors if isinstance(each, LoginError)]
        if not logins:
            return SourceError(text)
        refusals = [each.error for each in self._servers if each.refused]
        error = LoginError(text)
        error.state = next((each for each in logins if each in refusals), logins[0]).state
        return error

    # The standby connection

    def _mind_spare(self, spare: _Attempt) -> None:
        connection, context = spare.connection, self._context
        connection.pump(self._now, True)
        if connection.ready and spare.standby is None:
            spare.greeted = self._stirred = True
            self._counts["connects"] += 1
            request = self._engine.login.request_from(_own_address(connection))
            spare.standby = Standby(context, request, self._send_to_spare)
            self._engine.watchlist.upstream.mirror = spare.standby.touch
        self._update_tables(spare)
        standby = spare.standby
        while standby is not None and (message := connection.take()) is not None:
            if not isinstance(message, Unreadable):
                standby.receive(message)
            elif message.stream_id not in standby.open:
                standby.failure = f"a message could not be decoded: {message.text}"
        fault = connection.fault
        why = (
            f"{spare.server.name}: {standby.failure}" if standby and standby.failure else fault and fault.text
        )
        if why:
            self._dismiss_spare()
            self._note_failure(spare, SourceError(why))
            log.warn("a standby connection failed", why=context.secrets.hide(why))
        elif standby is not None and standby.logged_in and not spare.up:
            self._note_up(spare)

    def _send_to_spare(self, message: Message) -> None:
        """At a take-over, the standby has its last word on what is by then the active connection."""
        if (attempt := self._spare or self._active) is not None:
            self._stirred = True
            attempt.connection.send(message)

    def _renewed(self) -> None:
        for server in self._servers if self._started else ():
            server.error = None if server.refused else server.error  # That was said of another token.
        if self._spare is not None and self._spare.standby is not None:
            request = self._engine.login.request_from(_own_address(self._spare.connection))
            self._spare.standby.renew(request, self._remote.refreshes_on_renewal)

    def _dismiss_spare(self) -> _Attempt | None:
        spare, self._spare = self._spare, None
        self._engine.watchlist.upstream.mirror = None
        if spare is not None and spare.standby is not None:
            spare.standby.stop()
        return spare


def _own_address(connection: Connection) -> str | None:
    """None if it is not over IP, or has just ended."""
    with contextlib.suppress(OSError):
        if (reader := connection.reader()) is not None and isinstance(name := reader.getsockname(), tuple):
            return str(name[0])
    return None


def _decline(_update: Update) -> bool:
    return False


def _at(server: str, error: LoginError) -> LoginError:
    named = LoginError(f"{server}: {error}")
    named.state = error.state
    return named
