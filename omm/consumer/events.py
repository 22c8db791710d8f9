"""Handles, and the events that come on them."""

from collections.abc import Callable
from typing import Any, Protocol

import attrs

from omm.model.messages import Domain, Message, Request, Status, domain_name, replaced
from omm.model.slots import EventSlots, HandleSlots
from omm.model.state import State


class Client(Protocol):
    def process_event(self, event: "Event", /) -> object: ...


Callback = Callable[["Event"], object]


class Handle(HandleSlots):
    """One registration. It equals only itself, and can be a dictionary key."""

    __slots__ = (
        "_aim",
        "_direct",
        "_failures",
        "_follower",
        "_home",
        "_open",
        "_owner",
        "_paused",
        "_pinned",
        "_recovery",
        "_redirects",
        "_request",
        "_stream",
        "_told",
        "_tried",
        "_unproved",
        "_view",
    )

    def __init__(
        self, request: Request, callback: Callback, closure: Any = None, direct: bool = False
    ) -> None:
        self._request = request
        self._aim = request  # after any redirect
        self._pinned: str | None = None  # the service that was chosen for it, if that names none
        self._callback: Callback | None = callback  # None once unregistered
        self._closure = closure
        self._direct = direct  # The library's own handles are called by the engine, not through the queue.
        self._follower: Any = None  # of a symbol list, what opens its items
        self._parent: Handle | None = None  # the symbol list that opened it
        self._plain = not direct  # Its updates go to the queue as they are.
        self._owner: object = None
        self._open = True  # The engine may still make events for it.
        self._last: Event | None = None  # the event that ends it
        self._ended = False  # That event has been dispatched.
        self._stream: Any = None
        self._recovery: Any = None  # once its callback has failed
        self._view: frozenset[int | str] | None = None
        self._paused = request.pause and request.streaming
        self._unproved = False  # Its image may have taken in data that was Suspect.
        self._told: State | None = None  # the latest status, until a refresh comes
        self._tried: tuple[str, ...] = ()  # the services that have failed it since its last refresh or rest
        self._home: str | None = None  # the service of its last refresh, unless that has refused it since
        self._failures = self._redirects = 0

    @property
    def request(self) -> Request:
        return self._request

    @property
    def active(self) -> bool:
        """False once it is unregistered, or from its last event: a close, or the end of a snapshot."""
        return self._registered and not self._ended

    @property
    def _target(self) -> Request:
        """Its aim with the service filled in. To keep this would cost each item another request."""
        return self._aim if self._pinned is None else replaced(self._aim, service=self._pinned)

    @property
    def _registered(self) -> bool:
        return self._callback is not None and (self._parent is None or self._parent._callback is not None)

    def _status(self, state: State) -> Status:
        aim = self._aim
        service = self._stream.service if self._stream is not None else self._pinned or aim.service
        name = None if aim.domain == Domain.LOGIN else aim.name
        return Status(name, domain=aim.domain, service=service, state=state)

    def __repr__(self) -> str:
        name = "" if self._request.name is None or self._request.domain == 1 else f" {self._request.name!r}"
        return f"<Handle {domain_name(self._request.domain)}{name}>"


@attrs.define
class Event(EventSlots):
    """A message for one handle, with the closure that was given when it was registered."""

    handle: Handle
    closure: Any
    message: Message
