"""One request that a provider has open, and how its consumer wants to be told of it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import attrs

from omm.domains.login import converted
from omm.model import views
from omm.model.messages import Message, Refresh, Request, Status, Update, replaced
from omm.model.primitives import Qos
from omm.model.quick import new_update
from omm.model.state import State, StreamState

_NON_STREAMING = StreamState.NON_STREAMING  # quicker than by the enum


@lru_cache(8)
def _as_set(view: tuple[int | str, ...]) -> views.View:
    """The items of a batch share one."""
    return frozenset(view)


@attrs.define
class Terms:
    """What a consumer's login settled."""

    single_open: bool = True
    allow_suspect_data: bool = True
    views: bool = True
    pause: bool = True
    standby: bool = False
    fans_out: bool = False  # It is known to give a directory's status to its items. RFA C++ 8.1 does not.
    services: frozenset[str] | None = None  # the only ones that it may see
    # A server's way to send an update that other streams get too, with no copy made for this one.
    share: "Callable[[Stream, Update], None] | None" = None

    def allows(self, service: str | None) -> bool:
        return self.services is None or service in self.services

    def as_told(self, state: State) -> State:
        return converted(state, self.single_open, self.allow_suspect_data)


class Stream:
    """`holder` is the list that it is in: its item's streams, or those that wait for one."""

    __slots__ = (
        "_answering",
        "_asked",
        "_place",
        "dropped",
        "flowing",
        "has_image",
        "holder",
        "missed",
        "on_end",
        "qos",
        "request",
        "send",
        "terms",
        "view",
        "wants_refresh",
    )

    def __init__(
        self,
        request: Request,
        terms: Terms,
        send: Callable[[Message], None],
        on_end: Callable[["Stream"], Any],
    ) -> None:
        self.request = request
        self.terms = terms
        self.send = send
        self.on_end = on_end
        self.holder: list[Stream] | None = None
        self._place = 0  # in the holder
        self.qos: Qos | None = None
        self.view: views.View | None = None
        self._asked: object = None  # the view as the request has it
        self.has_image = False
        self.wants_refresh = True
        self._answering = False  # The refresh under way is the one that it wants.
        self.flowing = False  # It gets updates.
        self.missed = False  # It has gone without a change, as when paused, since its last refresh.
        self.dropped = False  # A server has thrown away some of its messages, and has said so.

    def review(self) -> None:
        """Its request or its terms have changed."""
        request, terms = self.request, self.terms
        asked = request.view if terms.views else None
        if asked != self._asked:
            before, self._asked, self.view = self.view, asked, _as_set(asked) if asked else None
            # Its image lacks the fields that a wider view adds, even if it asks for no refresh.
            if before is not None and not self.wants_refresh:
                self.missed |= self.view is None or not self.view <= before
        self.missed |= self.held
        self.flowing = self.has_image and not self.missed

    @property
    def held(self) -> bool:
        return self.terms.standby or (self.request.pause and self.terms.pause)

    @property
    def is_stale(self) -> bool:
        """It is resuming, so it needs a refresh whether or not it asks for one."""
        return self.missed and not self.held

    def move_to(self, holder: "list[Stream] | None") -> None:
        # Other consumers share the lists. Ctrl-C can come after any call, so none is made between the changes.
        if holder is not self.holder:
            place = 0 if holder is None else len(holder)
            if self.holder is not None:
                last = self.holder[-1]
                self.holder[self._place], last._place = last, self._place
                del self.holder[-1]
            self.holder, self._place = holder, place
            if holder is not None:
                holder.append(self)

    @property
    def is_open(self) -> bool:
        return self.holder is not None

    def miss(self) -> None:
        self.missed |= self.has_image
        self.review()

    def when_ended(self, callback: "Callable[[Stream], object]") -> None:
        before = self.on_end
        self.on_end = lambda stream: (callback(stream), before(stream))

    def end(self) -> None:
        self.move_to(None)
        self.on_end(self)

    def status(self, state: State, exactly: bool = False, **members: Any) -> None:
        """Unless `exactly`, the state is converted by Table 15."""
        state = state if exactly else self.terms.as_told(state)
        self.send(Status(state=state, private=self.request.private, **self.key() | members))
        if state.closed:
            self.end()

    def refresh(
        self, parts: list[Any], state: State, group: bytes = b"", permission: bytes | None = None
    ) -> None:
        if self.terms.standby:  # Section 3.2.9: only the header.
            parts = [None]
        request, last = self.request, len(parts) - 1
        for number, part in enumerate(parts):
            message = Refresh(
                request.name,
                payload=part,
                state=state,
                clear_cache=number == 0,
                complete=number == last,
                part_number=number if last else None,
                group_id=group,
                permission_data=permission,
            )
            if not self._send_part(message):
                break

    def part(self, message: Refresh) -> bool:
        """Send one part of a refresh. Return whether the stream is still open."""
        return self._send_part(replaced(message, name=self.request.name))

    def _send_part(self, message: Refresh) -> bool:
        """The message is this stream's own, to change."""
        request, state = self.request, self.terms.as_told(message.state)
        if state.closed:
            self.status(state)
            return False
        if not request.streaming:
            state = attrs.evolve(state, stream=_NON_STREAMING)
        message.domain, message.service = request.domain, request.service
        message.filter, message.stream_id = request.filter, request.stream_id
        if message.clear_cache or not self.has_image:
            # A consumer gives an answer only to the handle that asked, so a source's new image must not pass for one.
            self._answering = self.wants_refresh and (message.solicited or not self.has_image)
        message.state, message.solicited = state, self._answering
        message.qos, message.private = self.qos, request.private
        message.payload = None if self.terms.standby else self._through_view(message.payload)
        self.send(message)
        if message.clear_cache or not self.has_image:
            self.has_image, self.missed = True, False
            self.review()
        if message.complete and self._answering:
            self._answering = self.wants_refresh = False
        if message.complete and state.stream is _NON_STREAMING:
            self.end()
            return False
        return True

    def update(self, payload: Any, update_type: int) -> None:
        request = self.request
        if self.view is not None and views.says_nothing(payload := self._through_view(payload)):
            return
        self.send(
            new_update(request.name, request.domain, request.service, request.stream_id, payload, update_type)
        )

    def forward(self, message: Message) -> None:
        """Send a publisher's own update or generic message."""
        if not isinstance(message, Update):
            self.send(attrs.evolve(message, domain=self.request.domain, stream_id=self.request.stream_id))
        elif self.terms.share is not None:
            self.terms.share(self, message)
        elif (seen := self.seen(message)) is not None:
            self.send(attrs.evolve(seen, **self.key()))

    def seen(self, update: Update) -> Update | None:
        """The update through the view, unless that leaves nothing of it."""
        if self.view is None:
            return update
        payload = views.narrowed(update.payload, self.view)
        return None if views.says_nothing(payload) else attrs.evolve(update, payload=payload)

    def _through_view(self, payload: Any) -> Any:
        return payload if self.view is None else views.narrowed(payload, self.view)

    def key(self) -> dict[str, Any]:
        request = self.request
        return {
            "name": request.name,
            "domain": request.domain,
            "service": request.service,
            "filter": request.filter,
            "stream_id": request.stream_id,
        }
