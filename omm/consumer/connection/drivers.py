"""One driver for each kind of source. A driver joins a channel to an engine, and gives that engine its time."""

import math
import socket
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from omm.channels import Channel, DirectChannel, LocalChannel, Ready, Remote, Unreadable
from omm.consumer._kernels import Guard, Playback
from omm.consumer.admin import Credentials
from omm.consumer.connection.failover import Attempt, Failover
from omm.consumer.engine import Engine
from omm.consumer.queue import EventQueue
from omm.consumer.settings import Settings
from omm.consumer.watchlist import Uplink
from omm.errors import LoginError
from omm.model import Message, Refresh
from omm.timers import Timers

C = TypeVar("C", bound=Channel)
_ROUNDS = 16  # One poll has at most so many rounds of request and answer. Logging in again takes five.
# So many events are decoded at a time for an application that is dispatching. So few stay in the processor's
# cache, and are gone before the garbage collector looks.
_DECODE_BATCH = 64


class Watch(NamedTuple):
    """What calls for the next poll."""

    sockets: Sequence[socket.socket]
    due: float  # This is by the consumer's clock, and may be infinite.
    channel_due: int | None = None  # This is by `time.monotonic_ns`.


class Driver(ABC):
    """No method blocks. A driver calls `wake` when a sleeping thread must look at `watch` again."""

    channel: Channel | Remote
    # The source can have work that no socket or deadline shows, so it is polled before each sleep.
    polls_before_sleeping = True

    def __init__(
        self, settings: Settings, uplink: Uplink, queue: EventQueue, wake: Callable[[], None]
    ) -> None:
        self._queue, self._wake, self._clock = queue, wake, settings.clock
        self._timers = Timers(running=self.channel.live)
        credentials = Credentials(settings, self.channel.live, time.time)
        self.engine = Engine(credentials, uplink, self._timers, queue)

    @abstractmethod
    def poll(self, dispatching: bool) -> None:
        """Move what the channel has into the queue, and run the timers.

        A caller that is `dispatching` will call `refill`, so the driver may queue only the first few events.
        """

    @abstractmethod
    def flush(self) -> None:
        """Send what a call on the engine has changed."""

    @abstractmethod
    def watch(self) -> Watch: ...

    def open(self) -> None:
        self.engine.login.open()

    def has_started(self) -> bool:
        """Whether the consumer may be used. Raises the reason if it never will be."""
        if self.engine.login.error is not None:
            raise self.engine.login.error
        return self.engine.ready

    def read_clock(self) -> None:
        self._timers.now = self._clock()

    def refill(self) -> None:
        """Put more in the empty queue, if that needs no waiting and no poll."""
        return

    def playback(self, guard: Guard) -> Playback | None:
        """The kernel that does `refill` under this guard, if the source has one."""
        return None

    def read(self, ready: Ready) -> bool:
        """Read just the sockets that ended a sleep. Return whether the events can be dispatched without a poll."""
        return False

    def has_unseen_work(self) -> bool:
        """Whether a poll now may find work that a thread asleep on `watch` has yet to see."""
        return False

    def in_hook(self) -> bool:
        """Whether the caller is a hook or a timer of the provider, and so holds the provider's lock."""
        return False

    def unsent(self) -> int:
        """The bytes that the provider has yet to read."""
        return 0

    def stats(self) -> dict[str, object]:
        return {"queue_depth": len(self._queue.events), **self.channel.stats()}

    def close(self) -> None:
        self.channel.close()


def new_driver(
    channel: Channel | Remote, settings: Settings, queue: EventQueue, wake: Callable[[], None]
) -> Driver:
    """Put a new engine on a channel. This is the one place that tells the kinds of source apart."""
    if isinstance(channel, Remote):
        return RemoteDriver(channel, settings, queue, wake)
    if isinstance(channel, DirectChannel):
        return ProviderDriver(channel, settings, queue, wake)
    if isinstance(channel, LocalChannel) and channel.live:
        return FeedDriver(channel, settings, queue, wake)
    return (InProcessDriver if channel.live else CaptureDriver)(channel, settings, queue, wake)


class InProcessDriver(Driver, Generic[C]):
    """A live source in this process cannot be held back, so the queue is shortened when it overflows."""

    channel: C
    _exact = False  # Only omm's own providers promise never to add a map's key that the consumer already has.

    def __init__(self, channel: C, settings: Settings, queue: EventQueue, wake: Callable[[], None]) -> None:
        self.channel, self._has_sent = channel, False
        super().__init__(settings, Uplink(send=self._send), queue, wake)

    def _send(self, message: Message) -> None:
        self._has_sent = True
        self.channel.send(message)

    def has_started(self) -> bool:
        if not super().has_started() and self.engine.provider.outage is not None:
            raise LoginError("the provider gave no source directory", self.engine.provider.outage)
        return self.engine.ready

    def poll(self, dispatching: bool) -> None:
        self.read_clock()
        for _ in range(_ROUNDS):
            self._has_sent = False
            if messages := self.channel.poll():
                self.engine.receive(messages)
            self._timers.fire()
            if len(self._queue.events) > self._queue.shorten_at:
                self._queue.shorten(self._exact, self.engine.watchlist.stream_of, self.engine.restart)
            self.engine.settle()
            if not self._has_sent:
                break

    def flush(self) -> None:
        self.engine.settle()
        self._wake()  # The provider's answer is waiting already, and no socket need show it.

    def watch(self) -> Watch:
        due = self._timers.due()
        return Watch(self.channel.readers(), math.inf if due is None else due, self.channel.deadline())


class CaptureDriver(InProcessDriver[Channel]):
    """A capture moves only when the queue is empty, and only as far as its next message. It has no timers."""

    def poll(self, dispatching: bool) -> None:
        self.refill()

    def refill(self) -> None:
        if self.engine.receive(self.channel.poll()):
            self.engine.settle()

    def playback(self, guard: Guard) -> Playback | None:
        if not isinstance(self.channel, LocalChannel) or len(self.channel.feeds) != 1:
            return None
        streams = self.engine.watchlist.upstream.by_id
        return Playback(guard, self.channel, streams, self.engine.route_updates, self.refill)


class FeedDriver(InProcessDriver[LocalChannel]):
    _exact = True

    def read(self, ready: Ready) -> bool:
        """Take one datagram from each socket. Draining the sockets and running timers can wait for the callbacks."""
        messages = self.channel.read(ready)
        if (routed := self.engine.route_updates(messages, 0)) < len(messages):
            self.read_clock()
            if self.engine.receive(messages[routed:]):
                return False
        return 0 < len(self._queue.events) <= self._queue.shorten_at


class ProviderDriver(InProcessDriver[DirectChannel]):
    _exact = True

    def has_unseen_work(self) -> bool:
        return True  # A program expects its next dispatch to deliver what it has just published.

    def in_hook(self) -> bool:
        return self.channel.in_provider


class RemoteDriver(Driver):
    """Decodes a server's messages only as fast as the queue has room. At the limit, TCP holds the server back."""

    polls_before_sleeping = False

    def __init__(
        self, channel: Remote, settings: Settings, queue: EventQueue, wake: Callable[[], None]
    ) -> None:
        settings = settings.with_defaults(channel.keywords)
        settings = settings.with_defaults({"user_type": channel.token_type} if settings.token else {})
        self.channel, self._events = channel, queue.events
        self._limit = min(settings.queue_limit, sys.maxsize)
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
            on_new_token=lambda: self._failover.note_new_token(),
            login_is_over=lambda was_accepted: self._failover.login_is_over(was_accepted),
        )
        super().__init__(settings, uplink, queue, wake)
        self._failover: Failover = Failover(self.engine, channel)

    def has_unseen_work(self) -> bool:
        return self._held and len(self._events) < self._limit

    def unsent(self) -> int:
        return 0 if self._failover.active is None else self._failover.active.connection.unsent

    @property
    def _undecoded(self) -> int:
        return 0 if self._failover.active is None else self._failover.active.connection.waiting

    def open(self) -> None:
        """The first poll dials a server, and the login follows the connection."""

    def has_started(self) -> bool:
        return not self.engine.settings.wait or super().has_started()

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
        for _ in range(_ROUNDS):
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
        self._note_backlog(limit)
        if not dispatching:  # While a thread is dispatching, no other is asleep on the sockets.
            self._wake_if_stale()

    def read(self, ready: Ready) -> bool:
        """Read the only connection, if nothing else is due. Updates leave nothing more for a poll to do."""
        self.read_clock()
        active, (sockets, due, _) = self._failover.active, self._watched
        if active is None or not active.up or self._held or len(sockets) != 1 or self._events:
            return False
        if self._now >= due or self._now >= self.engine.credentials.deadline():
            return False
        connection = active.connection
        connection.poll(self._now, True)
        eventful = self._receive(active, self._batch) or self._failover.needs_round
        self._note_backlog(self._batch)
        return bool(self._events) and not (eventful or connection.fault or connection.unsent)

    def _note_backlog(self, limit: int) -> None:
        depth = len(self._events)
        self._held = depth >= self._limit
        self._in_batches = not self._held and depth >= limit
        self._behind = depth + self._undecoded >= self._limit

    def refill(self) -> None:
        if self._in_batches and (active := self._failover.active) is not None:
            self.read_clock()
            eventful = self._receive(active, self._batch)
            self._in_batches = len(self._events) >= self._batch
            if eventful or self._failover.needs_round:
                self.poll(dispatching=True)

    def _receive(self, active: Attempt, limit: int) -> bool:
        """Decode until the queue has `limit` events. Return False if nothing is left to `settle`.

        A message is decoded only after the engine has taken any before it that may change a dictionary.
        """
        engine, connection, events, bound = self.engine, active.connection, self._events, self._limit
        # The last messages of a lost connection cannot wait for room, or the news of the loss would wait too.
        if connection.fault:
            limit = bound = sys.maxsize
        eventful = False
        while len(events) < limit and active.broken is None:
            if active.dictionaries is not engine.provider.dictionaries:
                active.decode_for(engine)
            most = min(limit - len(events), (bound - len(events)) // engine.watchlist.most_shared or 1)
            messages: list[Any] = [] if engine.dictionaries.checking else connection.take_updates(most)
            if not messages:
                if (message := connection.take()) is None:
                    break
                if isinstance(message, Unreadable):
                    self._failover.note_unreadable(active, message)
                    continue
                if engine.dictionaries.checking or isinstance(message, Refresh):
                    engine.dictionaries.screen(message)
                messages = [message]
            eventful |= engine.receive(messages)
        return eventful

    def flush(self) -> None:
        self.engine.settle()
        self._failover.flush(self._now)
        self._wake_if_stale()

    def watch(self) -> Watch:
        due = self._now if self.has_unseen_work() or self._in_batches else self._failover.deadline(self._now)
        if not self._held and (timer := self._timers.due()) is not None:
            due = min(due, timer + self._lag)
        self._watched = Watch(self._failover.sockets(with_active=not self._held), due)
        return self._watched

    def _wake_if_stale(self) -> None:
        """Wake any thread that sleeps on other sockets than it now should, or for too long."""
        before, now = self._watched, self.watch()
        if now.sockets != before.sockets or now.due < before.due:
            self._wake()

    def stats(self) -> dict[str, object]:
        depth = len(self._events) + (self._undecoded if self._in_batches else 0)
        connection = self._failover.stats(reading=not self._held)
        return {"queue_depth": depth, **self.channel.stats(), "connection": connection}

    def close(self) -> None:
        try:
            self._failover.close()
        finally:
            self.channel.close()
