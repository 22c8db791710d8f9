"""An item, and the streams that are open on it."""

from collections.abc import Callable
from typing import Any

import attrs

from omm.model.containers import Map
from omm.model.state import OK, State, StreamState, suspect
from omm.provider.stream import Stream

PART_SIZE = 500  # map entries in one part of a refresh


class Item:
    """What a service offers under one name in one domain.

    The publisher keeps the data, and `image` makes a payload of it when a refresh is due. So an item with no
    `streams` costs nothing, and the publisher need not build its updates.
    """

    __slots__ = ("_image", "group", "has_image", "part_size", "permission_data", "state", "streams")

    def __init__(self, image: Callable[[], Any], waiting: str) -> None:
        self.state = suspect(waiting)
        self.streams: list[Stream] = []
        self._image = image
        self.has_image = False
        self.group = b""
        self.permission_data: bytes | None = None
        self.part_size = PART_SIZE

    def serve(self, stream: Stream) -> None:
        """Answer a request, first or repeated."""
        stream.move_to(self.streams)
        if not self.has_image or self.state.closed:
            stream.status(self.state)
        elif stream.wants_refresh or stream.is_stale:
            self.send_image(stream)

    def send_image(self, stream: Stream) -> None:
        stream.refresh(parts_of(self._image(), self.part_size), self.state, self.group, self.permission_data)

    def refresh(self, state: State = OK) -> None:
        """Send every stream the whole image."""
        self.state, self.has_image = state, True
        if self.streams:
            parts = parts_of(self._image(), self.part_size)
            for stream in self.streams.copy():
                stream.refresh(parts, state, self.group, self.permission_data)

    def update(self, payload: Any, update_type: int) -> None:
        for stream in self.streams:
            if stream.flowing:
                stream.update(payload, update_type)

    def set_state(self, state: State) -> None:
        if state != self.state:
            self.state = state
            for stream in self.streams.copy():
                if self.has_image and state.stream is StreamState.NON_STREAMING:
                    self.send_image(stream)  # Only a refresh ends a stream that way.
                elif self.has_image and (stream.wants_refresh or stream.is_stale):
                    self.serve(stream)
                else:
                    stream.status(state)


def parts_of(image: Any, size: int = PART_SIZE) -> list[Any]:
    """The payloads of a refresh."""
    if not isinstance(image, Map) or len(image) <= size:
        return [image]
    later = [
        Map(image.entries[at : at + size], None, image.key_type, None, image.key_field_id)
        for at in range(size, len(image), size)
    ]
    return [attrs.evolve(image, entries=image.entries[:size], total_count_hint=len(image)), *later]
