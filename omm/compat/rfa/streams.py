"""The handle of a request. It turns the core's messages into events, and reports those that its client misses.

The core recovers a stream, but it cannot see an event being lost in a full `EventQueue`, or in a client that raises.
"""

import contextlib
import time
from collections.abc import Callable

import attrs

from omm import log
from omm.compat.rfa.data import not_blank
from omm.compat.rfa.events import OMMItemEvent
from omm.compat.rfa.messages import OMMMsg
from omm.compat.rfa.queues import Client, Event, EventQueue, EventSource, Registration
from omm.compat.rfa.worker import Worker
from omm.consumer import FELL_BEHIND, CallbackRecovery, Consumer, Settings
from omm.consumer import Event as CoreEvent
from omm.consumer import Handle as CoreHandle
from omm.domains import directory
from omm.errors import OmmError
from omm.model import (
    Ack,
    Domain,
    ElementList,
    FilterList,
    Generic,
    Map,
    MapAction,
    MapEntry,
    Message,
    Refresh,
    Request,
    Status,
    Update,
    state_of,
)
from omm.primitives import DataState, DataType, State, StateCode, suspect

_CLIENT_RAISED = suspect(
    "The client raised an exception, so it may have missed a change", StateCode.GAP_DETECTED
)
_RETRIES = Settings(retry_delay=0.25)


class ItemStream(Registration):
    """`call_client` runs on the thread that dispatches, and the methods that take in messages on the `worker`."""

    def __init__(
        self,
        source: EventSource,
        queue: EventQueue | None,
        client: Client,
        closure: object,
        worker: Worker,
        request: Request,
    ) -> None:
        super().__init__(source, queue, client, closure)
        self.request = request
        self.core_handle: CoreHandle | None = None
        self._core: Consumer
        self._worker = worker
        self._in_parts = False  # A refresh has begun and is not complete.
        # From an overflow until the restart, messages are dropped, and this is the latest reason for doubt.
        self._behind: State | None = None
        self._overflow_notice: Status | None = None
        self._is_restarting = False
        self._recovery = CallbackRecovery(self._status(_CLIENT_RAISED), _RETRIES)
        self._login_attributes: ElementList | None = None
        self._service_names: dict[int, str] = {}

    def open(self, core: Consumer, callback: Callable[[CoreEvent], None]) -> None:
        """Register with the core. The stream is the closure of its events."""
        if not core.live and self.queue is not None:
            self.queue.buffer.signal_when_drained(self._worker.wakeup)
        self._core = core
        self.core_handle = core.register_client(self.request, callback, self)

    # From the core to the queue

    def tell(self, state: State) -> None:
        """Deliver a state of this layer's own making."""
        self.receive(self._status(state), state.closed)

    def receive(self, message: Message, is_last: bool) -> None:
        """Deliver a message, unless the stream has lost an earlier one or loses this one to a full queue."""
        if self._is_restarting:
            self._is_restarting = False
            if state_of(message) == FELL_BEHIND:  # The core begins with this, which the client has had.
                return
        begins_image = isinstance(message, Refresh) and (message.clear_cache or not self._in_parts)
        if isinstance(message, Refresh):
            self._in_parts = not message.complete
        if self.overflows and not (self._behind or is_last) and self._may_drop(message, begins_image):
            log.warn("an event queue is full", queue=self.queue and self.queue.getName())
            self._behind, self._overflow_notice = FELL_BEHIND, self._status(FELL_BEHIND)
            self.deliver(self._event(self._overflow_notice))
        if self._behind is None or isinstance(message, Ack):
            self._deliver_message(message, is_last)
        elif is_last:
            self._deliver_message(message if begins_image else self._closing_status(message), is_last)
        elif isinstance(message, Status) and (state := message.state) is not None:
            self._behind = state if state.data is DataState.SUSPECT else FELL_BEHIND

    def _may_drop(self, message: Message, begins_image: bool) -> bool:
        # A capture waits for room, so it loses nothing.
        if self.core_handle is None or not self._core.live or isinstance(message, Ack):
            return False
        # The later parts of a refresh always fit, or an image larger than the limit could never come.
        if isinstance(message, Refresh) and not begins_image:
            return False
        return isinstance(message, Status) or self.request.streaming

    def _restart(self) -> None:
        """Have the core recover as from an overflow of its own: it sends no update until a new refresh."""
        with contextlib.suppress(OmmError):  # The stream is ending, and will be told so.
            if (
                self._behind
                and self.core_handle
                and self._core.session.restart(self.core_handle, self._behind)
            ):
                self._behind, self._is_restarting = None, True

    def _refresh(self) -> None:
        with contextlib.suppress(OmmError):
            if self.core_handle is not None:
                self._core.reissue_client(self.core_handle, refresh=True)

    def _closing_status(self, message: Message) -> Status:
        """Return what stands for the last message of a stream that has lost some, which cannot be Ok."""
        state = state_of(message) or FELL_BEHIND
        stream_state = state.stream if state.closed else "ClosedRecover"
        return self._status(State(stream_state, "Suspect", state.code, state.text))

    def _deliver_message(self, message: Message, is_last: bool) -> None:
        """Give the directory names for its keys, and give a login the Ok status that RFA Java has."""
        if self.request.domain == Domain.SOURCE and isinstance(services := message.payload, Map):
            present = {service.id: service.name for service in self._core.services.values()}
            entries = [attrs.evolve(entry, key=self._service_name(entry, present)) for entry in services]
            by_name = attrs.evolve(services, entries=entries, key_type=DataType.ASCII_STRING)
            message = attrs.evolve(message, payload=by_name)
        is_login = self.request.domain == Domain.LOGIN
        if is_login and isinstance(message, Status) and message.state is not None and message.state.ok:
            message = attrs.evolve(message, attributes=message.attributes or self._login_attributes)
        self.deliver(self._event(message, is_last))
        if is_login and isinstance(message, Refresh):
            self._login_attributes = message.attributes
            if message.state.ok and not is_last:
                # Java programs wait for a status that says Ok, and C++ programs for the refresh.
                self._deliver_message(self._status(message.state), is_last)

    def _service_name(self, entry: MapEntry, present: dict[int, str]) -> str:
        """Names are remembered, since an update has only the id. A filter may leave the name out of an addition."""
        name = self._service_names.pop(entry.key, None)
        if entry.action is MapAction.ADD or name is None:
            name = present.get(entry.key, name or str(entry.key))
        for each in entry.value if isinstance(entry.value, FilterList) else ():
            if each.id == directory.INFO and isinstance(each.value, ElementList) and each.value.get("Name"):
                name = str(each.value["Name"])
        if entry.action is not MapAction.DELETE:
            self._service_names[entry.key] = name
        return name

    # From the queue to the client

    def call_client(self, event: Event) -> None:
        if not isinstance(event, OMMItemEvent):
            super().call_client(event)
            return
        message, recovery = not_blank(event.msg.value), self._recovery
        if message is self._overflow_notice:
            # The refresh is asked for only now, or it would find the queue still full.
            self._worker.call_soon(self._restart)
        screened = recovery.screen(message)
        if isinstance(message, Update) and screened is recovery.notice:
            # The client has not taken the notice yet, so it gets that again before the update.
            self.call_client(self._event(recovery.notice))
            screened = recovery.screen(message)
        if screened is None:
            event.is_delivered = True
            return
        if screened is not message:
            event.msg = OMMMsg(screened)
        is_notice = screened is recovery.notice
        try:
            super().call_client(event)
        except BaseException as error:
            if event.is_delivered:
                self._on_client_failure(screened, event.isEventStreamClosed())
            # The program has had the exception that caused a notice, so one from the notice is only logged.
            if not (is_notice and isinstance(error, Exception)):
                raise
            log.warn("a callback raised", exc_info=True)

    def _on_client_failure(self, message: Message, is_last: bool) -> None:
        recovery = self._recovery
        if is_last:
            if (notice := recovery.last_notice(message)) is not None:
                self.deliver(self._event(notice, is_last), first=True)
        elif recovery.doubted:
            recovery.failed_again(message)
        elif not isinstance(message, Ack | Generic) and self.request.domain != Domain.LOGIN:
            now = time.monotonic()
            self._worker.call_at(self, now + max(recovery.begin(now), _RETRIES.retry_delay), self._refresh)
            self.deliver(self._event(recovery.notice), first=True)

    def _event(self, message: Message, is_last: bool = False) -> OMMItemEvent:
        return OMMItemEvent(self, OMMMsg(message), is_last)

    def _status(self, state: State) -> Status:
        request = self.request
        return Status(request.name, domain=request.domain, service=request.service, state=state)
