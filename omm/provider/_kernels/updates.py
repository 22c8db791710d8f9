"""The methods `Item.update` and `Item.offer`."""

from collections.abc import Sequence
from typing import Protocol

from omm.domains.level_changes import LevelChange
from omm.model import Payload
from omm.provider.stream import Flow, Streams

_FLOWING = Flow.FLOWING


class Watched(Protocol):
    streams: Streams


def update(self: Watched, payload: Payload, update_type: int) -> None:
    """Send a change to every stream that is flowing."""
    for stream in list(self.streams):
        if stream.flow is _FLOWING:
            stream.update(payload, update_type)


def offer(self: Watched, changes: Sequence[LevelChange], time: int) -> bool:
    """Tell whether the only stream's `taker` took a book's changes, with no update. This is not part of the API."""
    for stream in self.streams:
        taker = stream.taker
        return taker is not None and len(self.streams) == 1 and stream.flowing and taker(changes, time)
    return False
