"""The two ends of a capture's steady state: its feed moves on, and a `Reader` takes the changes that come of it."""

import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence, Sized
from typing import Any, Protocol, TypeVar

from omm.channels import LocalChannel
from omm.consumer.watchlist import Event, Stream, Subscription
from omm.domains.level_changes import LevelChange, LevelEntries, book_payload, time_summary
from omm.model import Map, Message, Update
from omm.provider.stream import Taker

T = TypeVar("T")


class Guard(Protocol):
    """What a `Playback` needs of the `Supervisor`."""

    lock: threading.RLock
    busy: bool
    running: bool

    def halt(self, cause: BaseException) -> None: ...


class Playback:
    """Joins the steps of `Supervisor.refill`, its driver and its channel, since they run for each datagram."""

    def __init__(
        self,
        guard: Guard,
        channel: LocalChannel,
        streams: Mapping[int, Stream],
        route: Callable[[list[Message], int], int],
        refill: Callable[[], None],
    ) -> None:
        """`route` is an `UpdateRouter`'s, for `streams`. `refill` is the driver's, which does all that is unusual."""
        self._guard, self._channel, self._streams = guard, channel, streams
        self._route, self._refill, self._feed = route, refill, channel.feeds[0]
        self._outbox, self._kept = channel.outbox, channel.registry.new_items.kept
        self._served: Sized | None = None
        self.has_served = False  # This poll has given a reader a change with no message.

    def __len__(self) -> int:
        """To the feed this stands for the outbox, so that it stops for such a change as for a message."""
        return self.has_served + len(self._outbox)

    def refill(self, served: Sized | None = None) -> bool:
        """See `Supervisor.refill`. A caller that has the turn and an empty queue may name the deque that it reads."""
        guard = self._guard
        with guard.lock:
            if guard.busy or not guard.running:
                return False
            try:
                guard.busy = True
                if self._outbox or self._kept or not self._move_on(served):
                    self._refill()
                return True
            except BaseException as error:
                guard.halt(error)
                raise
            finally:
                guard.busy = False

    def _move_on(self, served: Sized | None) -> bool:
        """Poll the feed, and return whether all that came of it is in the queue or in `served`."""
        outbox, self._channel.moved = self._outbox, True
        try:
            self._served, self.has_served = served, False
            self._feed.poll(self)
        finally:
            self._served = None
        if self._feed.ended:
            return False
        if outbox:
            del outbox[: self._route(outbox, 0)]
        return not outbox

    def hand_over(self, event: Event, taker: Taker) -> Stream | None:
        """If the event is a venue's update of a book that only its callback sees, offer later changes to `taker`.

        Return the stream in that case.
        """
        update, subscription = event.message, event.handle.subscription
        if type(update) is not Update or type(update.payload) is not Map:
            return None
        stream = self._streams.get(update.stream_id)
        if (
            stream is None
            or type(update.payload.entries) is not LevelEntries
            or stream.dictionary is not None
        ):
            return None
        if stream.listeners != (subscription,) or subscription.view is not None or subscription.observer:
            return None
        self._channel.hand_over(update, taker)
        return stream

    def is_turn_of(self, pending: Sized) -> bool:
        """Whether the feed is being polled for this deque's reader, and no message has yet to reach its callback."""
        return self._served is pending and not (self._kept or self._outbox)


class Collector:
    """`on_event` adds to `pending` each change that `apply` makes, if it has the usual state.

    Any other change goes to `on_other`, which returns the state that is usual from then on. So does each change
    once `most` are pending, and each None while there are `repairs`.

    With a `playback`, each run of a venue's updates comes through `take` after its first. `apply` must keep no message.
    """

    def __init__(
        self,
        apply: Callable[[Message], Any],
        pending: deque[Any],
        most: int,
        repairs: Sized,
        on_other: Callable[[Any, Event], object],
        playback: Playback | None,
    ) -> None:
        self._apply, self._pending, self._most = apply, pending, most
        self._repairs, self._on_other, self._playback = repairs, on_other, playback
        self._usual: object = None
        self._has_asked = False  # This run of updates has been through `hand_over`.
        self._stream: Stream | None = None
        self._listeners: Collection[Subscription] = ()  # The stream had these when it was handed over.

    def on_event(self, event: Event) -> None:
        message = event.message
        if type(message) is not Update:
            self._has_asked, self._stream = False, None
        elif self._playback is not None and not self._has_asked:
            self._has_asked, self._stream = True, self._playback.hand_over(event, self.take)
            self._listeners = self._stream.listeners if self._stream else ()
        try:
            change = self._apply(message)
            if change is None:
                if self._repairs:
                    self._on_other(None, event)
            elif change.state is self._usual and len(self._pending) < self._most:
                self._pending.append(change)
            else:
                self._usual = self._on_other(change, event)
        except BaseException:
            self._playback = self._stream = None  # From now on, `FailedCallbacks` must see each event.
            raise

    def take(self, changes: Sequence[LevelChange], time: int) -> bool:
        """Do as for an update of these changes that has no date, unless it must go as an event. Tell which.

        A venue's prices are numbers, so such an update leaves the state as it is.
        """
        playback, stream, pending = self._playback, self._stream, self._pending
        if playback is None or stream is None or stream.listeners is not self._listeners:
            return False
        if (
            self._usual is None
            or self._repairs
            or len(pending) >= self._most
            or not playback.is_turn_of(pending)
        ):
            return False
        change = self._apply(Update(payload=book_payload(changes, time_summary(time, False))))
        if change is not None:
            pending.append(change)
            playback.has_served = True
        return True


class Stoppable(Protocol):
    reading_stopped: bool


def changes(
    play: Callable[[int, Sized], int | None],
    most: int,
    pending: deque[T],
    streams: Sized,
    session: Stoppable,
    until: int | None,
) -> Iterator[T]:
    """Empty `pending`, and call `Delivery.play` to fill it again, for as long as that delivers an event or a change.

    It also ends when no `streams` are left, when reading is stopped, and at `until`, by `time.monotonic_ns`.
    """
    while True:
        while pending:
            yield pending.popleft()
        if not streams or session.reading_stopped or (until is not None and time.monotonic_ns() >= until):
            return
        if not (play(most, pending) or pending):
            return
