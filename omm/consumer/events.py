"""Handles, and the events that come on them."""

from collections.abc import Callable
from typing import Any, Protocol

import attrs

from omm.model.messages import Message, Request


class Client(Protocol):
    def process_event(self, event: "Event", /) -> object: ...


Callback = Callable[["Event"], object]


class Handle:
    """One registration. It equals only itself, and can be a dictionary key."""

    __slots__ = ("_callback", "_closure", "_direct", "_paused", "_request", "_stream", "_wants_refresh")

    def __init__(
        self, request: Request, callback: Callback, closure: Any = None, direct: bool = False
    ) -> None:
        self._request = request
        self._callback: Callback | None = callback  # None once unregistered
        self._closure = closure
        self._direct = direct  # The library's own handles are called at once, and not through the queue.
        self._paused = request.pause
        self._wants_refresh = True
        self._stream: Any = None

    @property
    def request(self) -> Request:
        return self._request

    @property
    def active(self) -> bool:
        """False once it is unregistered, its stream is closed, or its snapshot is complete."""
        return self._stream is not None

    def __repr__(self) -> str:
        name = "" if self._request.name is None or self._request.domain == 1 else f" {self._request.name!r}"
        return f"<Handle {self._request.domain}{name}>"


@attrs.define
class Event:
    """A message for one handle, with the closure that was given when it was registered."""

    handle: Handle
    closure: Any
    message: Message
