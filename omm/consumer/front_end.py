"""The calls that the blocking and the asyncio consumer have in common."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from types import EllipsisType
from typing import Any, Protocol

from omm.consumer.session import Session
from omm.consumer.snapshots import item_names
from omm.consumer.watchlist import Callback, Event, Handle
from omm.dictionary import Dictionary
from omm.domains import Login, MirroringMode, Service, SetDefinitions
from omm.errors import UsageError
from omm.model import Container, Generic, Post, Request, replaced


class Client(Protocol):
    def process_event(self, event: Event, /) -> object: ...


class FrontEnd(ABC):
    @cached_property
    def session(self) -> Session:
        """A front end sets this when it opens. It is for omm's own layers, and is not part of the API."""
        raise UsageError("the consumer is not open: use `async with`, or await its open()")

    @abstractmethod
    def dispatch(self, timeout: float | None = 0.0) -> object: ...

    @property
    def live(self) -> bool:
        """False for a capture, which moves only while it is dispatched."""
        return self.session.live

    @property
    def services(self) -> dict[str, Service]:
        """The source directory as it stands, by service name."""
        return dict(self.session.directory.services)

    @property
    def login(self) -> Login:
        """What the provider said when it last accepted the login."""
        return self.session.login

    @property
    def dictionary(self) -> Dictionary:
        """The dictionary of the standard fields."""
        return self.session.dictionaries.standard

    @property
    def dictionaries(self) -> dict[int, Dictionary]:
        """Every dictionary, by its id. The standard fields are under 1."""
        return dict(self.session.dictionaries.by_id)

    @property
    def set_definitions(self) -> dict[str, SetDefinitions]:
        """The provider's global set definitions, by name."""
        return dict(self.session.dictionaries.sets)

    @property
    def finished(self) -> bool:
        """True once the consumer is closed, or its capture or its login has ended and all events are delivered."""
        return self.session.finished

    def progress(self) -> tuple[int, int | None] | None:
        """For a capture, the bytes that have been read, and the bytes in all if that is known. Otherwise `None`."""
        return self.session.channel.progress()

    def stats(self) -> dict[str, Any]:
        """Counters of the queue and of the source, as plain values. [Dispatch](dispatch.md) lists the keys."""
        return self.session.stats()

    def register_client(self, request: Request, client: Callback | Client, closure: object = None) -> Handle:
        """Open a stream, and return its handle.

        `client` is a function of one `Event`, or an object with `process_event(event)`. Each event has the
        `closure`. Raises `UsageError` if the consumer is closed, an item has no name, or the service is left
        out and several offer the domain.
        """
        return self.session.register(_copy(request), self._callback(client), closure)

    def register_batch(
        self, request: Request, names: Iterable[str], client: Callback | Client, closure: object = None
    ) -> list[Handle]:
        """Open a stream like `request` for each name, and return their handles in order.

        They go in one message where the provider allows it. If one request is wrong, none is opened.
        """
        template = _copy(request)
        requests = [replaced(template, name=name) for name in item_names(names)]
        return self.session.register_all(requests, self._callback(client), closure)

    def _callback(self, client: Callback | Client) -> Callback:
        callback = getattr(client, "process_event", client)
        if not callable(callback):
            raise UsageError("the client must be callable, or have a process_event method")
        if inspect.iscoroutinefunction(callback) and not inspect.iscoroutinefunction(self.dispatch):
            raise UsageError("a coroutine function needs omm.AsyncConsumer")
        return callback

    def reissue_client(
        self,
        handle: Handle | Iterable[Handle],
        *,
        pause: bool | None = None,
        refresh: bool | None = None,
        view: Sequence[int | str] | EllipsisType | None = ...,
        priority: int | tuple[int, int] | None = None,
        filter: int | None = None,
    ) -> None:
        """[Change the request](requests.md) of a handle, or of a list of them. `view=None` is every field.

        It asks for a refresh if `refresh` is true, if no keyword is given, or if the handle resumes or changes
        its view. It does nothing on a stream that has ended, and raises `UsageError` on an unregistered handle.
        """
        given = {"pause": pause, "priority": priority, "filter": filter}
        changes: dict[str, object] = {name: value for name, value in given.items() if value is not None}
        if view is not ...:
            changes["view"] = Request(view=view).view
        self.session.reissue(_handles(handle), changes, not changes if refresh is None else refresh)

    def unregister_client(self, handle: Handle | Iterable[Handle]) -> None:
        """Close a handle, or a list of them. It may be repeated.

        No callback for the handle begins afterwards. If one is running on another thread, this waits up to a
        second for it.
        """
        self.session.unregister(*_handles(handle))

    def pause_all(self) -> None:
        """Pause every item that is registered now. A reissue of a login handle with `pause=True` does the same."""
        self.session.supervisor.perform(lambda engine: engine.pause_all(True))

    def resume_all(self) -> None:
        """Resume every item, however it was paused. Each gets a refresh."""
        self.session.supervisor.perform(lambda engine: engine.pause_all(False))

    def submit(self, handle: Handle, message: Post | Generic) -> int | None:
        """Send a [`Post` or a `Generic`](requests.md) on the handle's stream.

        It returns a post's id, which it chooses if the post has `ack` and no id of its own.
        """
        if not isinstance(message, Post | Generic):
            raise UsageError(f"submit takes an omm.Post or an omm.Generic, not a {type(message).__name__}")
        if not isinstance(message.payload, Container | bytes | str | None):
            raise UsageError(f"a payload is a container, such as omm.FieldList, not {message.payload!r:.80}")
        return self.session.submit(handle, message)

    def renew_token(self, token: str) -> None:
        """Give the provider a new token on the open login. Items go on, and any later login uses the token."""
        if not isinstance(token, str) or not token:
            raise UsageError("a token is a str that is not empty")
        self.session.supervisor.perform(lambda engine: engine.renew_token(token))

    def set_standby(self, standby: bool) -> None:
        """Put the provider on warm standby, where its items are Suspect, or make it active again."""
        self.session.supervisor.perform(lambda engine: engine.set_standby(bool(standby)))

    def set_mirroring(self, service: str, mode: MirroringMode | int | str) -> None:
        """Tell the provider how this consumer uses a service, now and whenever the service comes back."""
        if service not in self.services:
            raise UsageError(f"there is no service {service!r}; the services are {', '.join(self.services)}")
        parsed = MirroringMode.parse(mode)
        self.session.supervisor.perform(lambda engine: engine.directory.set_mirroring(service, parsed))


def _copy(request: Request) -> Request:
    if not isinstance(request, Request):
        name = request if isinstance(request, str) else "EUR="
        raise UsageError(f"a stream is opened by an omm.Request, such as omm.Request({name!r})")
    copy = replaced(request)
    copy.__attrs_post_init__()  # The request may have been changed since it was made, so it is checked again.
    return copy


def _handles(handles: Handle | Iterable[Handle]) -> list[Handle]:
    return list(handles) if isinstance(handles, Iterable) and not isinstance(handles, str) else [handles]
