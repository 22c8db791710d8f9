"""The watchlist: puts each item's handle on a stream, and on another when that one fails."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs

from omm.consumer import fan_out, routes
from omm.consumer.context import Context
from omm.consumer.deadlines import Deadlines
from omm.consumer.events import Handle
from omm.consumer.service_events import STANDBY, ServiceEvents
from omm.consumer.stream import Stream
from omm.consumer.upstream import Upstream
from omm.domains.directory import Service
from omm.model.messages import Domain, Generic, Message, Refresh, Request, Status
from omm.model.state import (
    DataState,
    State,
    StateCode,
    StreamState,
    closed,
    following,
    recoverable,
    suspect,
)

MAX_REDIRECTS = 8
_PART_LOST = recoverable("A part of the refresh is missing", StateCode.GAP_DETECTED)


class Watchlist(ServiceEvents):
    """An open handle is on a stream, or waits for the directory to change, or rests until it may try again."""

    def __init__(self, context: Context, deadlines: Deadlines, on_drop: Callable[[Stream], None]) -> None:
        self.upstream = Upstream(context, deadlines, self._held, self._timed_out)
        self._context = context
        self._on_drop = on_drop
        self._waiting: dict[Handle, None] = {}
        self._resting: dict[Handle, None] = {}

    def handles(self) -> list[Handle]:
        served = (handle for stream in self.upstream.by_key.values() for handle in stream.handles)
        return [*served, *self._waiting, *self._resting]

    # What the application does

    def route(self, handle: Handle) -> None:
        context = self._context
        self._unlist(handle)
        if context.outage is None and context.awaiting_dictionaries and not handle._direct:
            self._waiting[handle] = None  # Section 5.9.3.1: no data before the dictionary that it needs.
            return
        choice = routes.choose(context, handle, self._has_room)
        if isinstance(choice, State):
            context.tell(handle, context.as_told(handle, choice))
            if handle._open:
                self._waiting[handle] = None
            return
        if not (handle._direct or context.has_dictionaries(choice.service or "")):
            self._waiting[handle] = None
            return
        key = handle if choice.private else _key(choice)
        if not handle._request.streaming and self._must_not_wait(key, choice):
            key = key, "snapshot"
        stream = self.upstream.by_key.get(key)
        if stream is None:
            stream = Stream(key, choice)
            stream.standby = context.standby and choice.domain != Domain.DICTIONARY
            self.upstream.add(stream)
        stream.attach(handle)
        self.upstream.touch(stream)
        if stream.state is not None and not stream.state.ok and (stream.asked or stream.sent is None):
            context.tell(handle, context.as_told(handle, stream.state), stream.service)  # why it has to wait
            if not handle._open:
                self.remove(handle)

    def _must_not_wait(self, key: object, snapshot: Request) -> bool:
        """Whether a snapshot needs a stream of its own, since the item's may have to wait for the open limit."""
        service, shared = (
            self._context.directory.services[snapshot.service or ""],
            self.upstream.by_key.get(key),
        )
        is_open = shared is not None and shared.sent is not None
        return service.open_limit is not None and service.out_of_band_snapshots and not is_open

    def remove(self, handle: Handle) -> None:
        self._unlist(handle)
        stream: Stream | None = handle._stream
        if stream is not None:
            if len(stream.handles) == 1:
                self._dissolve(stream, close=True)
            else:
                stream.detach(handle)
                self.upstream.touch(stream)

    def change(self, handle: Handle, apply: Callable[[], None], refresh: bool) -> None:
        """`apply` alters the handle's pause, view or priority."""
        stream: Stream | None = handle._stream
        if stream is None:
            apply()
            return
        paused, view = handle._paused, handle._view
        stream.count(handle, -1)
        apply()
        stream.count(handle, 1)
        reviewed = handle._view != view  # Even a narrower view: the fields that it drops would go stale.
        resumed = paused and not handle._paused
        if reviewed and stream.receivers is not None and handle in stream.receivers:
            del stream.receivers[handle], stream.listeners[handle]  # No image is made by two views.
        in_parts = stream.receivers is not None and handle in stream.receivers
        if refresh or reviewed or (resumed and (stream.held or not in_parts)):
            stream.wanting[handle] = None
        if handle._paused and not in_parts:
            handle._unproved |= not paused and not (stream.state and stream.state.ok)
            stream.listeners.pop(handle, None)
        self.upstream.touch(stream)

    def restart(self, handle: Handle, why: State) -> None:
        """Tell a handle that it has lost updates, and give it no more until it has had a new refresh."""
        stream: Stream | None = handle._stream
        handle._told = None
        self._context.tell(handle, self._context.as_told(handle, why), stream.service if stream else None)
        if not handle._open:
            self.remove(handle)
        elif stream is not None:
            stream.detach(handle)
            stream.attach(handle)
            self.upstream.touch(stream)

    # What the provider does

    def receive(self, stream: Stream, message: Message) -> None:
        """Anything but an update or an acknowledgement."""
        state = getattr(message, "state", None)
        if state is not None and (isinstance(message, Refresh) or not state.ok):
            self.upstream.note_progress(stream)
        if stream.inherited and isinstance(message, Refresh) and not message.state.closed:
            stream.inherited = False
            if message.payload is None or not message.clear_cache:  # It may date from the time on standby.
                for handle in self._dissolve(stream, close=True):
                    self.route(handle)
                return
        if (state is None or not state.closed) and _breaks_refresh(stream, message):
            self._context.fault("a refresh lacks a part", item=stream.request.name)
            self._fail(stream, _PART_LOST, close=True)
        elif isinstance(message, Refresh) and message.state.stream not in _ELSEWHERE:
            self._refresh(stream, message)
        elif isinstance(message, Refresh | Status):
            if message.group_id is not None:
                self.upstream.set_group(stream, message.group_id)
            if state is not None and state.data is DataState.SUSPECT and stream.receivers is None:
                stream.put_off = True
                self.upstream.answered(stream)
            if state is not None and state.stream is StreamState.REDIRECTED:
                self._redirect(stream, message, state)
            else:
                self._status(stream, message if isinstance(message, Status) else stream.status(state))
        elif isinstance(message, Generic):
            for handle in stream.handles:
                self._context.deliver(handle, message)
        else:
            self._context.fault("the provider sent a consumer's message", kind=type(message).__name__)

    def recover(self, stream: Stream, why: State) -> None:
        """One of its messages is lost."""
        self._fail(stream, why, close=True)

    def _refresh(self, stream: Stream, message: Refresh) -> None:
        context, state = self._context, following(stream.state, message.state)
        if stream.request.private and not message.private:
            self._context.fault("a private stream was answered in public", item=stream.request.name)
            why = closed("The provider would not make the stream private", StateCode.USAGE_ERROR)
            self._end(stream, stream.status(why), close=True)
            return
        if stream.standby and state.ok:
            state = attrs.evolve(STANDBY, stream=state.stream)
        elif state.data is DataState.OK and (
            guess := context.doubt_of_names(stream.service, stream.request.domain)
        ):
            ended = state.stream is StreamState.CLOSED and not stream.streaming
            state = attrs.evolve(guess, stream=_NON_STREAMING if ended else state.stream)
        # The Matching guide has a snapshot end as Closed and Ok (section 5.1.2.2).
        served = (state.stream, state.data) == _SERVED and not stream.streaming
        if served or state.stream is _UNSPECIFIED:
            state = attrs.evolve(
                state, stream=StreamState.OPEN if stream.streaming else StreamState.NON_STREAMING
            )
        if state is not message.state or (state.closed and not message.complete):
            message = attrs.evolve(message, state=state, complete=message.complete or state.closed)
        if not (state.ok or context.settings.single_open or context.settings.allow_suspect_data):
            for handle in [each for each in stream.handles if context.as_told(each, state) != state]:
                context.tell(handle, context.as_told(handle, state), stream.service)
                stream.detach(handle)
        if stream.receivers is None:
            self.upstream.set_group(stream, message.group_id)
        for handle in fan_out.refresh(context, stream, message):
            stream.detach(handle)
        if not message.complete and stream.handles:
            self.upstream.expect_answer(stream)
        elif state.closed:
            self._end(stream, stream.status(state), close=False)
        elif state.stream is _NON_STREAMING or not stream.streaming or not stream.handles:
            over = message.complete and state.stream is StreamState.NON_STREAMING
            for handle in self._dissolve(stream, close=not over):
                self.route(handle)
        else:
            if not stream.asked:
                self.upstream.answered(stream)
            if stream.reissue_due:
                self.upstream.touch(stream)

    def _status(self, stream: Stream, message: Status, close: bool = False) -> None:
        """With `close`, the state is not the provider's word on this very stream, so it may still have it open."""
        context, said = self._context, message.state
        if said is not None and said.stream is StreamState.CLOSED_RECOVER:
            self._fail(stream, said, close)
            return
        if said is not None and said.closed:
            self._end(stream, message, close)
            return
        recovered = False
        if said is not None:
            if stream.standby and said.ok:
                return
            if said.ok and (guess := context.doubt_of_names(stream.service, stream.request.domain)):
                said, message = guess, attrs.evolve(message, state=guess)
            before, stream.state = stream.state, following(stream.state, said)
            stream.opened |= said.ok
            recovered = said.ok and before is not None and not before.ok
        for handle in list(stream.handles):
            if said is not None and said.ok:
                if handle._unproved and handle not in stream.listeners:
                    stream.wanting[handle] = None  # It is paused, so it lacks whatever put the data right.
                if handle in stream.wanting:
                    continue  # Only its refresh can make it Ok.
                handle._unproved = False
            state = said and context.as_told(handle, said)
            handle._told = state or handle._told
            own = message if state is said else attrs.evolve(message, state=state)
            context.deliver(handle, own, last=own is not message)
            if not handle._open:
                self.remove(handle)
        if recovered and stream.wanting and stream.handles:
            stream.asked = False  # The provider may think that we have the image.
            self.upstream.touch(stream)
        self._leave_if_down(stream)

    def _end(self, stream: Stream, message: Status, close: bool) -> None:
        """The stream is closed for good. An item that one service of a group refuses may be on the next."""
        context = self._context
        for handle in self._dissolve(stream, close):
            if handle._home == stream.service:
                handle._home = None
            if not stream.opened and routes.has_alternative(context, handle, stream.service):
                handle._tried += (stream.service,)
                self.route(handle)
            elif not stream.opened and handle._home in routes.candidates(context, handle._target):
                # A spare's refusal must not cost a handle that would have recovered without the spare.
                why = recoverable(f"Waiting for {handle._home}, since {stream.service} says {message.state}")
                context.tell(handle, context.as_told(handle, why), stream.service)
                if handle._open:
                    self._rest(handle, stream.service)
            else:
                context.deliver(handle, message, last=True)

    def _fail(self, stream: Stream, why: State, close: bool, rest: bool = True) -> None:
        """Recover the handles of a stream that is lost: on another service at once, or else after a rest."""
        context, why = self._context, attrs.evolve(why, data=DataState.SUSPECT)
        for handle in self._dissolve(stream, close):
            final = stream.request.private and stream.sent is not None
            context.tell(handle, why if final else context.as_told(handle, why), stream.service)
            if not handle._open:
                continue
            if not rest:
                self.route(handle)
            elif routes.has_alternative(context, handle, stream.service):
                handle._tried += (stream.service,)
                self.route(handle)
            else:
                self._rest(handle, stream.service)

    def _rest(self, handle: Handle, failed: str) -> None:
        handle._failures += 1
        handle._tried = (failed,)
        self._resting[handle] = None
        delay = self._context.settings.back_off(handle._failures)
        self._context.timers.set(handle, delay, partial(self.route, handle))

    def _redirect(self, stream: Stream, message: Refresh | Status, state: State) -> None:
        context, status = self._context, stream.status(state)
        key, service = stream.request, message.service
        moved: dict[str, Any] = {"name": message.name or key.name, "private": message.private or key.private}
        moved["name_type"] = message.name_type or key.name_type
        if service is None and message.service_id in context.directory.by_id:
            service = context.directory.by_id[message.service_id].name
        if service != stream.service:  # One that is not listed yet is known only by its id.
            moved |= {"service": service, "service_id": message.service_id if service is None else None}
        for handle in self._dissolve(stream, close=False):
            handle._redirects += 1
            handle._home = None
            if not (context.settings.single_open or handle._direct):
                context.deliver(handle, attrs.evolve(status, **moved), last=True)
            elif handle._redirects > MAX_REDIRECTS:
                self._context.fault("redirects lead nowhere", item=handle._request.name)
                context.tell(
                    handle, closed(f"Redirected more than {MAX_REDIRECTS} times", StateCode.USAGE_ERROR)
                )
            else:
                context.tell(handle, suspect(f"Redirected to {moved['name']}", state.code), stream.service)
                handle._aim, handle._pinned = attrs.evolve(handle._target, **moved), None
                self.route(handle)

    def _timed_out(self, stream: Stream) -> None:
        if stream.overtaken and stream.receivers is None:  # That was the answer, though not marked as one.
            stream.asked = stream.overtaken = False
            stream.marks_answers = False
            stream.note_answered()
            self.upstream.touch(stream)
            return
        self._context.fault("a request was not answered", item=stream.request.name, service=stream.service)
        seconds = self._context.settings.request_timeout
        why = recoverable(f"The provider did not answer in {seconds:g} seconds", StateCode.TIMEOUT)
        self._fail(stream, why, close=True)

    def _held(self, stream: Stream, service: Service) -> None:
        text = f"{service.name} allows {service.open_limit} open items"
        if self._context.settings.single_open:
            self._status(stream, stream.status(suspect(text, StateCode.TOO_MANY_ITEMS)))
        else:
            self._fail(stream, recoverable(text, StateCode.TOO_MANY_ITEMS), close=False)

    def _dissolve(self, stream: Stream, close: bool) -> list[Handle]:
        self._on_drop(stream)
        self.upstream.drop(stream, close)
        handles = list(stream.handles)
        for handle in handles:
            stream.detach(handle)
        return handles

    def _unlist(self, handle: Handle) -> None:
        self._waiting.pop(handle, None)
        self._resting.pop(handle, None)
        self._context.timers.cancel(handle)

    def _has_room(self, request: Request) -> bool:
        service = self._context.directory.services[request.service or ""]
        return _key(request) in self.upstream.by_key or self.upstream.has_room(service)


_ELSEWHERE = StreamState.CLOSED_RECOVER, StreamState.REDIRECTED
_SERVED = StreamState.CLOSED, DataState.OK
_UNSPECIFIED, _NON_STREAMING = StreamState.UNSPECIFIED, StreamState.NON_STREAMING  # quicker than by the enum


def _breaks_refresh(stream: Stream, message: Message) -> bool:
    if isinstance(message, Status):
        return message.clear_cache and stream.receivers is not None
    return isinstance(message, Refresh) and fan_out.lacks_a_part(stream, message)


def _key(request: Request) -> object:
    key = request.domain, request.service, request.name, request.qos
    extra = None
    if request.attributes is not None or request.payload is not None:
        extra = repr((dict(request.attributes or {}), request.payload))
    name_type = request.name_type or 1  # A name is a RIC by default.
    rest = name_type, request.filter, request.identifier, extra, request.extended_header, request.qualified
    return key if rest == (1, None, None, None, None, False) else key + rest
