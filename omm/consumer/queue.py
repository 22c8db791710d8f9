"""The events that wait for dispatch, and what is done with them when there are too many."""

from collections import deque
from collections.abc import Callable, Collection

from omm import log
from omm.consumer import conflation
from omm.consumer.conflation import StreamOf
from omm.consumer.settings import Settings
from omm.consumer.watchlist import Event, Subscription
from omm.model import Ack, Update
from omm.primitives import State, StateCode, suspect

FELL_BEHIND = suspect("The application fell behind, so updates were dropped", StateCode.NO_RESOURCES)
_Restart = Callable[[Collection[Subscription], State], None]


class EventQueue:
    """The supervisor's lock guards it. It outlives any engine, and so do its subscriptions."""

    def __init__(self, settings: Settings) -> None:
        self.events: deque[Event] = deque()
        self.subscriptions: dict[Subscription, None] = {}  # The last event of each has yet to be dispatched.
        self.overflow = settings.overflow
        self.merged = 0  # Shortening the queue has saved so many events.
        self._limit = settings.queue_limit
        self.shorten_at = self._limit  # With more events than this, the queue has overflowed.

    def __len__(self) -> int:
        return len(self.events)

    def shorten(self, exact: bool, stream_of: StreamOf, restart: _Restart) -> None:
        """Merge what can be merged, and restart the subscriptions that are still too far behind."""
        before = len(self.events)
        events = [each for each in self.events if each.handle.subscription.registered or _is_last(each)]
        if self.overflow == "merge":
            events = conflation.merge(events, exact, stream_of)
        self._replace(events)
        late = conflation.behind(events, self.overflow == "refresh", self._limit, stream_of)
        restart(late, FELL_BEHIND)
        self._replace(conflation.merge(self.events, exact, stream_of))
        # With more open items than the limit, doing this at every poll would cost more than it saves.
        self.shorten_at = max(self._limit, 2 * len(self.events))
        if len(self.events) < before:
            self.merged += before - len(self.events)
            log.warn("the application is behind its source", events=before, overflow=self.overflow)

    def drop_data(self, subscriptions: Collection[Subscription]) -> None:
        """Drop what the provider has said to these subscriptions, apart from its answers to posts."""
        self._replace([event for event in self.events if not _is_data_of(event, subscriptions)])

    def drop_paused(self, stream_of: StreamOf) -> None:
        if any(isinstance(event.message, Update) for event in self.events):
            self._replace(conflation.without_paused(self.events, stream_of))

    def close(self) -> None:
        """End every subscription, with no event."""
        for subscription in self.subscriptions:
            subscription.end()
        self.subscriptions.clear()
        self.events.clear()

    def salvage(self) -> list[Subscription]:
        """Return the open subscriptions of an engine that was stopped half way, without asking that engine.

        A subscription that the engine had just ended gets its last event, if that did not reach the queue.
        """
        queued = {event.handle.subscription for event in self.events if _is_last(event)}
        for each in list(self.subscriptions):
            self.subscriptions.update((child, None) for child in (each.children or {}).values() if child.open)
        for each in list(self.subscriptions):
            if not each.registered:
                del self.subscriptions[each]
            elif each.last_event is not None and each not in queued:
                self.events.append(each.last_event)
        return [each for each in self.subscriptions if each.open]

    def end_all(self, why: State) -> None:
        """Give each open subscription a last event, with no help from an engine."""
        for subscription in self.salvage():
            event = subscription.event(subscription.status(why))
            subscription.end_with(event)
            self.events.append(event)

    def _replace(self, events: list[Event]) -> None:
        self.events.clear()
        self.events.extend(events)


def _is_data_of(event: Event, subscriptions: Collection[Subscription]) -> bool:
    return event.handle.subscription in subscriptions and not isinstance(event.message, Ack)


def _is_last(event: Event) -> bool:
    return event is event.handle.subscription.last_event
