"""The drivers of sources in this process: a capture, a venue's live feeds, and an `omm.Provider`."""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

from omm.channels import Channel, DirectChannel, LocalChannel, Ready
from omm.consumer.admin import Credentials
from omm.consumer.connection.driver import ROUNDS, Sink, Watch
from omm.consumer.engine import Engine
from omm.consumer.watchlist import Uplink
from omm.errors import LoginError
from omm.model import Message
from omm.timers import Timers

C = TypeVar("C", bound=Channel)


class _InProcessDriver(Generic[C]):
    """`Driver` describes the methods."""

    polls_before_sleeping = True
    has_unseen_work = False
    unsent = 0

    def __init__(self, channel: C, credentials: Credentials, sink: Sink, wake: Callable[[], None]) -> None:
        self.channel = channel
        self._sink = sink
        self._wake = wake
        self._has_sent = False
        self._clock = credentials.settings.clock
        self._timers = Timers(running=channel.live)
        uplink = Uplink(send=self._send)
        self.engine = Engine(credentials, uplink, self._timers, sink.events.append, sink.subscriptions)

    def _send(self, message: Message) -> None:
        self._has_sent = True
        self.channel.send(message)

    def open(self) -> None:
        self.engine.login.open()

    def has_started(self) -> bool:
        if (error := self.engine.login.error) is not None:
            raise error
        if (outage := self.engine.provider.outage) is not None:
            raise LoginError("the provider gave no source directory", outage)
        return self.engine.ready

    def in_hook(self) -> bool:
        return False

    def read_clock(self) -> None:
        self._timers.now = self._clock()

    def refill(self) -> None:
        pass

    def read(self, ready: Ready) -> bool:
        return False

    def flush(self) -> None:
        self.engine.settle()
        self._wake()  # The provider's answer is waiting already, and no socket need show it.

    def watch(self) -> Watch:
        due = self._timers.due()
        return Watch(self.channel.readers(), math.inf if due is None else due, self.channel.deadline())

    def renew_token(self, token: str) -> None:
        self.engine.renew_token(token)

    def stats(self) -> dict[str, object]:
        return {"queue_depth": len(self._sink.events), **self.channel.stats()}

    def disconnect(self) -> None:
        pass


class CaptureDriver(_InProcessDriver[Channel]):
    """A capture moves only when the queue is empty, and only as far as its next message. It has no timers."""

    def poll(self, dispatching: bool) -> None:
        self.refill()

    def refill(self) -> None:
        if self.engine.receive(self.channel.poll()):
            self.engine.settle()

    def flush(self) -> None:
        self.engine.settle()


class LiveDriver(_InProcessDriver[C]):
    """A live source cannot be held back, so the queue is shortened when it overflows."""

    # Only omm's own providers promise never to add a map's key that the consumer already has.
    _exact = False

    def poll(self, dispatching: bool) -> None:
        self.read_clock()
        for _ in range(ROUNDS):
            self._has_sent = False
            self.engine.receive(self.channel.poll())
            self._timers.fire()
            if self._sink.overflowing:
                self._sink.shorten(self.engine, self._exact)
            self.engine.settle()
            if not self._has_sent:
                break


class FeedDriver(LiveDriver[LocalChannel]):
    _exact = True

    def read(self, ready: Ready) -> bool:
        """Take one datagram from each socket. Draining the sockets and running timers can wait for the callbacks."""
        if not ready:
            return False
        self.read_clock()
        eventful = self.engine.receive(self.channel.read(ready))
        return bool(self._sink.events) and not (eventful or self._sink.overflowing)


class ProviderDriver(LiveDriver[DirectChannel]):
    _exact = True
    has_unseen_work = True  # A program expects its next dispatch to deliver what it has just published.

    def in_hook(self) -> bool:
        return self.channel.in_provider
