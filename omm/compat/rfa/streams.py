"""The handle of a request. It turns the core's messages into events, and recovers when its client misses one.

The core cannot do that recovery, because events are lost after they have left it: in a full `EventQueue`, or in a
client that raises on one of the application's threads.
"""

import time
from collections.abc import Callable, Iterable
from enum import Enum, auto

import attrs

from omm import log
from omm.compat.rfa.data import not_blank
from omm.compat.rfa.events import Client, OMMItemEvent
from omm.compat.rfa.messages import OMMMsg
from omm.compat.rfa.queues import Delivery, EventQueue, Registration
from omm.consumer import FELL_BEHIND, CallbackRecovery, Settings
from omm.domains import Service, directory
from omm.model import (
    Ack,
    DataType,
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
    State,
    StateCode,
    Status,
    Update,
    state_of,
    suspect,
)

_CLIENT_RAISED = suspect(
    "The client raised an exception, so it may have missed a change", StateCode.GAP_DETECTED
)
_RETRIES = Settings(retry_delay=0.25)


class Flow(Enum):
    """Whether a stream's messages reach its queue."""

    FLOWING = auto()
    BEHIND = auto()
    AWAITING_REFRESH = auto()


class FlowEvent(Enum):
    OVERFLOW = auto()
    CATCH_UP = auto()
    REFRESH = auto()


TRANSITIONS = {
    Flow.FLOWING: {FlowEvent.OVERFLOW: Flow.BEHIND},
    Flow.BEHIND: {FlowEvent.CATCH_UP: Flow.AWAITING_REFRESH},
    Flow.AWAITING_REFRESH: {FlowEvent.OVERFLOW: Flow.BEHIND, FlowEvent.REFRESH: Flow.FLOWING},
}


class ItemStream(Registration):
    """`call_client` runs on the thread that dispatches, and the other methods on the consumer's thread.

    `refresh_after(stream, seconds)` makes the consumer's thread ask the core for a refresh.
    """

    def __init__(
        self,
        source: object,
        queue: EventQueue | None,
        client: Client,
        closure: object,
        request: Request,
        refresh_after: Callable[["ItemStream", float], None],
    ) -> None:
        super().__init__(source, queue, client, closure)
        self.request = request
        self._refresh_after = refresh_after
        self._flow = Flow.FLOWING
        self._in_parts = False  # A refresh has begun and is not complete.
        self._overflow_notice: Status | None = None
        self._withheld: Status | None = None
        self._recovery = CallbackRecovery(self._status(_CLIENT_RAISED), _RETRIES)
        self._login_attributes: ElementList | None = None
        self._service_names = _ServiceNames() if request.domain == Domain.SOURCE else None

    # From the core to the queue

    def tell(self, state: State) -> None:
        """Deliver a state of this layer's own making."""
        self.receive(self._status(state), state.closed, may_drop=False)

    def note_services(self, services: Iterable[Service]) -> None:
        if self._service_names is not None:
            self._service_names.learn(services)

    def receive(self, message: Message, is_last: bool, may_drop: bool) -> None:
        """Deliver a message, unless the stream has lost an earlier one or loses this one to a full queue."""
        begins_image = isinstance(message, Refresh) and (message.clear_cache or not self._in_parts)
        if isinstance(message, Refresh):
            self._in_parts = not message.complete
        if may_drop and not is_last and self._does_not_fit(message, begins_image):
            self._fall_behind()
        if self._flow is Flow.FLOWING or isinstance(message, Ack):
            self._deliver_message(message, is_last)
        elif is_last:
            self._deliver_message(message if begins_image else self._closing_status(message), is_last)
        elif self._flow is Flow.AWAITING_REFRESH and isinstance(message, Refresh) and begins_image:
            self._move(FlowEvent.REFRESH)
            self._deliver_message(attrs.evolve(message, clear_cache=True), is_last)
        elif (state := state_of(message)) is not None:
            # Nothing may say Ok before the refresh does, but the latest reason for doubt is passed on.
            self._withheld = None if state.ok else self._status(state)
            self._release_withheld()

    def refresh_requested(self) -> None:
        """Let the next refresh through, if the client has had the notice of the overflow."""
        if self._flow is Flow.BEHIND and self._overflow_notice is None:
            self._move(FlowEvent.CATCH_UP)
            self._release_withheld()

    def _move(self, event: FlowEvent) -> None:
        if event not in TRANSITIONS[self._flow]:
            raise RuntimeError(f"a stream that is {self._flow.name} cannot {event.name}")
        self._flow = TRANSITIONS[self._flow][event]

    def _does_not_fit(self, message: Message, begins_image: bool) -> bool:
        if not self.overflows or self._flow is Flow.BEHIND or isinstance(message, Ack):
            return False
        # The later parts of a refresh always fit, or an image larger than the limit could never come.
        if isinstance(message, Refresh) and not begins_image:
            return False
        return isinstance(message, Status) or (self.request.streaming and self._flow is Flow.FLOWING)

    def _fall_behind(self) -> None:
        self._move(FlowEvent.OVERFLOW)
        log.warn("an event queue is full", queue=self.buffer and self.buffer.name)
        self._overflow_notice = self._status(FELL_BEHIND)
        self.deliver(self._event(self._overflow_notice))

    def _release_withheld(self) -> None:
        if self._flow is Flow.AWAITING_REFRESH and self._withheld is not None:
            self.deliver(self._event(self._withheld))
            self._withheld = None

    def _closing_status(self, message: Message) -> Status:
        """Return what stands for the last message of a stream that has lost some, which cannot be Ok."""
        state = state_of(message) or FELL_BEHIND
        stream_state = state.stream if state.closed else "ClosedRecover"
        return self._status(State(stream_state, "Suspect", state.code, state.text))

    def _deliver_message(self, message: Message, is_last: bool) -> None:
        """Give the directory names for its keys, and give a login the Ok status that RFA Java has."""
        if self._service_names is not None and isinstance(message.payload, Map):
            message = attrs.evolve(message, payload=self._service_names.keyed_by_name(message.payload))
        is_login = self.request.domain == Domain.LOGIN
        if is_login and isinstance(message, Status) and message.state is not None and message.state.ok:
            message = attrs.evolve(message, attributes=message.attributes or self._login_attributes)
        self.deliver(self._event(message, is_last))
        if is_login and isinstance(message, Refresh):
            self._login_attributes = message.attributes
            if message.state.ok and not is_last:
                # Java programs wait for a status that says Ok, and C++ programs for the refresh.
                self._deliver_message(self._status(message.state), is_last)

    # From the queue to the client

    def call_client(self, delivery: Delivery) -> None:
        event, recovery = delivery.event, self._recovery
        if not isinstance(event, OMMItemEvent):
            super().call_client(delivery)
            return
        message = not_blank(event.getMsg().value)
        if message is self._overflow_notice:
            # The refresh is asked for only now, or it would find the queue still full.
            self._overflow_notice = None
            self._refresh_after(self, 0)
        screened = recovery.screen(message)
        if isinstance(message, Update) and screened is not message and screened is not None:
            # The client has not taken the notice yet, so it gets that again before the update.
            self.call_client(Delivery(self, self._event(recovery.notice)))
            screened = recovery.screen(message)
        if screened is None:
            delivery.begun = True
            return
        if screened is not message:
            delivery.event = self._event(screened, event.isEventStreamClosed())
        self._call_guarded(delivery, screened)

    def _call_guarded(self, delivery: Delivery, message: Message) -> None:
        is_notice = message is self._recovery.notice
        try:
            super().call_client(delivery)
        except BaseException as error:
            if delivery.begun:
                self._on_client_failure(message, delivery.event.isEventStreamClosed())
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
            self._refresh_after(self, max(recovery.begin(time.monotonic()), _RETRIES.retry_delay))
            self.deliver(self._event(recovery.notice), first=True)

    def _event(self, message: Message, is_last: bool = False) -> OMMItemEvent:
        return OMMItemEvent(self.origin, OMMMsg(message), is_last)

    def _status(self, state: State) -> Status:
        request = self.request
        return Status(request.name, domain=request.domain, service=request.service, state=state)


class _ServiceNames:
    """Replaces the service ids of a directory by names, which RFA has as its keys."""

    def __init__(self) -> None:
        self._told: dict[int, str] = {}  # An update or a deletion has only the id.
        self._present: dict[int, str] = {}  # A stream's filter may leave the names out.

    def learn(self, services: Iterable[Service]) -> None:
        self._present = {service.id: service.name for service in services}

    def keyed_by_name(self, services: Map) -> Map:
        entries = [attrs.evolve(entry, key=self._name(entry)) for entry in services]
        return attrs.evolve(services, entries=entries, key_type=DataType.ASCII_STRING)

    def _name(self, entry: MapEntry) -> str:
        name = self._told.pop(entry.key, None)
        if entry.action is MapAction.ADD or name is None:
            name = self._present.get(entry.key, name or str(entry.key))
        for each in entry.value if isinstance(entry.value, FilterList) else ():
            if each.id == directory.INFO and isinstance(each.value, ElementList) and each.value.get("Name"):
                name = str(each.value["Name"])
        if entry.action is not MapAction.DELETE:
            self._told[entry.key] = name
        return name
