"""The calls that the blocking and the asyncio consumer have in common."""

import os
import time
import weakref
from typing import Any

import attrs

from omm.channels.sources import open_channel
from omm.consumer.events import Callback, Client, Handle
from omm.consumer.session import Session
from omm.consumer.start import Settings
from omm.dictionary import Dictionary
from omm.domains.directory import Service
from omm.errors import UsageError
from omm.model.messages import Request

BATCH = 1000  # the most events that one dispatch delivers
SLICE = 0.02  # and on a live source, the seconds after which it delivers no more


class FrontEnd:
    def __init__(self, source: str | os.PathLike[str], **options: Any) -> None:
        own = {name: options.pop(name) for name in attrs.fields_dict(Settings) if name in options}
        self._settings = Settings(**own)
        self._source = source
        self._options = options
        self._opened: Session | None = None

    def _open(self) -> Session:
        session = Session(open_channel(self._source, self._options), self._settings)
        session.start()
        weakref.finalize(self, session.close)
        self._opened = session
        return session

    @property
    def _session(self) -> Session:
        if self._opened is None:
            raise UsageError("the consumer is not open: use `async with`, or await its open()")
        return self._opened

    @property
    def services(self) -> dict[str, Service]:
        """The source directory as it stands, by service name."""
        return dict(self._session.directory.services)

    @property
    def dictionary(self) -> Dictionary:
        return self._session.dictionary

    @property
    def finished(self) -> bool:
        """The consumer is closed, or its capture has ended and every event has been dispatched."""
        return self._session.finished

    def register_client(self, request: Request, client: Callback | Client, closure: Any = None) -> Handle:
        """Open a stream. `client` is a function of one event, or an object with `process_event`."""
        if not isinstance(request, Request):
            raise UsageError(f"register_client takes an omm.Request, such as omm.Request({request!r})")
        callback = getattr(client, "process_event", client)
        if not callable(callback):
            raise UsageError("the client must be callable, or have a process_event method")
        self._check_callback(callback)
        return self._session.register(attrs.evolve(request), callback, closure)

    def _check_callback(self, callback: Callback) -> None:
        """Raise if this front end cannot call it."""

    def reissue_client(
        self, handle: Handle, *, pause: bool | None = None, refresh: bool | None = None
    ) -> None:
        """Pause or resume a handle's updates, or with no arguments get it a new refresh.

        A handle that resumes always gets a refresh, since it has missed updates.
        """
        self._session.reissue(handle, pause, pause is None if refresh is None else refresh)

    def unregister_client(self, handle: Handle) -> None:
        """Close a handle. No callback for it begins after this returns. Calling it again does nothing."""
        self._session.unregister(handle)

    def stats(self) -> dict[str, Any]:
        """Counters of the queue and of the source, as plain values."""
        return self._session.stats()


def deadline_in(seconds: float | None) -> int | None:
    if seconds is None or seconds > 1e9:
        return None
    if not seconds >= 0:
        raise UsageError(f"a time in seconds cannot be {seconds}")
    return time.monotonic_ns() + int(seconds * 1e9)


def passed(deadline: int | None) -> bool:
    return deadline is not None and time.monotonic_ns() >= deadline
