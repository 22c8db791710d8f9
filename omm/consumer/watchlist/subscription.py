"""A subscription, the handle by which the application knows it, and the events that come on it."""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import Any

import attrs

from omm.domains import symbol_list
from omm.model import Domain, Message, Refresh, Request, Status, View, domain_name, replaced
from omm.primitives import State

Callback = Callable[["Event"], object]
Changes = Mapping[str, Any]  # These are new values for members of a request, by name.


class Handle:
    """One registration, from `register_client`. It is hashable, and equals only itself."""

    __slots__ = ("subscription",)

    def __init__(self, subscription: "Subscription") -> None:
        self.subscription = subscription
        """The consumer's own record of the registration. It is not part of the API."""

    @property
    def request(self) -> Request:
        """A copy of the request that was registered, with the changes of any reissue."""
        return self.subscription.request

    @property
    def active(self) -> bool:
        """False once it is unregistered, and from the callback of its last event: a close, or a snapshot's end."""
        return self.subscription.registered and not self.subscription.ended

    def __repr__(self) -> str:
        request = self.request
        # A login's name can be a token.
        name = "" if request.name is None or request.domain == Domain.LOGIN else f" {request.name!r}"
        return f"<Handle {domain_name(request.domain)}{name}>"


@attrs.define
class Event:
    """What a client receives.

    Attributes:
        handle: The registration that the message is for.
        closure: The object that was given when the handle was registered.
        message: The message. Handles share it, so treat it as read-only.
    """

    handle: Handle
    closure: Any
    message: Message


class SubscriptionState(Enum):
    """A subscription goes through these in order, and may skip any."""

    OPEN = auto()  # The engine may still make events for it.
    ENDING = auto()  # Its last event is in the queue.
    ENDED = auto()  # Its last event has been dispatched, or the consumer is closed.
    UNREGISTERED = auto()


@attrs.define(eq=False, repr=False)
class Subscription:
    """One interest in an item, the login or the directory. It outlives the streams and engines that serve it."""

    request: Request
    callback: Callback | None = None  # The engine's own subscriptions have none.
    closure: object = None
    owner: object = None  # This tells the subscriptions of different consumers apart.
    parent: "Subscription | None" = None  # This is the symbol list that opened it.
    # The engine gives each message to the observer, whether or not the application has dispatched it.
    observer: Callable[[Message], None] | None = None
    state: SubscriptionState = SubscriptionState.OPEN
    screened: bool = False  # Its callback has failed, so `FailedCallbacks` sees each of its events.
    last_event: Event | None = None
    view: View | None = None
    # For a symbol list with `data_streams`, these are the request for its items, and those items by name.
    template: Request | None = None
    children: "dict[str, Subscription] | None" = None
    implied_service: str | None = None  # The engine chooses one for a request that names no service.
    told: State | None = None  # Its latest status had this state, so that is not told again.
    unproved: bool = False  # Its image may have taken in data that was Suspect.
    home: str | None = None  # This service gave its last refresh, and has not refused it since.
    tried: tuple[str, ...] = ()  # These services have failed it since its last refresh or back-off.
    failures: int = 0
    redirects: int = 0
    _rewritten: Request | None = None
    handle: Handle = attrs.Factory(Handle, takes_self=True)

    @property
    def open(self) -> bool:
        return self.state is SubscriptionState.OPEN

    @property
    def ended(self) -> bool:
        return self.state is SubscriptionState.ENDED

    @property
    def registered(self) -> bool:
        """An item that a symbol list opened is unregistered with that list."""
        return self.state is not SubscriptionState.UNREGISTERED and (
            self.parent is None or self.parent.registered
        )

    @property
    def internal(self) -> bool:
        """Whether the engine opened it for its own use, as it does for a dictionary."""
        return self.owner is None

    @property
    def paused(self) -> bool:
        return self.request.pause and self.request.streaming

    @property
    def target(self) -> Request:
        """What to ask a provider for. A redirect or `data_streams` makes that differ from `request`."""
        return self.request if self._rewritten is None else self._rewritten

    @property
    def placed_target(self) -> Request:
        """The target with any implied service filled in. Keeping it would cost each item another request."""
        service = self.implied_service
        return self.target if service is None else replaced(self.target, service=service)

    def status(self, state: State, service: str | None = None) -> Status:
        """A status of the consumer's own making."""
        target = self.target
        name = None if target.domain == Domain.LOGIN else target.name
        service = service or self.implied_service or target.service
        return Status(name, domain=target.domain, service=service, state=state)

    def event(self, message: Message) -> Event:
        return Event(self.handle, self.closure, message)

    # Lifecycle

    def end_with(self, event: Event) -> None:
        if self.state is SubscriptionState.OPEN:
            self.state, self.last_event = SubscriptionState.ENDING, event

    def end(self) -> None:
        if self.state is not SubscriptionState.UNREGISTERED:
            self.state, self.last_event = SubscriptionState.ENDED, None

    def unregister(self) -> None:
        self.state = SubscriptionState.UNREGISTERED
        self.callback = self.observer = self.last_event = None

    # What it asks for

    def change(self, request: Request, view: View | None) -> None:
        if self._rewritten is not None:
            self._rewritten = replaced(self._rewritten, filter=request.filter)
        self.request, self.view = request, view

    def open_items_like(self, template: Request) -> None:
        """The consumer opens a symbol list's items itself, so the provider is asked for the list alone."""
        self.template, self.children = template, {}
        self._rewritten = symbol_list.list_only(self.request)

    # What has happened to it

    def note_refresh(self, service: str, part: Refresh) -> None:
        self.told, self.home = None, service
        self.unproved = not part.state.ok or (self.unproved and not part.clear_cache)
        if part.complete and part.state.ok:
            self.failures, self.redirects, self.tried = 0, 0, ()

    def note_back_off(self, service: str) -> None:
        """Every service has failed it. After the back-off, it prefers any other to the one that failed last."""
        self.failures += 1
        self.tried = (service,)

    def redirect(self, changes: Changes) -> None:
        self._rewritten = attrs.evolve(self.placed_target, **changes)
        self.implied_service = self.home = None
        self.redirects += 1
