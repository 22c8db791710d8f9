"""Keeps a consumer logged in to one of its servers, and keeps a standby ready where one is wanted."""

import contextlib
import math
import socket

import attrs

from omm import log
from omm.channels import Connection, ConnectionState, Reconnector, Remote, Server, Unreadable
from omm.consumer.connection.standby import Standby
from omm.consumer.engine import Engine
from omm.consumer.watchlist import InstalledDictionaries
from omm.dictionary import Dictionary
from omm.errors import LoginError, OmmError, SourceError
from omm.model import Message
from omm.primitives import StreamState, recoverable


@attrs.define(eq=False)
class Attempt:
    """One connection to one server. The server's `state` says how far it has got."""

    server: Server[int]
    name: str
    connection: Connection
    standby: Standby | None = None
    dictionaries: InstalledDictionaries | None = None  # The connection decodes with these.
    broken: str | None = None  # This says why no more of its messages can be trusted.

    @property
    def sent_login(self) -> bool:
        return self.server.state is not ConnectionState.CONNECTING

    @property
    def up(self) -> bool:
        return self.server.state is ConnectionState.UP

    @property
    def own_address(self) -> str | None:
        """The consumer's IP address on the connection. It has none if the connection has just ended."""
        with contextlib.suppress(OSError):
            if (reader := self.connection.reader()) and isinstance(name := reader.getsockname(), tuple):
                return str(name[0])
        return None

    def decode_for(self, engine: Engine) -> None:
        """Have the connection decode with the dictionaries that are now in force."""
        old, new = self.dictionaries, engine.provider.dictionaries
        streams = engine.watchlist.upstream.by_id

        def standard_of(stream_id: int | None) -> Dictionary | None:
            stream = streams.get(stream_id or 0)
            return None if stream is None else new.by_service.get(stream.service)

        if old is None or old.by_id is not new.by_id or old.sets is not new.sets:
            self.connection.use(new.by_id, new.sets, standard_of if new.by_service else None)
        self.dictionaries = new


class Failover:
    """The `Reconnector` says which server to try and when. This class makes the connections and judges them."""

    def __init__(self, engine: Engine, remote: Remote) -> None:
        self.active: Attempt | None = None
        self.error: OmmError | None = None  # This says why the consumer cannot start.
        self.needs_round = False  # Something was sent or tried, so another round may find work.
        self._spare: Attempt | None = None  # This is the standby's connection, from when it is dialled.
        self._engine = engine
        self._remote = remote
        self._reconnector = Reconnector(range(len(remote.servers)), engine.settings.back_off)
        self._first_cut: float | None = None  # A server first cut a connection at this time during the start.
        self._counts = {"connects": 0, "failures": 0, "takeovers": 0}

    @property
    def started(self) -> bool:
        """Once the consumer has started, it tries its servers for ever."""
        return self._reconnector.was_up or not self._engine.settings.wait

    def send(self, message: Message) -> None:
        if self.active is not None and self.active.sent_login:
            self._send_on(self.active, message)

    def flush(self, now: float) -> None:
        if self._spare is not None and self._spare.standby is not None:
            self._spare.standby.flush()
        for attempt in self._attempts():
            attempt.connection.flush(now)

    def close(self) -> None:
        for attempt in self._attempts():
            attempt.connection.close()
        self.active = None
        self._dismiss_spare()

    def sockets(self, with_active: bool) -> list[socket.socket]:
        watched = [each for each in self._attempts() if with_active or each is not self.active]
        return [reader for each in watched if (reader := each.connection.reader()) is not None]

    def deadline(self, now: float) -> float:
        if self._spare and self._spare.standby and self._spare.standby.failure:
            return now
        times = [each.connection.deadline() for each in self._attempts()]
        if self._wants_connection and (retry_at := self._reconnector.deadline(self._given_up())) is not None:
            times.append(max(retry_at, now))
        return min(times, default=math.inf)

    def stats(self, reading: bool) -> dict[str, object]:
        names = [each.name if each and each.up else None for each in (self.active, self._spare)]
        own = {"server": names[0], "standby": names[1], "reading": reading}
        facts: dict[str, object] = {"component": "", "ripc_version": None, "unsent_bytes": 0}
        if self.active is not None and self.active.up:
            facts |= self.active.connection.facts()
        return {**own, **self._counts, **facts, **self._remote.counters()}

    def login_is_over(self, was_accepted: bool) -> bool:
        """A logout ends the login for good. A refusal does so once every server has refused."""
        others = set(self._reconnector.servers) - {self.active and self.active.server}
        return self.started and (was_accepted or all(map(_has_refused, others)))

    def note_new_token(self) -> None:
        for server in filter(_has_refused, self._reconnector.servers) if self.started else ():
            server.forget_error()  # The server refused another token.
        if self._spare is not None and self._spare.standby is not None:
            request = self._engine.credentials.login_request(self._spare.own_address)
            self._spare.standby.renew(request, self._remote.refreshes_on_renewal)

    def _attempts(self) -> list[Attempt]:
        return [each for each in (self.active, self._spare) if each is not None]

    def _send_on(self, attempt: Attempt, message: Message) -> None:
        self.needs_round = True
        attempt.connection.send(message)

    # Choosing a server

    def begin_round(self, now: float) -> None:
        """Dial a server if one is wanted and due, and attend to the standby connection."""
        self.needs_round = False
        if self._wants_connection and (server := self._reconnector.dial(now, self._given_up())):
            login, own = self._engine.login.request, self._engine.provider.dictionaries.own
            connection = self._remote.connect(server.address, now, login, own)
            attempt = Attempt(server, self._remote.servers[server.address], connection)
            self.active, self._spare = (attempt, None) if self.active is None else (self.active, attempt)
            self.needs_round = True
        if self._spare is not None:
            self._poll_spare(self._spare, now)

    @property
    def _wants_connection(self) -> bool:
        awaits_token = self.started and self._engine.credentials.spent
        if self.error is not None or self._engine.login.error is not None or awaits_token:
            return False
        return self.active is None or (self._remote.warm_standby and self.active.up and not self._spare)

    def _given_up(self) -> list[Server[int]]:
        """During the start, a server that has refused the login is not asked again."""
        return [] if self.started else list(filter(_has_refused, self._reconnector.servers))

    def _note_connected(self, attempt: Attempt) -> None:
        attempt.server.log_in()
        self._counts["connects"] += 1

    def _note_up(self, attempt: Attempt) -> None:
        attempt.server.succeed()
        self.needs_round = True

    def _note_failure(self, attempt: Attempt, error: OmmError, now: float) -> None:
        attempt.connection.close()
        attempt.server.fail(error, now)
        self._counts["failures"] += 1
        self.needs_round = True

    # The active connection

    def poll_active(self, now: float, read: bool) -> None:
        """Let the active connection do its I/O, and log in once it carries messages."""
        if (active := self.active) is not None:
            active.connection.poll(now, read)
            if active.connection.ready and not active.sent_login:
                self._note_connected(active)
                self._engine.login.open(active.own_address)

    def note_unreadable(self, active: Attempt, message: Unreadable) -> None:
        notifier, cause = self._engine.notifier, f"{active.name}: {message.text}"
        self.needs_round = True
        if message.ours:
            notifier.fault("the server could not read a message", why=message.text)
        elif not self._engine.recover_unreadable(message.stream_id, cause):
            active.broken = notifier.hide(f"{cause}, so a message could not be decoded")

    def review(self, now: float) -> None:
        """Give up the active connection if it has failed, or note that it has come up."""
        if (active := self.active) is None:
            return
        if self._engine.login.error is not None:
            self.close()
        elif (error := self._protocol_error(active)) is not None:
            self._lose(active, error, now)
        elif (fault := active.connection.fault) is not None:
            if not self.started and self._first_cut is None and (fault.cut or active.sent_login):
                self._first_cut = now
            if fault.refused:
                self._engine.credentials.note_refused()
            else:
                self._engine.credentials.note_disconnected()
            self._lose(active, SourceError(self._engine.notifier.hide(fault.text)), now)
        elif self._engine.ready and not active.up:
            for error in () if self.started or self._first_cut is not None else self._reconnector.errors:
                log.warn("a connection failed", why=str(error))
            self._note_up(active)

    def _protocol_error(self, active: Attempt) -> OmmError | None:
        """The reason to give up a connection that still carries messages, if there is one."""
        login_failure, no_directory = self._engine.login.failure, self._engine.directory.failure
        if not active.sent_login:
            return None
        if login_failure is not None:
            return _login_error(f"{active.name}: {login_failure}", login_failure)
        # If the only server has worked before, the directory is asked for again on this connection.
        if no_directory is not None and (len(self._remote.servers) > 1 or not self._reconnector.was_up):
            return LoginError(f"{active.name}: the provider gave no source directory", no_directory)
        return None if active.broken is None else SourceError(active.broken)

    def _lose(self, active: Attempt, error: OmmError, now: float) -> None:
        login, spare = self._engine.login, self._dismiss_spare()
        never_connected = not (active.sent_login or self._reconnector.was_up)
        self._note_failure(active, error, now)
        self.active = None
        if login.stream_id:
            login.lose(recoverable(f"The connection was lost: {error}"))
        elif never_connected and self.started:
            login.lose(recoverable(str(error)))
        if not self.started:
            self.error = self._start_error(now)
        if self.started or (self.error is None and self._first_cut is not None):
            log.warn("a connection failed", why=str(error))
        self.active = spare
        if spare is not None and (standby := spare.standby) is not None:
            spare.standby = None
            if spare.up:
                spare.server.log_in()
            self._counts["takeovers"] += standby.logged_in
            standby.take_over(spare.own_address)

    def _start_error(self, now: float) -> OmmError | None:
        """The reason to give up. A server that cut a connection may be restarting, so then all are tried longer."""
        reconnector, timeout = self._reconnector, self._engine.settings.request_timeout
        is_patient = self._first_cut is not None and now < self._first_cut + timeout
        if not reconnector.all_failed or (is_patient and reconnector.deadline(self._given_up()) is not None):
            return None
        text = "; ".join(map(str, reconnector.errors))
        for server in sorted(reconnector.servers, key=lambda each: not _has_refused(each)):
            if isinstance(server.error, LoginError):
                return _login_error(text, server.error)
        return SourceError(text)

    # The standby connection

    def _poll_spare(self, spare: Attempt, now: float) -> None:
        connection = spare.connection
        connection.poll(now, True)
        if connection.ready and spare.standby is None:
            self._note_connected(spare)
            request = self._engine.credentials.login_request(spare.own_address)
            spare.standby = Standby(self._engine, request, lambda message: self._send_on(spare, message))
        spare.decode_for(self._engine)
        standby = spare.standby
        while standby is not None and (message := connection.take()) is not None:
            if isinstance(message, Unreadable):
                standby.note_unreadable(message.stream_id, message.text)
            else:
                standby.receive(message)
        fault = connection.fault
        why = f"{spare.name}: {standby.failure}" if standby and standby.failure else fault and fault.text
        if why:
            self._dismiss_spare()
            self._note_failure(spare, SourceError(why), now)
            log.warn("a standby connection failed", why=self._engine.notifier.hide(why))
        elif standby is not None and standby.logged_in and not spare.up:
            self._note_up(spare)

    def _dismiss_spare(self) -> Attempt | None:
        spare, self._spare = self._spare, None
        if spare is not None and spare.standby is not None:
            spare.standby.stop()
        return spare


def _has_refused(server: Server[int]) -> bool:
    state = server.error.state if isinstance(server.error, LoginError) else None
    return state is not None and state.closed and state.stream is not StreamState.CLOSED_RECOVER


def _login_error(text: str, cause: LoginError) -> LoginError:
    """An error with the state of its cause, which the text quotes already."""
    error = LoginError(text)
    error.state = cause.state
    return error
