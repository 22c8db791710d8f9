"""`OMMConsumer`: the calls that an application makes, from any thread."""

import contextlib
import itertools
import time
from collections.abc import Callable
from typing import Any

import attrs

from omm import log
from omm.compat.rfa.errors import OMMException
from omm.compat.rfa.events import (
    Client,
    Handle,
    OMMCmdErrorEvent,
    OMMConnectionIntSpec,
    OMMErrorIntSpec,
    OMMHandleItemCmd,
    OMMItemIntSpec,
    TimerIntSpec,
)
from omm.compat.rfa.messages import to_message, to_request
from omm.compat.rfa.pump import Pump
from omm.compat.rfa.queues import EventQueue, deliver_latest
from omm.compat.rfa.streams import StreamHandle
from omm.errors import LoginError, OmmError
from omm.model.messages import Domain, Generic, Post, Request
from omm.model.state import State, StateCode, closed

_Spec = OMMItemIntSpec | OMMConnectionIntSpec | OMMErrorIntSpec | TimerIntSpec
_LOGGED_OUT = closed("The application has logged out", StateCode.NONE)
_OTHER_USER = closed(
    "This consumer has a login already: create another for another user", StateCode.USAGE_ERROR
)
_BATCH_DONE = State("Closed", "Ok", text="Each item of the batch has a handle of its own")
_SHORTEST_PERIOD = 0.001


class EventSource:
    OMM_CONSUMER = 1


class OMMConsumer(EventSource):
    """One login and its streams. Get one from `Session.createEventSource`."""

    def __init__(self, name: str, pump: Pump, on_destroy: Callable[["OMMConsumer"], object]) -> None:
        self._name, self._pump, self._on_destroy = name, pump, on_destroy
        self._handles: dict[Handle, None] = {}  # of the connection and of errors
        self._error_handles: dict[Handle, None] = {}
        self._commands = itertools.count(1)
        self._user: str | None = None
        self._destroyed = False

    def getName(self) -> str:
        return self._name

    def registerClient(
        self, queue: EventQueue | None, spec: _Spec, client: Client, closure: Any = None
    ) -> Handle:
        """It never waits. With no queue, the client is called on this consumer's own thread."""
        if not isinstance(queue, EventQueue | None) or not isinstance(spec, _Spec):
            raise OMMException("registerClient takes an EventQueue or None, then an interest specification")
        if not callable(getattr(client, "processEvent", None)):
            raise OMMException("the client must have a processEvent method")
        pump = self._pump
        with pump.lock:
            self._check_open()
            if isinstance(spec, OMMItemIntSpec):
                return self._register(queue, spec, client, closure)
            handle = Handle(self, queue, client, closure)
            if isinstance(spec, TimerIntSpec):
                period = max(spec._delay, _SHORTEST_PERIOD) if spec._repeating else None
                pump.timers[handle] = time.monotonic() + spec._delay, period
                pump.later(lambda: None)
            elif isinstance(spec, OMMErrorIntSpec):
                self._handles[handle] = self._error_handles[handle] = None
            else:
                self._handles[handle] = None
                pump.watch(handle)
            return handle

    def _register(
        self, queue: EventQueue | None, spec: OMMItemIntSpec, client: Client, closure: Any
    ) -> Handle:
        pump = self._pump
        request, names = to_request(spec.getMsg())
        request = attrs.evolve(request, refresh=True, keep_view=False)
        if request.domain == Domain.LOGIN:
            # The handle keeps no key, since the name can be a token.
            handle = StreamHandle(self, queue, client, closure, Request(domain=Domain.LOGIN))
            if pump.opening is None:
                self._user = request.name
                pump.log_in(request)
            elif request.name not in (None, self._user):
                return self._end_at_once(handle, _OTHER_USER)
        else:
            if request.domain != Domain.SOURCE and not (request.name or names):
                raise OMMException("the request needs a name: call setAttribInfo")
            handle = StreamHandle(self, queue, client, closure, request)
            if names is not None:
                self._end_at_once(handle, _BATCH_DONE)
                for name in names:
                    pump.add(StreamHandle(self, queue, client, closure, attrs.evolve(request, name=name)))
                return handle
        pump.add(handle)
        return handle

    def _end_at_once(self, handle: StreamHandle, state: State) -> Handle:
        self._pump.later(handle._tell, state)
        self._pump.complete(handle)
        return handle

    def reissueClient(self, handle: Handle, spec: OMMItemIntSpec) -> None:
        """The new request says whether it is paused, its view, and whether a refresh is wanted."""
        self._check(handle)
        if not isinstance(handle, StreamHandle) or not isinstance(spec, OMMItemIntSpec):
            raise OMMException("reissueClient takes a request's handle and an OMMItemIntSpec")
        new, old, pump = to_request(spec.getMsg())[0], handle._request, self._pump
        if new.domain != old.domain or (new.domain != Domain.LOGIN and new.name not in (None, old.name)):
            raise OMMException("a reissue cannot change the item: register another")
        changes: dict[str, Any] = {"pause": new.pause, "priority": new.priority, "filter": new.filter}
        if not new.keep_view:
            changes["view"] = new.view
        with pump.lock, contextlib.suppress(LoginError):  # A status is about to say that.
            if handle not in pump.streams:  # It has ended, which the caller may not have heard yet.
                return
            changes = {
                name: value
                for name, value in changes.items()
                if value != getattr(handle._request, name) and (value is not None or name == "view")
            }
            renewed = new.domain == Domain.LOGIN and self._renew(new.name)
            if pump.core is not None and handle._core is not None:
                pump.core.reissue_client(handle._core, refresh=new.refresh and not renewed, **changes)
            handle._request = attrs.evolve(handle._request, **changes)
            if new.domain == Domain.LOGIN and "pause" in changes:
                for each in pump.streams:
                    if each._request.domain > Domain.DICTIONARY:
                        each._request = attrs.evolve(each._request, pause=new.pause)

    def _renew(self, name: str | None) -> bool:
        opening, core = self._pump.opening, self._pump.core
        if opening is None or name in (None, self._user):
            return False
        if not name or "token" not in opening.keywords:
            raise OMMException("a reissue can renew a token, but cannot change the user")
        if core is not None:
            core.renew_token(name)
        self._user, opening.keywords = name, opening.keywords | {"token": name}
        return True

    def unregisterClient(self, handle: Handle) -> None:
        """Its queued events are dropped. Unregistering the last login logs out, which ends every stream."""
        self._check(handle)
        pump = self._pump
        with pump.lock:
            handle._wanted, core = False, pump.core
            tables: list[dict[Any, Any]] = [pump.streams, pump.timers, self._handles]
            if not any(handle in table for table in tables):
                return
            for table in *tables, pump.watchers, self._error_handles:
                table.pop(handle, None)
            pump.complete(handle)
            if not isinstance(handle, StreamHandle):
                return
            if handle._request.domain == Domain.LOGIN and all(
                each._request.domain != Domain.LOGIN for each in pump.streams
            ):
                pump.log_out(_LOGGED_OUT)
                return
        if core is not None and handle._core is not None:
            core.unregister_client(handle._core)

    def submit(self, command: OMMHandleItemCmd, closure: Any = None) -> int:
        """Send a post or a generic message, and return the command's id. A failure is an error event."""
        handle, msg = command.getHandle(), command.getMsg()
        self._check(handle)
        message = None if msg is None else to_message(msg)
        if not isinstance(handle, StreamHandle) or not isinstance(message, Post | Generic):
            raise OMMException("a command needs a request's handle, and a POST or a GENERIC message")
        pump = self._pump
        with pump.lock:
            self._check_open()
            number = next(self._commands)
            try:
                if pump.core is None or handle._core is None or handle not in pump.streams:
                    raise OMMException("the stream is not open")
                pump.core.submit(handle._core, message)
            except OmmError as error:
                log.warn("a command was not sent", why=str(error))
                for each in self._error_handles:
                    pump.later(deliver_latest, OMMCmdErrorEvent(each, command, number, closure, str(error)))
            return number

    def destroy(self) -> None:
        """Unregister every handle and log out. It may be repeated, and called from a callback."""
        pump = self._pump
        with pump.lock:
            if self._destroyed:
                return
            self._destroyed = True
            for handle in *pump.streams, *pump.timers, *self._handles:
                handle._wanted = False
                pump.complete(handle)
            for table in pump.streams, pump.timers, pump.watchers, self._handles, self._error_handles:
                table.clear()
            pump.log_out(_LOGGED_OUT)
        pump.stop()
        self._on_destroy(self)

    def _catch_up(self, handle: StreamHandle) -> None:
        self._pump.later(self._pump.catch_up, handle)

    def _refresh_at(self, handle: StreamHandle, when: float) -> None:
        self._pump.later(self._pump.refreshes.__setitem__, handle, when)

    def _check(self, handle: object) -> None:
        if not isinstance(handle, Handle) or handle._owner is not self:
            raise OMMException("that is not a handle of this consumer")

    def _check_open(self) -> None:
        if self._destroyed:
            raise OMMException("the consumer is destroyed")
