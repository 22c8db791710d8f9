"""The router gives a stream's updates and refreshes to its subscriptions."""

from collections.abc import Mapping

import attrs

from omm.consumer.watchlist.notifier import Notifier
from omm.consumer.watchlist.provider import ProviderState
from omm.consumer.watchlist.stream import Stream
from omm.consumer.watchlist.subscription import Subscription
from omm.model import (
    Generic,
    Message,
    Refresh,
    Update,
    dictionary_of,
    narrowed,
    rebound,
    replaced,
    says_nothing,
    state_of,
)
from omm.primitives import DataState, StreamState, following, suspect

STANDBY = suspect("The provider is on standby")


@attrs.frozen
class Router:
    _streams: Mapping[int, Stream]
    _provider: ProviderState
    _notifier: Notifier
    _remote: bool

    def route(self, message: Message) -> tuple[Stream | None, Message] | None:
        """Queue an update of an open stream. Return any other message, with its stream if it has one."""
        stream = self._streams.get(message.stream_id)
        if stream is not None and message.service is None:
            message = self._with_key(message, stream)
        if stream is None or not isinstance(message, Update):
            return stream, message
        self.fan_out(stream, message)
        return None

    def fan_out(self, stream: Stream, update: Update) -> None:
        """Give an update to each subscription that has the stream's image, through that subscription's view."""
        if stream.dictionary is not None:
            update = replaced(update, payload=rebound(update.payload, stream.dictionary))
        for subscription in stream.listeners:
            if subscription.view is None:
                self._notifier.forward(subscription, update)
            elif not says_nothing(payload := narrowed(update.payload, subscription.view)):
                self._notifier.forward(subscription, replaced(update, payload=payload))

    def _with_key(self, message: Message, stream: Stream) -> Message:
        """Fill in the item's name and service, which a provider need not repeat."""
        key = stream.request
        if not isinstance(message, Update) and _has_its_own_key(message, key.service_id):
            return message
        if not self._remote:  # In process, other consumers may have the same message.
            message = replaced(message)
        message.name, message.service = message.name or key.name, key.service
        return message

    def with_true_state(self, stream: Stream, part: Refresh) -> Refresh:
        """Fill in what the provider left out of the state, and withdraw an Ok that nothing proves."""
        state = following(stream.state, part.state)
        # The Matching guide has a snapshot end as Closed and Ok (section 5.1.2.2).
        served = (state.stream, state.data) == (StreamState.CLOSED, DataState.OK) and not stream.streaming
        if served or state.stream is StreamState.UNSPECIFIED:
            implied = StreamState.OPEN if stream.streaming else StreamState.NON_STREAMING
            state = attrs.evolve(state, stream=implied)
        doubt = self._provider.dictionaries.doubt(stream.service, stream.request.domain)
        if stream.standby and state.ok:
            state = attrs.evolve(STANDBY, stream=state.stream)
        elif doubt is not None and state.data is DataState.OK:
            state = attrs.evolve(doubt, stream=state.stream)
        if state is part.state and (part.complete or not state.closed):
            return part
        return attrs.evolve(part, state=state, complete=part.complete or state.closed)

    def fan_out_refresh(self, stream: Stream, part: Refresh) -> list[Subscription]:
        """Deliver one part. Return the subscriptions that it has ended."""
        if stream.is_first_part(part) and stream.is_item and not self._remote:
            self._choose_dictionary(stream, part)
        part, receivers = stream.take_part(part, self._notifier.tell)
        for subscription in receivers:
            own = part
            if subscription.view is not None:
                own = replaced(own, payload=narrowed(own.payload, subscription.view))
            if not subscription.request.streaming and own.state.stream is StreamState.OPEN:
                own = replaced(own, state=attrs.evolve(own.state, stream=StreamState.NON_STREAMING))
            subscription.note_refresh(stream.service, own)
            is_last = own.complete and own.state.stream is not StreamState.OPEN
            self._notifier.deliver(subscription, own, is_last)
        return [each for each in receivers if not each.open]

    def _choose_dictionary(self, stream: Stream, part: Refresh) -> None:
        """In process, a field list brings the provider's dictionary, and the application's own comes first.

        The dictionary id of a refresh holds for the stream (section 5.9.1). Ids 0 and 1 are the standard fields.
        """
        if (theirs := dictionary_of(part.payload)) is not None:
            number, installed = theirs.id or 1, self._provider.dictionaries
            ours = (installed.own if number == 1 else installed.by_id).get(number)
            stream.dictionary = None if ours is theirs and number == 1 else ours


def _has_its_own_key(message: Message, service_id: int | None) -> bool:
    """A generic message's name is its own, and a redirect may name another service."""
    state = state_of(message)
    redirects = state is not None and state.stream is StreamState.REDIRECTED
    return isinstance(message, Generic) or (redirects and message.service_id not in (None, service_id))
