"""What a session asks of the driver of its source, and what a driver asks of the event queue."""

import socket
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from omm.channels import Channel, Ready, Remote
from omm.consumer.engine import Engine
from omm.consumer.watchlist import Event, Subscription

ROUNDS = 16  # One poll has at most so many rounds of request and answer. Logging in again takes five.


class Sink(Protocol):
    """The part of the `EventQueue` that a driver uses."""

    events: deque[Event]
    subscriptions: dict[Subscription, None]

    @property
    def overflowing(self) -> bool: ...

    def shorten(self, engine: Engine, exact: bool) -> None: ...


class Watch(NamedTuple):
    """What calls for the next poll."""

    sockets: Sequence[socket.socket]
    due: float  # This is by the consumer's clock, and may be infinite.
    channel_due: int | None = None  # This is by `time.monotonic_ns`.


class Driver(Protocol):
    """Moves messages between one channel and one engine, and gives the engine its time. No method blocks."""

    engine: Engine
    # The source can have work that no socket or deadline shows, so it is polled before each sleep.
    polls_before_sleeping: bool

    @property
    def channel(self) -> Channel | Remote: ...

    @property
    def has_unseen_work(self) -> bool:
        """Whether a poll now may find work that a thread asleep on `watch` has yet to see."""

    @property
    def unsent(self) -> int:
        """The bytes that the provider has yet to read."""

    def open(self) -> None:
        """Begin to log in."""

    def has_started(self) -> bool:
        """Whether the consumer may be used. Raises the reason if it never will be."""

    def in_hook(self) -> bool:
        """Whether the caller is a hook or a timer of the provider, and so holds the provider's lock."""

    def read_clock(self) -> None:
        """Bring the engine's time up to date."""

    def poll(self, dispatching: bool) -> None:
        """Move what the channel has into the queue, and run the timers.

        A caller that is `dispatching` will call `refill`, so the driver may queue only the first few events.
        """

    def refill(self) -> None:
        """Put more in the empty queue, if that needs no waiting and no poll."""

    def read(self, ready: Ready) -> bool:
        """Read just the sockets that ended a sleep. Return whether the events can be dispatched without a poll."""

    def flush(self) -> None:
        """Send what a call on the engine has changed."""

    def watch(self) -> Watch: ...

    def renew_token(self, token: str) -> None: ...

    def stats(self) -> dict[str, object]:
        """The counters of the source, with the `queue_depth`."""

    def disconnect(self) -> None:
        """End any connections that the driver made. The channel is closed apart from this."""
