"""The way of nearly every message through the watchlist: an update, from its stream's id to its handles' queue."""

from collections.abc import Callable, Iterable
from typing import Any

from omm.consumer.events import Event, Handle
from omm.dictionary import Dictionary
from omm.model.messages import Message, Request, Update


class Audience:
    """The part of a stream that an update needs."""

    __slots__ = ("dictionary", "listeners", "request")

    def __init__(self, request: Request) -> None:
        self.request = request  # the item's key and quality of service
        self.dictionary: Dictionary | None = None  # to name its fields by, if not the one that they come with
        self.listeners: dict[Handle, None] = {}  # those that get updates


class Router:
    """Queues the updates that every handle takes as they are, and gives any other message to `otherwise`."""

    __slots__ = ("_emit", "_otherwise", "_streams", "remote")

    def __init__(
        self, streams: dict[int, Any], emit: Callable[[Event], None], otherwise: Callable[[Message], None]
    ) -> None:
        self.remote = False  # Messages come off a wire, so nobody shares them.
        self._streams = streams
        self._emit = emit
        self._otherwise = otherwise

    def receive(self, messages: Iterable[Message]) -> bool:
        """Return whether any went to `otherwise`."""
        unusual = False
        for message in messages:
            if type(message) is not Update or not self.pass_on(message):
                self._otherwise(message)
                unusual = True
        return unusual

    def pass_on(self, update: Update) -> bool:
        """Queue it for every listener and return True, or else do nothing."""
        stream: Audience | None = self._streams.get(update.stream_id)
        if stream is None or stream.dictionary is not None:
            return False
        for handle in stream.listeners:
            if not handle._plain:
                return False
        if update.service is None:  # A provider need not repeat the key.
            if not self.remote:
                return False
            key = stream.request
            update.service = key.service
            if not update.name:
                update.name = key.name
        emit = self._emit
        for handle in stream.listeners:
            event = Event.__new__(Event)
            event.handle = handle
            event.closure = handle._closure
            event.message = update
            emit(event)
        return True
