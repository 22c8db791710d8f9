"""The method `Item.update`."""

from typing import Protocol

from omm.model import Payload
from omm.provider.stream import Streams


class Watched(Protocol):
    streams: Streams


def update(self: Watched, payload: Payload, update_type: int) -> None:
    """Send a change to every stream that is flowing."""
    for stream in list(self.streams):
        if stream.flowing:
            stream.update(payload, update_type)
