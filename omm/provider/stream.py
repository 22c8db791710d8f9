"""One request that a provider has open, and how its consumer wants to be told of it."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import Any

import attrs

from omm.domains.level_changes import LevelChange
from omm.domains.login import Login, converted
from omm.lifecycle import Key, next_state
from omm.model import (
    Domain,
    Message,
    Payload,
    Refresh,
    Request,
    Status,
    Update,
    View,
    narrowed,
    replaced,
    says_nothing,
)
from omm.primitives import Qos, State, StreamState

# A dict serves as a set of streams that keeps their order.
Streams = dict["Stream", None]
# A server sends an update that several streams get with such a function, so that no stream needs its own copy.
Share = Callable[["Stream", Update], None]
# A reader in this process takes a book's level changes and their time with such a function, or refuses them.
# A taker reads each change by position, since a venue's kernel may offer plain tuples.
Taker = Callable[[Sequence[LevelChange], int], bool]
# The cache lets the items of a batch share one view.
_shared_view = lru_cache(8)(frozenset[int | str])
_NOT_ITEMS = Domain.SOURCE, Domain.DICTIONARY


class Flow(Key):
    """Whether a stream gets updates."""

    WAITING = auto()  # It has had no image.
    FLOWING = auto()
    HELD = auto()  # It is paused, or its provider is a standby.
    STALE = auto()  # It has missed a change, so it needs a refresh whether or not it asks for one.
    CLOSED = auto()


class FlowEvent(Key):
    IMAGE = auto()  # The first part of a refresh was sent.
    HOLD = auto()
    RELEASE = auto()
    MISS = auto()
    END = auto()


_WAITING, _FLOWING, _HELD, _STALE, _CLOSED = Flow
_IMAGE, _HOLD, _RELEASE, _MISS, _END = FlowEvent
FLOW = {
    _WAITING: {_IMAGE: _FLOWING, _HOLD: _WAITING, _RELEASE: _WAITING, _MISS: _WAITING, _END: _CLOSED},
    _FLOWING: {_IMAGE: _FLOWING, _HOLD: _HELD, _RELEASE: _FLOWING, _MISS: _STALE, _END: _CLOSED},
    _HELD: {_IMAGE: _FLOWING, _HOLD: _HELD, _RELEASE: _STALE, _MISS: _HELD, _END: _CLOSED},
    _STALE: {_IMAGE: _FLOWING, _HOLD: _HELD, _RELEASE: _STALE, _MISS: _STALE, _END: _CLOSED},
    _CLOSED: {_END: _CLOSED},
}


class _Answer(Enum):
    """Whether a stream has had the refresh that it asked for."""

    OWED = auto()
    SENDING = auto()
    GIVEN = auto()


@attrs.define(eq=False)
class Terms:
    """What a consumer's login has settled. All the streams of one login share one."""

    agreed: Login = attrs.Factory(Login)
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
        return converted(state, self.agreed.single_open, self.agreed.allow_suspect_data)


@attrs.define(eq=False, repr=False)
class Stream:
    """Turns what an item publishes into the messages of one request. Once it is closed, it sends nothing.

    `holder` is the set that it is in: its item's streams, or those that wait for an item. The directory and the
    dictionaries are not items, so no view, pause, standby or conversion of a state applies to them.
    """

    request: Request
    terms: Terms
    send: Callable[[Message], None]
    _on_end: Callable[["Stream"], object] | None = None
    qos: Qos | None = None
    view: View | None = attrs.field(init=False)
    holder: Streams | None = None
    flow: Flow = _WAITING
    taker: Taker | None = None
    _answer: _Answer = _Answer.OWED

    def __attrs_post_init__(self) -> None:
        self.view = self._granted_view()

    @property
    def is_item(self) -> bool:
        return self.request.domain not in _NOT_ITEMS

    @property
    def is_open(self) -> bool:
        return self.flow is not _CLOSED

    @property
    def has_image(self) -> bool:
        return self.flow is not _WAITING and self.flow is not _CLOSED

    @property
    def flowing(self) -> bool:
        return self.flow is _FLOWING

    @property
    def is_stale(self) -> bool:
        return self.flow is _STALE

    @property
    def wants_refresh(self) -> bool:
        return self._answer is not _Answer.GIVEN

    @property
    def needs_refresh(self) -> bool:
        return self.wants_refresh or self.is_stale

    @property
    def held(self) -> bool:
        """The request or the terms say that the stream is to get no updates."""
        is_paused = self.request.pause and self.terms.agreed.supports_pause
        return (is_paused or self.terms.standby) and self.is_item

    def _granted_view(self) -> View | None:
        view = self.request.view
        return _shared_view(view) if view and self.terms.agreed.supports_views and self.is_item else None

    def _move(self, event: FlowEvent) -> None:
        self.flow = next_state(FLOW, self.flow, event)

    def reissue(self, request: Request) -> None:
        """Follow a changed request, and any change of the terms."""
        if request.refresh and not self.wants_refresh:
            self._answer = _Answer.OWED
        self.request, self.taker = request, None
        before, self.view = self.view, self._granted_view()
        # The consumer's image lacks the fields that a wider view adds, and so does an answer that has begun.
        is_wider = before is not None and (self.view is None or not self.view <= before)
        if is_wider and self._answer is not _Answer.OWED:
            self.miss(solicited=self.wants_refresh)
        self._move(_HOLD if self.held else _RELEASE)

    def miss(self, solicited: bool = False) -> None:
        """Stop the updates until the next refresh. That refresh is `solicited` if a lost one was."""
        if self.is_open:
            self._move(_MISS)
            if solicited:
                self._answer = _Answer.OWED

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
        self._move(_END)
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

    def status(self, state: State | None, exactly: bool = False, **members: Any) -> None:
        """Send a status, which ends the stream if it is closed. Unless `exactly`, the terms convert the state."""
        if self.is_open:
            if state is not None and self.is_item and not exactly:
                state = self.terms.as_told(state)
            self.send(Status(state=state, private=self.request.private, **self.key() | members))
            if state is not None and state.closed:
                self.end()

    def refresh(
        self, parts: Sequence[Payload], state: State, group: bytes = b"", permission: bytes | None = None
    ) -> None:
        if self.terms.standby and self.is_item:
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
        """Fit a part that nobody else has to the stream, and send it."""
        request, state = self.request, self.terms.as_told(part.state)
        if state.closed or not self.is_open:
            self.status(state)
            return False
        is_first = part.clear_cache or not self.has_image
        if is_first and self.wants_refresh:
            # A consumer gives a solicited refresh only to the handle that asked, so a new image is unsolicited.
            self._answer = _Answer.SENDING if part.solicited or not self.has_image else _Answer.OWED
        part.name, part.domain, part.service = request.name, request.domain, request.service
        part.filter, part.stream_id, part.private = request.filter, request.stream_id, request.private
        part.state = state if request.streaming else attrs.evolve(state, stream=StreamState.NON_STREAMING)
        part.solicited, part.qos = self._answer is _Answer.SENDING, self.qos
        if self.terms.standby and self.is_item:
            part.payload = None
        elif self.view is not None:
            part.payload = narrowed(part.payload, self.view)
        self.send(part)
        # Sending can end the stream, if it overflows the connection.
        if is_first and self.is_open:
            self._move(_IMAGE)
            if self.held:
                self._move(_HOLD)
        if part.complete and self._answer is _Answer.SENDING:
            self._answer = _Answer.GIVEN
        if part.complete and part.state.stream is StreamState.NON_STREAMING:
            self.end()
        return self.is_open

    def update(self, payload: Payload, update_type: int) -> None:
        """Send an update of this payload. The caller has made sure that the stream is flowing."""
        request = self.request
        if self.view is None or not says_nothing(payload := narrowed(payload, self.view)):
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
        payload = narrowed(update.payload, self.view)
        return None if says_nothing(payload) else attrs.evolve(update, payload=payload)
