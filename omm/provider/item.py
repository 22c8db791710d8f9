"""An item, and the streams that are open on it."""

from collections.abc import Callable, Iterator
from typing import Any

import attrs

from omm.model.containers import Map
from omm.model.messages import Message, Refresh, Request, Status, Update
from omm.model.primitives import Qos
from omm.model.state import OK, State, StreamState, suspect

PART_SIZE = 500  # map entries in one part of a refresh
_QOS = Qos()


class Stream:
    """One open request. `holder` is the list that it is in: its item's streams, or those that wait for one."""

    __slots__ = ("has_image", "holder", "on_end", "request", "send", "wants_refresh")

    def __init__(
        self, request: Request, send: Callable[[Message], None], on_end: Callable[[int], Any]
    ) -> None:
        self.request = request
        self.send = send
        self.on_end = on_end
        self.holder: list[Stream] | None = None
        self.has_image = False
        self.wants_refresh = True

    def move_to(self, holder: "list[Stream] | None") -> None:
        if self.holder is not None:
            self.holder.remove(self)
        self.holder = holder
        if holder is not None:
            holder.append(self)

    def end(self) -> None:
        self.move_to(None)
        self.on_end(self.request.stream_id)

    def status(self, state: State) -> None:
        self.send(Status(state=state, **self._key()))
        if state.closed:
            self.end()

    def refresh(self, parts: list[Any], state: State, qos: Qos | None = None) -> None:
        if not self.request.streaming:
            state = attrs.evolve(state, stream=StreamState.NON_STREAMING)
        for number, part in enumerate(parts):
            message = Refresh(
                payload=part,
                state=state,
                solicited=self.wants_refresh,
                clear_cache=number == 0,
                complete=number == len(parts) - 1,
                part_number=number if len(parts) > 1 else None,
                qos=qos,
                **self._key(),
            )
            self.send(message)
        self.has_image, self.wants_refresh = True, False
        if not self.request.streaming:
            self.end()

    def update(self, payload: Any, update_type: int) -> None:
        request = self.request
        self.send(
            Update(
                request.name,
                domain=request.domain,
                service=request.service,
                stream_id=request.stream_id,
                payload=payload,
                update_type=update_type,
            )
        )

    def _key(self) -> dict[str, Any]:
        names = "name", "domain", "service", "filter", "stream_id"
        return {name: getattr(self.request, name) for name in names}


class Item:
    """What a service offers under one name in one domain.

    The publisher keeps the data, and `image` makes a payload of it when a refresh is due. So an item with no
    `streams` costs nothing, and the publisher need not build its updates.
    """

    __slots__ = ("_image", "has_image", "state", "streams")

    def __init__(self, image: Callable[[], Any], waiting: str) -> None:
        self.state = suspect(waiting)
        self.streams: list[Stream] = []
        self._image = image
        self.has_image = False

    def serve(self, stream: Stream) -> None:
        """Answer a request, first or repeated."""
        stream.move_to(self.streams)
        if not self.has_image:
            stream.status(self.state)
        elif stream.wants_refresh:
            stream.refresh(_parts(self._image()), self.state, _QOS)

    def refresh(self, state: State = OK) -> None:
        """Send every stream the whole image."""
        self.state, self.has_image = state, True
        if self.streams:
            parts = _parts(self._image())
            for stream in self.streams.copy():
                stream.refresh(parts, state, _QOS)

    def update(self, payload: Any, update_type: int) -> None:
        for stream in self.streams:
            if stream.has_image and not stream.request.pause:
                stream.update(payload, update_type)

    def set_state(self, state: State) -> None:
        if state != self.state:
            self.state = state
            for stream in self.streams.copy():
                stream.status(state)


def _parts(image: Any) -> list[Any]:
    if not isinstance(image, Map) or len(image) <= PART_SIZE:
        return [image]
    return list(_slices(image))


def _slices(image: Map) -> Iterator[Map]:
    yield attrs.evolve(image, entries=image.entries[:PART_SIZE], total_count_hint=len(image))
    for start in range(PART_SIZE, len(image), PART_SIZE):
        yield Map(image.entries[start : start + PART_SIZE], None, image.key_type)
