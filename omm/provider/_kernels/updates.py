"""The methods `Item.update` and `Item.offer`."""

from collections.abc import Sequence
from typing import Protocol

from omm.domains.level_changes import LevelChange
from omm.model import Payload
from omm.provider.stream import Streams


class Watched(Protocol):
    streams: Streams


def update(self: Watched, payload: Payload, update_type: int) -> None:
    """Send a change to every stream that is flowing."""
    for stream in list(self.streams):
        if stream.flowing:
            stream.update(payload, update_type)


def offer(self: Watched, changes: Sequence[LevelChange], time: int) -> bool:
    """Tell whether the only stream's `taker` took a book's changes, with no update. This is not part of the API."""
    if len(self.streams) != 1:
        return False
    (stream,) = self.streams
    return stream.taker is not None and stream.flowing and stream.taker(changes, time)
