"""`OMMConsumer`, which maps RFA's registrations onto the handles of an `omm.Consumer`."""

import contextlib
import itertools
import threading
import time
from collections.abc import Callable
from functools import partial

import attrs

from omm import log
from omm.compat.config import Login, SessionConfig
from omm.compat.rfa.connection import ConnectionMonitor
from omm.compat.rfa.data import OMMException
from omm.compat.rfa.events import (
    OMMCmdErrorEvent,
    OMMConnectionIntSpec,
    OMMErrorIntSpec,
    OMMHandleItemCmd,
    OMMItemIntSpec,
    TimerIntSpec,
)
from omm.compat.rfa.messages import OMMMsg, batch_names, to_message, to_request
from omm.compat.rfa.queues import Client, Event, EventQueue, EventSource, Handle, Registration
from omm.compat.rfa.streams import ItemStream
from omm.compat.rfa.worker import Worker
from omm.consumer import Consumer
from omm.consumer import Event as CoreEvent
from omm.errors import LoginError, OmmError, UsageError
from omm.model import Domain, ElementList, Generic, Message, Post, Request, state_of
from omm.primitives import State, StateCode, closed, suspect

_Spec = OMMItemIntSpec | OMMConnectionIntSpec | OMMErrorIntSpec | TimerIntSpec
_NO_LOGIN = suspect("Waiting for the login")
_LOGGED_OUT = closed("The application has logged out", StateCode.NONE)
_OTHER_USER = closed(
    "This consumer has a login already: create another for another user", StateCode.USAGE_ERROR
)
_BATCH_DONE = State("Closed", "Ok", text="Each item of the batch has a handle of its own")
_SHORTEST_PERIOD = 0.001


class OMMConsumer(EventSource):
    """One login and its streams. Get one from `Session.createEventSource`. Any thread may call it."""

    def __init__(
        self,
        name: str,
        config: SessionConfig,
        completion_events: bool,
        on_destroy: Callable[["OMMConsumer"], object],
    ) -> None:
        self._name, self._config, self._on_destroy = name, config, on_destroy
        self._completion_events = completion_events
        self._monitor = ConnectionMonitor(config.connection_name)
        # The lock guards the members below. It is never held while a client runs, or while the core waits for one.
        self._lock = threading.RLock()
        self._core: Consumer | None = None  # It exists from the login request to the logout.
        self._user: str | None = None
        self._user_is_token = False
        self._handles: dict[Registration, _Spec | None] = {}  # A stream has None for its specification.
        self._command_ids = itertools.count(1)
        self._is_destroyed = False
        self._worker = Worker(self._poll, self._on_failure)

    def getName(self) -> str:
        return self._name

    def registerClient(
        self, queue: EventQueue | None, spec: _Spec, client: Client, closure: object = None
    ) -> Handle:
        """Register a client, without waiting for a server. With no queue, it is called on this consumer's thread."""
        if not isinstance(queue, EventQueue | None) or not isinstance(spec, _Spec):
            raise OMMException("registerClient takes an EventQueue or None, then an interest specification")
        if not callable(getattr(client, "processEvent", None)):
            raise OMMException("the client must have a processEvent method")
        with self._lock:
            self._check_not_destroyed()
            if isinstance(spec, OMMItemIntSpec):
                new_stream = partial(ItemStream, self, queue, client, closure, self._worker)
                return self._register_request(_message_of(spec), new_stream)
            handle = Registration(self, queue, client, closure)
            self._handles[handle] = spec
            if isinstance(spec, TimerIntSpec):
                period = max(spec.seconds, _SHORTEST_PERIOD) if spec.repeats else None
                due = time.monotonic() + spec.seconds
                self._worker.call_at(handle, due, self._on_timer, handle, due, period)
            elif isinstance(spec, OMMConnectionIntSpec):
                self._worker.call_soon(self._monitor.add, handle)
            return handle

    def reissueClient(self, handle: Handle, spec: OMMItemIntSpec) -> None:
        """Change a stream. The new request says whether it is paused, its view, and whether a refresh is wanted."""
        stream = self._own(handle)
        if not isinstance(stream, ItemStream) or not isinstance(spec, OMMItemIntSpec):
            raise OMMException("reissueClient takes a request's handle and an OMMItemIntSpec")
        new = to_request(_message_of(spec))
        is_login = new.domain == Domain.LOGIN
        if new.domain != stream.request.domain or not (is_login or new.name in (None, stream.request.name)):
            raise OMMException("a reissue cannot change the item: register another")
        # After a LoginError, a status is about to close the stream.
        with self._lock, contextlib.suppress(LoginError):
            if stream in self._handles:  # If it has ended, the caller may not have heard yet.
                has_renewed = is_login and self._renew_token(new.name)
                self._reissue(stream, new, new.refresh and not has_renewed)

    def unregisterClient(self, handle: Handle) -> None:
        """Close a handle and drop its queued events. Closing the last login logs out, which ends every stream."""
        own = self._own(handle)
        with self._lock:
            own.unregister()
            core = self._core
            if not self._forget(own) or not isinstance(own, ItemStream) or core is None:
                return
            is_login = own.request.domain == Domain.LOGIN
            if is_login and all(each.request.domain != Domain.LOGIN for each in self._streams):
                self._log_out(_LOGGED_OUT)
                return
        if own.core_handle is not None:
            core.unregister_client(own.core_handle)

    def submit(self, command: OMMHandleItemCmd, closure: object = None) -> int:
        """Send a post or a generic message, and return the command's id. A failure is an error event."""
        stream, msg = self._own(command.getHandle()), command.getMsg()
        message = None if msg is None else to_message(msg)
        if not isinstance(stream, ItemStream) or not isinstance(message, Post | Generic):
            raise OMMException("a command needs a request's handle, and a POST or a GENERIC message")
        with self._lock:
            self._check_not_destroyed()
            number = next(self._command_ids)
            try:
                if self._core is None or stream.core_handle is None or stream not in self._handles:
                    raise OMMException("the stream is not open")
                self._core.submit(stream.core_handle, message)
            except OmmError as error:
                log.warn("a command was not sent", why=str(error))
                for handle, spec in self._handles.items():
                    if isinstance(spec, OMMErrorIntSpec):
                        event = OMMCmdErrorEvent(handle, command, number, closure, str(error))
                        self._worker.call_soon(handle.deliver_latest, event)
            return number

    def destroy(self) -> None:
        """Unregister every handle and log out. It may be repeated, and called from a client."""
        with self._lock:
            if self._is_destroyed:
                return
            self._is_destroyed = True
            for handle in list(self._handles):
                handle.unregister()
                self._forget(handle)
            self._log_out(_LOGGED_OUT)
        self._worker.stop()
        self._on_destroy(self)

    def _own(self, handle: object) -> Registration:
        if not isinstance(handle, Registration) or handle.source is not self:
            raise OMMException("that is not a handle of this consumer")
        return handle

    def _check_not_destroyed(self) -> None:
        if self._is_destroyed:
            raise OMMException("the consumer is destroyed")

    # Streams and the login. The caller of each of these holds the lock.

    @property
    def _streams(self) -> list[ItemStream]:
        return [handle for handle in self._handles if isinstance(handle, ItemStream)]

    def _register_request(self, msg: OMMMsg, new_stream: Callable[[Request], ItemStream]) -> Handle:
        request = attrs.evolve(to_request(msg), refresh=True, keep_view=False)
        if request.domain == Domain.LOGIN:
            # The handle keeps nothing of the request, because its name can be a token.
            return self._register_login(new_stream(Request(domain=Domain.LOGIN)), request)
        names = batch_names(msg)
        if request.domain != Domain.SOURCE and not (request.name or names):
            raise OMMException("the request needs a name: call setAttribInfo")
        stream = new_stream(request)
        if names is None:
            self._open(stream)
        else:
            self._end(stream, _BATCH_DONE)
            for name in names:
                self._open(new_stream(attrs.evolve(request, name=name)))
        return stream

    def _register_login(self, stream: ItemStream, login: Request) -> Handle:
        if self._core is None:
            self._handles = {stream: None} | self._handles  # The login's events come before the items'.
            self._log_in(login)
        elif login.name in (None, self._user):
            self._open(stream)
        else:
            self._end(stream, _OTHER_USER)
        return stream

    def _log_in(self, login: Request) -> None:
        attributes = login.attributes if isinstance(login.attributes, ElementList) else {}
        try:
            source, keywords = self._config.consumer(Login(login.name, login.name_type, attributes))
            self._core = core = Consumer(source, wait=False, **keywords)
            self._user, self._user_is_token = login.name, "token" in keywords
            self._worker.change_core(core)
            core.register_client(Request(domain=Domain.LOGIN), self._on_login, core)
        except Exception as error:
            state = _failure_state(error)
            log.warn("a login failed", why=state.text)
            self._log_out(state)
        for stream in self._streams:
            self._open(stream)

    def _log_out(self, state: State) -> None:
        """End every stream with this state. Those that are registered from now on await another login."""
        for stream in self._streams:
            self._end(stream, state)
        self._core = None
        self._worker.change_core(None)
        self._worker.call_soon(self._monitor.announce_down, state.text)

    def _renew_token(self, name: str | None) -> bool:
        """Return whether a login's reissue had a new token."""
        if self._core is None or name in (None, self._user):
            return False
        if not name or not self._user_is_token:
            raise OMMException("a reissue can renew a token, but cannot change the user")
        self._core.renew_token(name)
        self._user = name
        return True

    def _open(self, stream: ItemStream) -> None:
        self._handles[stream] = None
        if self._core is None:
            self._worker.call_soon(self._tell_no_login, stream)
            return
        try:
            stream.open(self._core, partial(self._on_event, self._core))
        except LoginError:
            pass  # The login's last status is on its way, and will end every stream.
        except UsageError as error:
            self._end(stream, closed(str(error), StateCode.USAGE_ERROR))
        self._worker.wakeup.set()

    def _reissue(self, stream: ItemStream, new: Request, refresh: bool) -> None:
        old = stream.request
        changes = {
            name: value
            for name in ("pause", "priority", "filter")
            if (value := getattr(new, name)) not in (None, getattr(old, name))
        }
        if not new.keep_view and new.view != old.view:
            changes["view"] = new.view
        if self._core is not None and stream.core_handle is not None:
            self._core.reissue_client(stream.core_handle, refresh=refresh, **changes)
        stream.request = attrs.evolve(old, **changes)
        if new.domain == Domain.LOGIN and "pause" in changes:
            for item in filter(_is_item, self._streams):
                item.request = attrs.evolve(item.request, pause=new.pause)

    def _end(self, stream: ItemStream, state: State) -> None:
        """Close a stream with a state of this layer's own making, even one that was never opened."""
        self._handles.setdefault(stream)
        self._worker.call_soon(stream.tell, state)
        self._forget(stream)

    def _forget(self, handle: Registration) -> bool:
        """Take a handle out of service and complete it. Return False if that has been done already."""
        if handle not in self._handles:
            return False
        del self._handles[handle]
        self._worker.cancel(handle)
        if self._completion_events:
            self._worker.call_soon(handle.deliver, Event(Event.COMPLETION_EVENT, handle, True))
        return True

    # What the worker's thread does

    def _poll(self, core: Consumer, seconds: float) -> bool:
        if not (core.live or self._capture_may_move(core)):
            return False
        self._monitor.review(core)
        if core.dispatch(seconds if core.live else 0) or not core.finished:
            return True
        self._monitor.announce_down("The source has ended")
        return False

    def _capture_may_move(self, core: Consumer) -> bool:
        """A capture moves when a queue is drained or an item has no queue, and waits while any queue is full."""
        with self._lock:
            fed = [
                each for each, spec in self._handles.items() if isinstance(spec, OMMConnectionIntSpec | None)
            ]
        buffers = {handle.queue.buffer for handle in fed if handle.queue is not None}
        return not any(buffer.is_full for buffer in buffers) and (
            core.stats()["queue_depth"] > 0
            or any(buffer.is_drained for buffer in buffers)
            or any(handle.queue is None and _is_item(handle) for handle in fed)
        )

    def _on_event(self, core: Consumer, event: CoreEvent) -> None:
        stream, message, is_last = event.closure, event.message, not event.handle.active
        self._monitor.review(core)
        if message.domain > Domain.DICTIONARY:
            self._pass_on(stream, message, is_last)
        else:
            # A program that hears Ok may post at once, which needs the directory and the dictionaries.
            self._monitor.deliver_once_up(message.domain, partial(self._pass_on, stream, message, is_last))

    def _pass_on(self, stream: ItemStream, message: Message, is_last: bool) -> None:
        with self._lock:
            is_wanted = self._forget(stream) if is_last else stream in self._handles
        if is_wanted:
            stream.receive(message, is_last)

    def _on_login(self, event: CoreEvent) -> None:
        if (state := state_of(event.message)) is not None:
            self._monitor.note_login(state)
            if state.closed:
                self._lose(event.closure, state)

    def _on_failure(self, core: Consumer | None, error: Exception) -> None:
        """With the source gone, no stream may stay Ok."""
        log.warn("the source has failed", exc_info=not isinstance(error, OmmError))
        self._lose(core, closed(f"The source has failed: {error}", StateCode.ERROR))

    def _lose(self, core: Consumer | None, state: State) -> None:
        with self._lock:
            if core is self._core:  # The application may have logged in anew.
                self._log_out(state)

    def _tell_no_login(self, stream: ItemStream) -> None:
        if self._core is None and stream in self._handles:
            stream.tell(_NO_LOGIN)

    def _on_timer(self, handle: Registration, due: float, period: float | None) -> None:
        with self._lock:
            if handle not in self._handles:
                return
            if period is None:
                self._forget(handle)
            else:
                due = max(due + period, time.monotonic())
                self._worker.call_at(handle, due, self._on_timer, handle, due, period)
        if not handle.backlog:
            handle.deliver(Event(Event.TIMER_EVENT, handle, period is None))


def _is_item(handle: Registration) -> bool:
    return isinstance(handle, ItemStream) and handle.request.domain > Domain.DICTIONARY


def _message_of(spec: OMMItemIntSpec) -> OMMMsg:
    if not isinstance(msg := spec.getMsg(), OMMMsg):
        raise OMMException("the interest specification has no message: call setMsg")
    return msg


def _failure_state(error: Exception) -> State:
    """Return the closed state of a login whose source could not be opened."""
    if isinstance(error, LoginError) and error.state is not None and error.state.closed:
        return closed(error.state.text, error.state.code)
    if isinstance(error, OmmError):
        return closed(str(error), StateCode.USAGE_ERROR)
    # The text of any other exception could quote a secret.
    return closed(f"The source could not be opened: {type(error).__name__}", StateCode.ERROR)
