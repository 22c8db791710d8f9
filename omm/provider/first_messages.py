"""What a new item publishes before a consumer has had the chance to ask for it."""

from omm.model import Message, Refresh, Request, Status, Update
from omm.provider.item import Item
from omm.provider.stream import Stream, Terms


class FirstMessages:
    """A stream that stands in for the consumer, from the moment that the item is offered."""

    def __init__(self, item: Item, request: Request) -> None:
        self._item = item
        self._messages: list[Message] = []
        self._stream = Stream(request, Terms(), self._messages.append)
        item.serve(self._stream)

    def serve(self, stream: Stream) -> None:
        """Open the stream as if it had been requested at that moment."""
        stream.move_to(self._item.streams)
        for message in self._messages:
            if isinstance(message, Refresh):
                stream.refresh([message.payload], message.state, message.group_id)
            elif isinstance(message, Status) and message.state is not None:
                stream.status(message.state)
            elif isinstance(message, Update) and stream.flowing:
                stream.update(message.payload, message.update_type)

    def close(self) -> None:
        self._stream.end()
