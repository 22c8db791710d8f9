"""The calls that the blocking and the asyncio consumer have in common."""

import time
import weakref
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from types import EllipsisType
from typing import Any

import attrs

from omm.channels import Source, open_channel
from omm.consumer.errands import Errand, Snapshots
from omm.consumer.events import Callback, Client, Handle
from omm.consumer.session import Session
from omm.consumer.settings import Settings
from omm.dictionary import Dictionary
from omm.domains.directory import MirroringMode, Service
from omm.domains.login import Login
from omm.domains.set_definitions import SetDefinitions
from omm.errors import UsageError
from omm.model.containers import Container
from omm.model.messages import Generic, Post, Request, replaced

BATCH = 1000  # the most events that one dispatch delivers
SLICE = 0.02  # and on a live source, the seconds after which it delivers no more


class FrontEnd:
    def __init__(self, source: Source, **options: Any) -> None:
        own = {name: options.pop(name) for name in attrs.fields_dict(Settings) if name in options}
        self._settings = Settings(**own)
        self._fetches_tokens = callable(self._settings.token)
        self._source = source
        self._options = options
        self._opened: Session | None = None

    def _new_session(self, wanted: Callable[[], bool] = lambda: True) -> Session:
        reopen = partial(open_channel, self._source, self._options)
        session = Session(reopen(), self._settings, reopen=reopen)
        session.start(wanted)
        return session

    def _keep(self, session: Session) -> None:
        # The finalizer holds the callbacks, which often hold this consumer, so it must not outlive the closing.
        session.on_close = weakref.finalize(self, session.abandon).detach
        self._opened, self._settings = session, session.engine.context.settings

    @property
    def _session(self) -> Session:
        if self._opened is None:
            raise UsageError("the consumer is not open: use `async with`, or await its open()")
        return self._opened

    @property
    def session(self) -> Session:
        """The session behind this consumer. It is for omm's own layers, and is not part of the API."""
        return self._session

    @property
    def live(self) -> bool:
        """False for a capture, which moves only while it is dispatched."""
        return self._session.live

    def progress(self) -> tuple[int, int | None] | None:
        """For a capture, the bytes that have been read and the bytes in all, if that is known. Otherwise `None`."""
        return self._session.channel.progress()

    @property
    def services(self) -> dict[str, Service]:
        """The source directory as it stands, by service name."""
        return dict(self._session.directory.services)

    @property
    def login(self) -> Login:
        """What the provider said when it last accepted the login."""
        return self._session.engine.context.login

    @property
    def dictionary(self) -> Dictionary:
        return self._session.engine.context.dictionary

    @property
    def dictionaries(self) -> dict[int, Dictionary]:
        """By dictionary id. The standard fields are under 1."""
        return dict(self._session.engine.context.dictionaries)

    @property
    def set_definitions(self) -> dict[str, SetDefinitions]:
        """The provider's global set definitions, by name."""
        return dict(self._session.engine.dictionaries.set_definitions)

    @property
    def finished(self) -> bool:
        """The consumer is closed, or its capture or its login has ended and every event has been dispatched."""
        return self._session.finished

    def register_client(self, request: Request, client: Callback | Client, closure: Any = None) -> Handle:
        """Open a stream. `client` is a function of one event, or an object with `process_event`."""
        return self._session.register(_copy(request), self._callback(client), closure)

    def register_batch(
        self, request: Request, names: Iterable[str], client: Callback | Client, closure: Any = None
    ) -> list[Handle]:
        """Open a stream like `request` for each name, in one message where the provider allows it."""
        template = _copy(request)
        requests = [replaced(template, name=name) for name in _names(names)]
        return self._session.register_all(requests, self._callback(client), closure)

    def _callback(self, client: Callback | Client) -> Callback:
        callback = getattr(client, "process_event", client)
        if not callable(callback):
            raise UsageError("the client must be callable, or have a process_event method")
        self._check_callback(callback)
        return callback

    def _check_callback(self, callback: Callback) -> None:
        """Raise if this front end cannot call it."""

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
        """Change one handle's request or several, or with no keywords get a new refresh.

        A handle that resumes or changes its view always gets a refresh. `view=None` is every field.
        """
        given = {"pause": pause, "priority": priority, "filter": filter}
        changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
        if view is not ...:
            changes["view"] = Request(view=view).view
        self._session.reissue(_handles(handle), changes, not changes if refresh is None else refresh)

    def unregister_client(self, handle: Handle | Iterable[Handle]) -> None:
        """Close one handle or several. No callback for them begins after this returns. It may be repeated."""
        self._session.unregister(*_handles(handle))

    def pause_all(self) -> None:
        """Pause every item that is registered now."""
        self._session.pause_all(True)

    def resume_all(self) -> None:
        """Resume every item, however it was paused. Each gets a refresh."""
        self._session.pause_all(False)

    def submit(self, handle: Handle, message: Post | Generic) -> int | None:
        """Send a post or a generic message on the handle's stream. Return a post's id, if it has one."""
        if not isinstance(message, Post | Generic):
            raise UsageError(f"submit takes an omm.Post or an omm.Generic, not a {type(message).__name__}")
        if not isinstance(message.payload, Container | bytes | str | None):
            raise UsageError(f"a payload is a container, such as omm.FieldList, not {message.payload!r:.80}")
        self._session.check([handle])
        return self._session.perform(lambda engine: engine.submit(handle, message))

    def renew_token(self, token: str) -> None:
        """Give the provider a new token on the open login. Items go on, and any later login uses it."""
        if not isinstance(token, str) or not token:
            raise UsageError("a token is a str that is not empty")
        # A token function gives a new engine a token of its own.
        self._session.perform(
            lambda engine: engine.renew_token(token), None if self._fetches_tokens else "token"
        )

    def set_standby(self, standby: bool) -> None:
        """Put the provider on warm standby, where its items are Suspect, or make it active again."""
        self._session.perform(lambda engine: engine.set_standby(bool(standby)))

    def set_mirroring(self, service: str, mode: MirroringMode | int | str) -> None:
        """Tell the provider how this consumer uses a service, now and whenever the service comes back."""
        if service not in self.services:
            raise UsageError(f"there is no service {service!r}; the services are {', '.join(self.services)}")
        parsed = MirroringMode.parse(mode)
        self._session.perform(
            lambda engine: engine.directory.set_mirroring(service, parsed), ("mode", service)
        )

    def _snapshots(self, names: Iterable[str], keywords: dict[str, Any]) -> Snapshots:
        return Snapshots(self._session, Request(**keywords), _names(names))

    def _patience(self, timeout: float | None) -> Callable[[Errand], int | None]:
        """What gives an errand's deadline. A capture is waited for to its end, however long that takes."""
        if timeout is not None or not self._session.live:
            deadline = deadline_in(timeout)
            return lambda _errand: deadline
        # By default the time counts from the latest answer, since the other items are waiting their turn.
        after = lru_cache(1)(lambda _answers: deadline_in(self._settings.request_timeout))
        return lambda errand: after(errand.answers)

    def stats(self) -> dict[str, Any]:
        """Counters of the queue and of the source, as plain values."""
        return self._session.stats()


def _copy(request: Request) -> Request:
    if not isinstance(request, Request):
        name = request if isinstance(request, str) else "EUR="
        raise UsageError(f"a stream is opened by an omm.Request, such as omm.Request({name!r})")
    copy = replaced(request)
    copy.__attrs_post_init__()  # It may have been changed since it was made.
    return copy


def _names(names: Iterable[str]) -> list[str]:
    listed = None if isinstance(names, str | bytes) or not isinstance(names, Iterable) else list(names)
    if listed is None or not all(isinstance(name, str) for name in listed):
        raise UsageError(f"give a list of item names, not {names!r:.80}")
    return listed


def _handles(handles: Handle | Iterable[Handle]) -> list[Handle]:
    if isinstance(handles, Handle):
        return [handles]
    return list(handles) if isinstance(handles, Iterable) and not isinstance(handles, str) else [handles]


def deadline_in(seconds: float | None) -> int | None:
    if isinstance(seconds, str | bytes):
        raise UsageError(f"a time in seconds is a number, not {seconds!r:.80}")
    if seconds is None or seconds > 1e9:
        return None
    if not seconds >= 0:
        raise UsageError(f"a time in seconds cannot be {seconds}")
    return time.monotonic_ns() + int(seconds * 1e9)


def passed(deadline: int | None) -> bool:
    return deadline is not None and time.monotonic_ns() >= deadline
