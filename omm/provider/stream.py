"""One request that a provider has open, and how its consumer wants to be told of it."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import attrs

from omm.domains.login import converted
from omm.lifecycle import next_state
from omm.model import (
    OK,
    Message,
    Payload,
    Qos,
    Refresh,
    Request,
    State,
    Status,
    StreamState,
    Update,
    View,
    narrowed,
    replaced,
    says_nothing,
)
from omm.provider.states import ANSWER, FLOW, Answer, AnswerEvent, Flow, FlowEvent

# A dict serves as a set of streams that keeps their order.
Streams = dict["Stream", None]
# A server sends an update that several streams get with such a function, so that no stream needs its own copy.
Share = Callable[["Stream", Update], None]
# The cache lets the items of a batch share one view.
_shared_view = lru_cache(8)(frozenset[int | str])


@attrs.define(eq=False)
class Terms:
    """What a consumer's login has settled. All the item streams of one login share one."""

    single_open: bool = True
    allow_suspect_data: bool = True
    views: bool = True
    pause: bool = True
    standby: bool = False
    # The consumer is known to pass a status in the directory on to its items. RFA C++ 8.1 does not.
    fans_out: bool = False
    # The consumer may see only these services, or all if this is None.
    services: frozenset[str] | None = None
    share: Share | None = None

    def allows(self, service: str | None) -> bool:
        return self.services is None or service in self.services

    def as_told(self, state: State) -> State:
        """Return the state as this consumer is to be told it (RDM guide, Table 15)."""
        return converted(state, self.single_open, self.allow_suspect_data)


def _view_of(request: Request, terms: Terms) -> View | None:
    return _shared_view(request.view) if request.view and terms.views else None


@attrs.define(eq=False, repr=False)
class Stream:
    """Turns what an item publishes into the messages of one request. Once it is closed, it sends nothing.

    `holder` is the set that it is in: its item's streams, or those that wait for an item.
    """

    request: Request
    terms: Terms
    send: Callable[[Message], None]
    _on_end: Callable[["Stream"], object] | None = None
    qos: Qos | None = None
    view: View | None = attrs.Factory(lambda self: _view_of(self.request, self.terms), takes_self=True)
    holder: Streams | None = None
    _flow: Flow = Flow.WAITING
    _answer: Answer = Answer.OWED

    @property
    def is_open(self) -> bool:
        return self._flow is not Flow.CLOSED

    @property
    def has_image(self) -> bool:
        return self._flow is not Flow.WAITING and self._flow is not Flow.CLOSED

    @property
    def flowing(self) -> bool:
        return self._flow is Flow.FLOWING

    @property
    def is_stale(self) -> bool:
        return self._flow is Flow.STALE

    @property
    def wants_refresh(self) -> bool:
        return self._answer is not Answer.GIVEN

    @property
    def needs_refresh(self) -> bool:
        return self.wants_refresh or self.is_stale

    @property
    def held(self) -> bool:
        """The request or the terms say that the stream is to get no updates."""
        return self.terms.standby or (self.request.pause and self.terms.pause)

    def _move_flow(self, event: FlowEvent) -> None:
        self._flow = next_state(FLOW, self._flow, event)

    def _move_answer(self, event: AnswerEvent) -> None:
        self._answer = next_state(ANSWER, self._answer, event)

    def reissue(self, request: Request) -> None:
        """Follow a changed request, and any change of the terms."""
        if request.refresh:
            self._move_answer(AnswerEvent.ASK)
        before, self.request, self.view = self.view, request, _view_of(request, self.terms)
        # The consumer's image lacks the fields that a wider view adds, even if it asks for no refresh.
        is_wider = before is not None and (self.view is None or not self.view <= before)
        if is_wider and not self.wants_refresh:
            self._move_flow(FlowEvent.MISS)
        self._move_flow(FlowEvent.HOLD if self.held else FlowEvent.RELEASE)

    def miss(self, solicited: bool = False) -> None:
        """Stop the updates until the next refresh. That refresh is `solicited` if a lost one was."""
        if self.is_open:
            self._move_flow(FlowEvent.MISS)
            if solicited:
                self._move_answer(AnswerEvent.ASK)

    def move_to(self, holder: Streams | None) -> None:
        # Other consumers share the holders. In this order, Ctrl-C leaves no stream where `end` would miss it.
        if holder is not self.holder:
            if self.holder is not None:
                self.holder.pop(self, None)
            self.holder = holder
            if holder is not None:
                holder[self] = None

    def when_ended(self, callback: Callable[["Stream"], object]) -> None:
        """Call `callback` when the stream ends, before the callbacks that were given earlier."""
        earlier = self._on_end
        self._on_end = callback if earlier is None else lambda stream: (callback(stream), earlier(stream))

    def end(self) -> None:
        """Close the stream, and send nothing. Calling this again does no harm."""
        self.move_to(None)
        self._move_flow(FlowEvent.END)
        on_end, self._on_end = self._on_end, None
        if on_end is not None:
            on_end(self)

    def key(self) -> dict[str, Any]:
        request = self.request
        return {
            "name": request.name,
            "domain": request.domain,
            "service": request.service,
            "filter": request.filter,
            "stream_id": request.stream_id,
        }

    def status(self, state: State, exactly: bool = False, **members: Any) -> None:
        """Send a status, which ends the stream if it is closed. Unless `exactly`, the terms convert the state."""
        if self.is_open:
            state = state if exactly else self.terms.as_told(state)
            self.send(Status(state=state, private=self.request.private, **self.key() | members))
            if state.closed:
                self.end()

    def refresh(
        self, parts: Sequence[Payload], state: State, group: bytes = b"", permission: bytes | None = None
    ) -> None:
        if self.terms.standby:
            parts = [None]  # A standby sends only the header (RDM guide, section 3.2.9).
        last = len(parts) - 1
        for number, payload in enumerate(parts):
            part = Refresh(
                payload=payload,
                state=state,
                clear_cache=number == 0,
                complete=number == last,
                part_number=number if last else None,
                group_id=group,
                permission_data=permission,
            )
            if not self._send_part(part):
                break

    def part(self, message: Refresh) -> bool:
        """Send one part of a refresh, and return whether the stream is still open."""
        return self._send_part(replaced(message))

    def _send_part(self, part: Refresh) -> bool:
        """Fit a part to this stream, in place, and send it."""
        request, state = self.request, self.terms.as_told(part.state)
        if state.closed or not self.is_open:
            self.status(state)
            return False
        is_first = part.clear_cache or not self.has_image
        if is_first:
            # A consumer gives a solicited refresh only to the handle that asked, so a new image is unsolicited.
            can_answer = part.solicited or not self.has_image
            self._move_answer(AnswerEvent.SOLICITED if can_answer else AnswerEvent.UNSOLICITED)
        part.name, part.domain, part.service = request.name, request.domain, request.service
        part.filter, part.stream_id, part.private = request.filter, request.stream_id, request.private
        part.state = self._as_streaming(state)
        part.solicited, part.qos = self._answer is Answer.SENDING, self.qos
        part.payload = None if self.terms.standby else self._through_view(part.payload)
        self.send(part)
        return self._sent(part, is_first)

    def answer(self, payload: Payload) -> None:
        """Send a refresh in one part, which no view or standby changes. The directory is sent in this way."""
        self._move_answer(AnswerEvent.SOLICITED)
        refresh = Refresh(payload=payload, state=self._as_streaming(OK), **self.key())
        self.send(refresh)
        self._sent(refresh, True)

    def _as_streaming(self, state: State) -> State:
        return state if self.request.streaming else attrs.evolve(state, stream=StreamState.NON_STREAMING)

    def _sent(self, part: Refresh, is_first: bool) -> bool:
        # Sending can end the stream, if it overflows the connection.
        if is_first and self.is_open:
            self._move_flow(FlowEvent.IMAGE)
            if self.held:
                self._move_flow(FlowEvent.HOLD)
        if part.complete:
            self._move_answer(AnswerEvent.LAST_PART)
            if part.state.stream is StreamState.NON_STREAMING:
                self.end()
        return self.is_open

    def update(self, payload: Payload, update_type: int) -> None:
        """Send an update of this payload. The caller has made sure that the stream is flowing."""
        request = self.request
        if self.view is None or not says_nothing(payload := self._through_view(payload)):
            update = Update(request.name, domain=request.domain, payload=payload, update_type=update_type)
            update.service, update.stream_id = request.service, request.stream_id
            self.send(update)

    def forward(self, message: Message) -> None:
        if not isinstance(message, Update):
            self.send(attrs.evolve(message, domain=self.request.domain, stream_id=self.request.stream_id))
        elif self.terms.share is not None:
            self.terms.share(self, message)
        elif (seen := self.seen(message)) is not None:
            self.send(attrs.evolve(seen, **self.key()))

    def seen(self, update: Update) -> Update | None:
        """Return the update as the view shows it, or None if that leaves nothing of it."""
        if self.view is None:
            return update
        payload = self._through_view(update.payload)
        return None if says_nothing(payload) else attrs.evolve(update, payload=payload)

    def _through_view(self, payload: Payload) -> Payload:
        return payload if self.view is None else narrowed(payload, self.view)
