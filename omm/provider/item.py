"""An item, and the streams that are open on it."""

from collections.abc import Callable, Sequence

import attrs

from omm.model import Map, Payload
from omm.primitives import OK, State, StreamState, suspect
from omm.provider._kernels import offer, update
from omm.provider.stream import Stream, Streams

PART_SIZE = 500  # One part of a refresh has at most this many map entries.


class Item:
    """What a service offers under one name in one domain.

    The publisher keeps the data, and `image()` makes a payload of it when a refresh is due. So the publisher need
    not build updates for an item whose `streams` are empty. Until its first `refresh`, the item's `state` is
    Suspect with the text `waiting`, and `has_image` is false.
    """

    __slots__ = ("_image", "group", "has_image", "part_size", "permission_data", "state", "streams")

    def __init__(self, image: Callable[[], Payload], waiting: str) -> None:
        self.state = suspect(waiting)
        self.streams: Streams = {}
        self.has_image = False
        self.group = b""
        self.permission_data: bytes | None = None
        self.part_size = PART_SIZE
        self._image = image

    def serve(self, stream: Stream) -> None:
        stream.move_to(self.streams)
        if not self.has_image or self.state.closed:
            stream.status(self.state)
        elif stream.needs_refresh:
            self.send_image(stream)

    def send_image(self, stream: Stream) -> None:
        """Send one stream the whole image."""
        stream.refresh(parts_of(self._image(), self.part_size), self.state, self.group, self.permission_data)

    def refresh(self, state: State = OK) -> None:
        """Send every stream the whole image, with this state."""
        self.state, self.has_image = state, True
        if self.streams:
            parts = parts_of(self._image(), self.part_size)
            for stream in list(self.streams):
                stream.refresh(parts, state, self.group, self.permission_data)

    update = update
    offer = offer

    def set_state(self, state: State) -> None:
        """Tell every stream of a new state. A stream that is owed a refresh gets the state in that."""
        if state.ok and not self.has_image:
            state = suspect("Waiting for the item's whole image")
        if state == self.state:
            return
        self.state = state
        for stream in list(self.streams):
            if self.has_image and state.stream is StreamState.NON_STREAMING:
                self.send_image(stream)  # Only a refresh can end a stream in that state.
            elif self.has_image and stream.needs_refresh:
                self.serve(stream)
            else:
                stream.status(state)


def parts_of(image: Payload, size: int = PART_SIZE) -> Sequence[Payload]:
    """Return the payloads of a refresh. Only a map is ever split."""
    if not isinstance(image, Map) or len(image) <= size:
        return [image]
    later = [
        Map(image.entries[at : at + size], None, image.key_type, None, image.key_field_id)
        for at in range(size, len(image), size)
    ]
    return [attrs.evolve(image, entries=image.entries[:size], total_count_hint=len(image)), *later]
