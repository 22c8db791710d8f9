"""The steady-state path through the watchlist: an update goes from its stream's id to the queue."""

from collections.abc import Iterable, Iterator, Mapping

from omm.consumer.watchlist.notifier import Notifier
from omm.consumer.watchlist.stream import Stream
from omm.model import (
    Generic,
    Message,
    Refresh,
    Status,
    StreamState,
    Update,
    narrowed,
    rebound,
    replaced,
    says_nothing,
)


class Router:
    def __init__(self, streams: Mapping[int, Stream], notifier: Notifier, owns_messages: bool) -> None:
        """With `owns_messages`, nobody else has the messages, so the router may change them in place."""
        self._streams = streams
        self._notifier = notifier
        self._owns_messages = owns_messages

    def route(self, messages: Iterable[Message]) -> Iterator[tuple[Stream | None, Message]]:
        """Queue the updates of open streams. Yield each other message, with its stream if it has one.

        A message is taken from `messages` only when the one before it has been dealt with.
        """
        notifier = self._notifier
        for message in messages:
            stream = self._streams.get(message.stream_id)
            if stream is not None and message.service is None:
                message = self._with_key(message, stream)
            if stream is not None and isinstance(message, Update):
                self.fan_out(stream, message)
            else:
                yield stream, message
            if notifier.deferred:
                notifier.run_deferred()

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
        if not self._owns_messages:
            message = replaced(message)
        message.name, message.service = message.name or key.name, key.service
        return message


def _has_its_own_key(message: Message, service_id: int | None) -> bool:
    """A generic message's name is its own, and a redirect may name another service."""
    state = message.state if isinstance(message, Refresh | Status) else None
    redirects = state is not None and state.stream is StreamState.REDIRECTED
    return isinstance(message, Generic) or (redirects and message.service_id not in (None, service_id))
