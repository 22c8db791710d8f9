"""The driver of servers on a network. It decodes their messages only as fast as the queue has room."""

import math
import sys
from collections.abc import Callable, Iterator

from omm.channels import Ready, Remote, Unreadable
from omm.consumer.admin import Credentials
from omm.consumer.connection.driver import ROUNDS, Sink, Watch
from omm.consumer.connection.failover import Attempt, Failover
from omm.consumer.engine import Engine
from omm.consumer.watchlist import Uplink
from omm.model import Message, Refresh
from omm.timers import Timers

# So many events are decoded at a time for an application that is dispatching. So few stay in the processor's
# cache, and are gone before the garbage collector looks.
_DECODE_BATCH = 32


class RemoteDriver:
    """`Driver` describes the methods. Nothing is merged: at the queue's limit, TCP holds the server back."""

    polls_before_sleeping = False

    def __init__(
        self, channel: Remote, credentials: Credentials, sink: Sink, wake: Callable[[], None]
    ) -> None:
        self.channel = channel
        self._events = sink.events
        self._wake = wake
        self._clock = credentials.settings.clock
        self._timers = Timers(running=True)
        self._limit = min(credentials.settings.queue_limit, sys.maxsize)
        self._batch = min(self._limit, _DECODE_BATCH)
        self._held = False  # The queue was full at the last poll, so the active connection is not watched.
        self._in_batches = False  # The latest batch may have left messages undecoded.
        self._behind = False  # An answer may be waiting unread, so the engine's time stands still.
        self._now = self._lag = 0.0
        self._watched = Watch([], math.inf)
        uplink = Uplink(
            send=lambda message: self._failover.send(message),
            check=channel.check,
            remote=True,
            sends_names=channel.sends_names,
            refreshes_on_renewal=channel.refreshes_on_renewal,
            login_is_over=lambda was_accepted: self._failover.login_is_over(was_accepted),
        )
        self.engine = Engine(credentials, uplink, self._timers, sink.events.append, sink.subscriptions)
        self._failover: Failover = Failover(self.engine, channel)

    @property
    def has_unseen_work(self) -> bool:
        return self._held and len(self._events) < self._limit

    @property
    def unsent(self) -> int:
        return 0 if self._failover.active is None else self._failover.active.connection.unsent

    @property
    def _undecoded(self) -> int:
        return 0 if self._failover.active is None else self._failover.active.connection.waiting

    def open(self) -> None:
        """The first poll dials a server, and the login follows the connection."""

    def has_started(self) -> bool:
        if self.engine.settings.wait and self.engine.login.error is not None:
            raise self.engine.login.error
        return self.engine.ready or not self.engine.settings.wait

    def in_hook(self) -> bool:
        return False

    def read_clock(self) -> None:
        now = self._clock()
        if self._behind:
            self._lag += now - self._now
        self._now, self._timers.now = now, now - self._lag

    def poll(self, dispatching: bool) -> None:
        self.read_clock()
        failover, due = self._failover, self._timers.due()
        # What an expired timer waits for may be among the undecoded messages, so then all are decoded.
        limit = self._batch if dispatching and (due is None or due > self._timers.now) else self._limit
        for _ in range(ROUNDS):
            failover.begin_round(self._now)
            if (active := failover.active) is not None:
                self._receive(active, limit)
                failover.poll_active(self._now, read=len(self._events) + self._undecoded < self._limit)
                self._receive(active, limit)
            self._timers.fire()
            failover.review(self._now)
            self.engine.settle()
            failover.flush(self._now)
            if not failover.needs_round:
                break
        if failover.error is not None:
            raise failover.error
        self._held = len(self._events) >= self._limit
        self._in_batches = not self._held and len(self._events) >= limit
        self._behind = len(self._events) + self._undecoded >= self._limit
        if not dispatching:  # While a thread is dispatching, no other is asleep on the sockets.
            self._wake_if_stale()

    def refill(self) -> None:
        if self._in_batches and (active := self._failover.active) is not None:
            self.read_clock()
            eventful = self._receive(active, self._batch)
            self._in_batches = len(self._events) >= self._batch
            if eventful or self._failover.needs_round:
                self.poll(dispatching=True)

    def read(self, ready: Ready) -> bool:
        return False

    def _receive(self, active: Attempt, limit: int) -> bool:
        # The last messages of a lost connection cannot wait for room, or the news of the loss would wait too.
        return self.engine.receive(self._decode(active, sys.maxsize if active.connection.fault else limit))

    def _decode(self, active: Attempt, limit: int) -> Iterator[Message]:
        """Each message is decoded only after the engine has taken the one before, which may change a dictionary."""
        provider, dictionaries = self.engine.provider, self.engine.dictionaries
        while len(self._events) < limit and active.broken is None:
            if active.dictionaries is not provider.dictionaries:
                active.decode_for(self.engine)
            message = active.connection.take()
            if message is None:
                return
            if isinstance(message, Unreadable):
                self._failover.note_unreadable(active, message)
                continue
            if dictionaries.checking or isinstance(message, Refresh):
                dictionaries.screen(message)
            yield message

    def flush(self) -> None:
        self.engine.settle()
        self._failover.flush(self._now)
        self._wake_if_stale()

    def watch(self) -> Watch:
        due = self._now if self.has_unseen_work or self._in_batches else self._failover.deadline(self._now)
        if not self._held and (timer := self._timers.due()) is not None:
            due = min(due, timer + self._lag)
        self._watched = Watch(self._failover.sockets(with_active=not self._held), due)
        return self._watched

    def _wake_if_stale(self) -> None:
        """Wake any thread that sleeps on other sockets than it now should, or for too long."""
        before, now = self._watched, self.watch()
        if now.sockets != before.sockets or now.due < before.due:
            self._wake()

    def renew_token(self, token: str) -> None:
        self.engine.renew_token(token)
        self._failover.note_new_token()

    def stats(self) -> dict[str, object]:
        depth = len(self._events) + (self._undecoded if self._in_batches else 0)
        connection = self._failover.stats(reading=not self._held)
        return {"queue_depth": depth, **self.channel.stats(), "connection": connection}

    def disconnect(self) -> None:
        self._failover.close()
