"""The watchlist: which handles share which upstream stream, and which message goes to which handle."""

import itertools
from collections.abc import Callable
from typing import Any

import attrs

from omm.consumer.events import Event, Handle
from omm.domains.directory import Directory
from omm.errors import UsageError
from omm.model.messages import Close, Domain, Message, Refresh, Request, Status, Update
from omm.model.state import State, StateCode, StreamState, closed, suspect

_Key = tuple[Any, ...]


class _Stream:
    """One upstream stream."""

    __slots__ = ("asked", "handles", "key", "listeners", "receivers", "request", "sent", "state")

    def __init__(self, key: _Key, request: Request) -> None:
        self.key = key
        self.request = request  # as last sent
        self.sent = False
        self.asked = False  # A refresh has been requested, and has not begun.
        self.state: State | None = None
        self.handles: dict[Handle, None] = {}
        self.listeners: dict[Handle, None] = {}  # those that have an image, and so get updates
        self.receivers: list[Handle] | None = None  # those that get the refresh that is under way


class Watchlist:
    """Does no I/O: requests go to `send`, and events to `emit`."""

    def __init__(
        self, directory: Directory, send: Callable[[Message], None], emit: Callable[[Event], None]
    ) -> None:
        self._directory = directory
        self._send = send
        self._emit = emit
        self._ids = itertools.count(1)
        self._by_id: dict[int, _Stream] = {}
        self._by_key: dict[_Key, _Stream] = {}

    def has(self, handle: Handle) -> bool:
        return self._by_id.get(handle._stream.request.stream_id) is handle._stream

    def clear(self) -> None:
        """Forget every stream without a word upstream, as when the channel closes."""
        for stream in list(self._by_id.values()):
            self._drop(stream)

    def add(self, handle: Handle) -> None:
        request = self._resolve(handle._request)
        key = _key(request)
        stream = self._by_key.get(key)
        if stream is None:
            stream = _Stream(key, attrs.evolve(request, stream_id=next(self._ids)))
            self._by_key[key] = self._by_id[stream.request.stream_id] = stream
        handle._stream = stream
        stream.handles[handle] = None
        if stream.state is not None and not stream.state.ok and (stream.asked or not stream.sent):
            self._deliver(handle, _status(stream, stream.state))  # why it has to wait
        self._sync(stream)

    def reissue(self, handle: Handle, pause: bool | None, refresh: bool) -> None:
        stream: _Stream = handle._stream
        if pause is not None and pause != handle._paused:
            handle._paused = pause
            refresh |= not pause  # It has missed updates.
            stream.listeners.pop(handle, None)
        handle._wants_refresh |= refresh
        self._sync(stream)

    def restart(self, handle: Handle, why: State) -> None:
        """Tell a handle that it has lost updates, and give it no more until it has had a new refresh."""
        stream: _Stream = handle._stream
        stream.listeners.pop(handle, None)
        self._deliver(handle, _status(stream, why))
        self.reissue(handle, None, refresh=True)

    def remove(self, handle: Handle) -> None:
        stream: _Stream | None = handle._stream
        if stream is not None:
            self._detach(handle, stream)
            self._sync(stream)

    def directory_changed(self) -> None:
        for stream in list(self._by_id.values()):
            if not stream.sent:
                self._sync(stream)

    def receive(self, message: Message) -> None:
        stream = self._by_id.get(message.stream_id)
        if stream is None:  # It crossed our close.
            return
        if isinstance(message, Update):
            for handle in stream.listeners:
                if handle._direct:
                    self._deliver(handle, message)
                else:
                    self._emit(Event(handle, handle._closure, message))
        elif isinstance(message, Refresh):
            self._refresh(stream, message)
        else:
            for handle in list(stream.handles):
                self._deliver(handle, message)
            if isinstance(message, Status) and message.state is not None:
                stream.state = message.state
                if message.state.closed:
                    self._drop(stream)

    def _refresh(self, stream: _Stream, message: Refresh) -> None:
        snapshot_only = not stream.request.streaming
        if stream.receivers is None or message.clear_cache:
            # Those that have the image need an answer to another's request only if it changes their state.
            for_all = not message.solicited or message.state != stream.state or stream.receivers is not None
            stream.receivers = [
                handle
                for handle in stream.handles
                if (for_all or handle._wants_refresh) and not (snapshot_only and handle._request.streaming)
            ]
            stream.asked = False
            for handle in stream.receivers:
                handle._wants_refresh = False
                if not handle._paused:
                    stream.listeners[handle] = None
        stream.state = message.state
        receivers = [handle for handle in stream.receivers if handle._stream is stream]
        if message.complete:
            stream.receivers = None
        for handle in receivers:
            if handle._request.streaming or message.state.stream is not StreamState.OPEN:
                self._deliver(handle, message)
            else:
                state = attrs.evolve(message.state, stream=StreamState.NON_STREAMING)
                self._deliver(handle, attrs.evolve(message, state=state))
        if message.complete:
            self._after_refresh(stream, receivers, message.state)

    def _after_refresh(self, stream: _Stream, receivers: list[Handle], state: State) -> None:
        ended = state.stream is not StreamState.OPEN
        for handle in receivers:
            if ended or not handle._request.streaming:
                self._detach(handle, stream)
        if ended:
            unserved = list(stream.handles)
            self._drop(stream)
            for handle in unserved:
                self.add(handle)
        else:
            self._sync(stream)

    def _sync(self, stream: _Stream) -> None:
        """Send what it takes to make the upstream stream what its handles want."""
        request = stream.request
        if not stream.handles:
            self._drop(stream)
            if stream.sent:
                self._send(Close(domain=request.domain, stream_id=request.stream_id))
            return
        if not stream.sent and (refusal := self._refusal(request)):
            if refusal != stream.state:
                self.receive(_status(stream, refusal))
            return
        wanted = any(handle._wants_refresh for handle in stream.handles)
        refresh = wanted and not stream.asked and stream.receivers is None
        pause = all(handle._paused for handle in stream.handles)
        if not stream.sent or (request.streaming and (refresh or pause != request.pause)):
            stream.request = attrs.evolve(request, refresh=refresh, pause=pause)
            stream.sent = True
            stream.asked |= refresh
            self._send(stream.request)

    def _resolve(self, request: Request) -> Request:
        """The request with its service filled in, if only one offers the domain."""
        if request.domain in (Domain.LOGIN, Domain.SOURCE):
            return request
        if not request.name:
            raise UsageError(f"a {request.domain} request needs a name")
        if request.service is not None:
            return request
        names = [service.name for service in self._directory.offering(request.domain)]
        if len(names) > 1 and request.domain != Domain.DICTIONARY:
            raise UsageError(f"several services offer {request.domain}: name one of {', '.join(names)}")
        return attrs.evolve(request, service=names[0]) if names else request

    def _refusal(self, request: Request) -> State | None:
        """Why the request cannot go upstream now, if it cannot."""
        if request.domain in (Domain.LOGIN, Domain.SOURCE):
            return None
        if request.service is None:
            return closed(f"No service offers the domain {request.domain}", StateCode.USAGE_ERROR)
        if request.service not in self._directory.services:
            known = ", ".join(self._directory.services) or "none"
            text = f"Waiting for the service {request.service!r}; the services are {known}"
            return suspect(text, StateCode.SOURCE_UNKNOWN)
        return None

    def _deliver(self, handle: Handle, message: Message) -> None:
        event = Event(handle, handle._closure, message)
        if handle._direct and handle._callback is not None:
            handle._callback(event)
        else:
            self._emit(event)

    def _detach(self, handle: Handle, stream: _Stream) -> None:
        handle._stream = None
        stream.handles.pop(handle, None)
        stream.listeners.pop(handle, None)

    def _drop(self, stream: _Stream) -> None:
        del self._by_id[stream.request.stream_id], self._by_key[stream.key]
        for handle in list(stream.handles):
            self._detach(handle, stream)


def _key(request: Request) -> _Key:
    if request.domain == Domain.LOGIN:
        return (Domain.LOGIN,)
    return (
        request.domain,
        request.service,
        request.name,
        request.name_type,
        request.filter,
        request.identifier,
    )


def _status(stream: _Stream, state: State) -> Status:
    request = stream.request
    return Status(
        request.name, domain=request.domain, service=request.service, stream_id=request.stream_id, state=state
    )
