"""The handle of a request: how its messages become events, and what it gets when it has missed one."""

import time
from typing import TYPE_CHECKING, Any

import attrs

from omm import log
from omm.compat.rfa.directory import ServiceNames
from omm.compat.rfa.events import Client, Handle, OMMItemEvent
from omm.compat.rfa.messages import OMMMsg, received
from omm.compat.rfa.queues import EventQueue, deliver
from omm.consumer import Handle as CoreHandle
from omm.consumer import Settings
from omm.model.messages import Ack, Domain, Generic, Message, Refresh, Request, Status, Update
from omm.model.state import State, StateCode, closed, suspect

if TYPE_CHECKING:
    from omm.compat.rfa.consumer import OMMConsumer

_FELL_BEHIND = suspect("The application fell behind, so updates were dropped", StateCode.NO_RESOURCES)
_RAISED = suspect("The client raised an exception, so it may have missed a change", StateCode.GAP_DETECTED)
_RETRIES = Settings(retry_delay=0.25)
_CALM = 60.0  # seconds with no exception, after which the wait for a refresh is the shortest again
_FEW = 2  # events that a handle may have even in a full queue


class _Event(OMMItemEvent):
    """If its client raises, the handle is Suspect until the start of a new image."""

    def _call(self) -> None:
        handle, message = self._handle, self._msg.value
        assert isinstance(handle, StreamHandle)
        if isinstance(message, Refresh) and message.clear_cache:
            handle._missed = handle._unaware = False
        elif handle._missed and (state := self._msg._state) is not None and state.ok:
            self._msg._state = state = attrs.evolve(_RAISED, stream=state.stream)
            self._msg.value = attrs.evolve(message, state=state)
        elif handle._unaware and isinstance(message, Update):
            self._called = True
            return _Aftermath(handle, received(handle._status(_RAISED)), False)._call()
        try:
            return super()._call()
        except BaseException:
            if self._last:
                state = self._msg._state
                state = state if state is not None and state.closed else closed(_RAISED.text, _RAISED.code)
                deliver(_Aftermath(handle, received(handle._status(state)), True), first=True)
            elif not (isinstance(message, Ack | Generic) or message.domain == Domain.LOGIN):
                handle._raised()
            raise


class _Aftermath(OMMItemEvent):
    """That the client raised. The program has had that exception, so another from this event is only logged."""

    def _call(self) -> None:
        assert isinstance(self._handle, StreamHandle)
        try:
            super()._call()
            self._handle._unaware = False
        except Exception:
            log.warn("a callback raised", exc_info=True)


class _Notice(OMMItemEvent):
    """That a handle fell behind. The refresh is asked for only once the application has got this far."""

    def _call(self) -> None:
        assert isinstance(self._handle, StreamHandle)
        self._handle._owner._catch_up(self._handle)
        super()._call()


class StreamHandle(Handle):
    """Only its consumer's thread calls these methods, but for `_raised`, which is for the one that dispatches."""

    def __init__(
        self, owner: "OMMConsumer", queue: EventQueue | None, client: Client, closure: Any, request: Request
    ) -> None:
        super().__init__(owner, queue, client, closure)
        self._request = request
        self._core: CoreHandle | None = None
        self._told: State | None = None
        self._in_parts = False  # A refresh has begun and is not complete.
        self._behind = False  # Its notice is in the queue, and nothing follows it.
        self._owed = False  # It has lost events, and waits for the start of a refresh.
        self._withheld: Status | None = None
        self._missed = False  # Its client has raised, and no image has begun since.
        self._unaware = False  # Nor has it taken the news of that, so it gets the news again for each update.
        self._failures, self._failed_at = 0, 0.0
        self._attributes: Any = None  # of a login, from its latest refresh
        self._services = ServiceNames() if request.domain == Domain.SOURCE else None

    def _as_rfa(self, message: Message) -> OMMMsg:
        """A login's Ok status has the provider's attributes, and a directory has names for keys."""
        msg = received(message)
        if self._services is not None:
            msg._payload = self._services.keyed(message.payload)
        elif message.domain == Domain.LOGIN and isinstance(message, Refresh):
            self._attributes = message.attributes
        elif (
            message.domain == Domain.LOGIN
            and isinstance(message, Status)
            and message.state
            and message.state.ok
        ):
            msg._key._members["attributes"] = message.attributes or self._attributes
        return msg

    def _raised(self) -> None:
        """Say so before any other event, and have a refresh asked for, less and less often."""
        if self._missed:
            return
        now = time.monotonic()
        self._failures = self._failures + 1 if now - self._failed_at < _CALM else 1
        self._missed, self._unaware, self._failed_at = True, True, now
        self._owner._refresh_at(self, now + _RETRIES.back_off(self._failures))
        deliver(_Aftermath(self, received(self._status(_RAISED)), False), first=True)

    def _status(self, state: State) -> Status:
        request = self._request
        return Status(request.name, domain=request.domain, service=request.service, state=state)

    def _tell(self, state: State, live: bool = True) -> None:
        """A state of this layer's own making, unless that is what it last heard."""
        if state != self._told:
            self._told = state
            self._take(self._status(state), state.closed, live)

    def _take(self, message: Message, last: bool, live: bool) -> None:
        is_first = False
        if isinstance(message, Refresh):
            is_first, self._in_parts = message.clear_cache or not self._in_parts, not message.complete
        if not isinstance(message, Ack) and not last:
            if live and self._overflows(message, is_first):
                self._fall_behind()
            if self._owed:
                if self._behind or not is_first:
                    self._withhold(message)
                    return
                assert isinstance(message, Refresh)
                self._owed, message = False, attrs.evolve(message, clear_cache=True)
        elif last and self._owed and not (isinstance(message, Refresh) and is_first):
            state = getattr(message, "state", None) or _FELL_BEHIND
            stream = state.stream if state.closed else "ClosedRecover"
            message = self._status(State(stream, "Suspect", state.code, state.text))
        deliver(_Event(self, self._as_rfa(message), last))
        if message.domain == Domain.LOGIN and isinstance(message, Refresh) and message.state.ok and not last:
            # Java programs wait for a status that says Ok, and C++ programs for the refresh.
            deliver(OMMItemEvent(self, self._as_rfa(self._status(message.state)), False))

    def _overflows(self, message: Message, is_first: bool) -> bool:
        """The later parts of a refresh always fit, or an image larger than the limit could never come."""
        queue = self._queue
        if queue is None or self._behind or not queue._full or self._queued < _FEW:
            return False
        if isinstance(message, Refresh) and (self._owed or not is_first):
            return False
        return isinstance(message, Status) or (self._request.streaming and not self._owed)

    def _fall_behind(self) -> None:
        self._behind = self._owed = True
        log.warn("an event queue is full", queue=self._queue and self._queue.getName())
        deliver(_Notice(self, received(self._status(_FELL_BEHIND)), False))

    def _withhold(self, message: Message) -> None:
        """Nothing may say Ok before the refresh does, but the latest reason for doubt is kept."""
        state = getattr(message, "state", None)
        if state is not None:
            self._withheld = None if state.ok else self._status(state)
        if not self._behind:
            self._resume()

    def _resume(self) -> None:
        self._behind, status, self._withheld = False, self._withheld, None
        if status is not None:
            deliver(_Event(self, received(status), False))
