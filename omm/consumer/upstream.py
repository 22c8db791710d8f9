"""Sends what the streams need: within each service's open limit and open window, and in batches."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import TypeVar

import attrs

from omm.consumer.context import Context
from omm.consumer.deadlines import Deadlines
from omm.consumer.stream import Stream
from omm.domains import batch
from omm.domains.directory import Service
from omm.model.messages import Close, Domain, Message, Request, Status
from omm.model.state import DataState

T = TypeVar("T")
_DICTIONARY = Domain.DICTIONARY  # Looking up a member of an enum is slow.
_options = attrgetter("extended_header", "qualified", "key_in_updates", "conflation_in_updates")
_MAX_BATCHES = 10_000  # that are remembered, for a provider that never answers on a batch's own stream


class _Lane:
    """One service's streams."""

    def __init__(self) -> None:
        self.streams: dict[Stream, None] = {}
        self.groups: dict[bytes, dict[Stream, None]] = {}
        self.counted = 0  # streams, towards the open limit
        self.unanswered: set[Stream] = set()  # towards the open window
        self.limited: OrderedDict[Stream, None] = OrderedDict()  # not sent yet, and subject to the limit
        self.exempt: OrderedDict[Stream, None] = OrderedDict()  # not sent yet, and not
        self.untold: dict[Stream, None] = {}  # those in `limited` that have not heard that it is reached

    def dequeue(self, stream: Stream) -> None:
        for queue in self.limited, self.exempt, self.untold:
            if stream in queue:
                del queue[stream]
                if not queue:
                    queue.clear()  # Or it would keep the room that its longest backlog took.

    def answered(self, stream: Stream) -> None:
        self.unanswered.discard(stream)
        if not self.unanswered:
            self.unanswered.clear()


class Upstream:
    def __init__(
        self,
        context: Context,
        deadlines: Deadlines,
        on_held: Callable[[Stream, Service], None],
        on_timeout: Callable[[Stream], None],
    ) -> None:
        self.by_key: dict[object, Stream] = {}
        self.mirror: Callable[[Stream], None] | None = None  # hears of each stream that is sent or dropped
        self.inherited: dict[object, Request] = {}  # by key, what is open on a standby that has taken over
        self._context = context
        self._deadlines = deadlines
        self._on_held = on_held
        self._on_timeout = on_timeout
        self._lanes: defaultdict[str, _Lane] = defaultdict(_Lane)
        self._changed: dict[Stream, None] = {}
        self._moving: dict[str, None] = {}  # services that may have room for a stream that waits
        self._closes: list[Close] = []
        self._batches: OrderedDict[int, Sequence[Request | Close]] = OrderedDict()  # until they are answered
        self._batches_refused = False

    def add(self, stream: Stream) -> None:
        self.by_key[stream.key] = stream
        self._lanes[stream.service].streams[stream] = None

    def touch(self, stream: Stream) -> None:
        """Its handles have changed, so the next `flush` looks at it."""
        if stream.sent is None:
            self._enqueue(stream)
        else:
            self._changed[stream] = None

    def drop(self, stream: Stream, close: bool) -> None:
        lane = self._lanes[stream.service]
        del self.by_key[stream.key], lane.streams[stream]
        self._changed.pop(stream, None)
        self._context.timers.cancel(stream)
        self._leave_group(lane, stream)
        if stream.sent is None:
            lane.dequeue(stream)
        if self._context.streams.pop(stream.id, None):
            if self.mirror is not None:
                self.mirror(stream)
            lane.counted -= stream.counted
            lane.answered(stream)
            self._make_room(lane, stream.service)
            if close or stream.reissued:  # A reissue that crossed the provider's close opens it again.
                self._closes.append(Close(domain=stream.request.domain, stream_id=stream.id))

    def forget_login(self) -> None:
        """The provider has closed every stream with the login."""
        self._closes.clear()
        self._batches.clear()
        self._batches_refused = False
        self.inherited.clear()

    def close_inherited(self) -> None:
        """Those that no handle has claimed."""
        self._closes += [
            Close(domain=each.domain, stream_id=each.stream_id) for each in self.inherited.values()
        ]
        self.inherited.clear()
        self._send_closes()

    def streams_of(self, service: str, group: bytes | None = None) -> list[Stream]:
        lane = self._lanes[service]
        return list(lane.streams if group is None else lane.groups.get(group, ()))

    def unsent(self, service: str) -> list[Stream]:
        return [stream for stream in self._lanes[service].streams if stream.sent is None]

    def set_group(self, stream: Stream, group: bytes) -> None:
        lane = self._lanes[stream.service]
        self._leave_group(lane, stream)
        stream.group = group
        lane.groups.setdefault(group, {})[stream] = None

    def _leave_group(self, lane: _Lane, stream: Stream) -> None:
        members = lane.groups.get(stream.group)
        if members is not None and stream in members:
            del members[stream]
            if not members:
                del lane.groups[stream.group]

    def has_room(self, service: Service) -> bool:
        lane = self._lanes[service.name]
        return service.open_limit is None or lane.counted + len(lane.limited) < service.open_limit

    def review(self, service: str) -> None:
        """Its limits have changed."""
        self._moving[service] = None

    def expect_answer(self, stream: Stream) -> None:
        timers = self._context.timers
        if timers.running:
            if stream.asked_at is None:
                stream.asked_at = timers.now
            seconds = self._context.settings.request_timeout
            self._deadlines.expect(stream, seconds, partial(self._on_timeout, stream))

    def note_progress(self, stream: Stream) -> None:
        """The provider has got as far as this stream's request, so the later ones are still waiting their turn."""
        if stream.asked_at is not None:
            self._deadlines.note_answer(stream.asked_at)

    def answered(self, stream: Stream) -> None:
        stream.asked_at = None
        self._context.timers.cancel(stream)
        lane = self._lanes[stream.service]
        if stream in lane.unanswered:
            lane.answered(stream)
            self._make_room(lane, stream.service)

    def _make_room(self, lane: _Lane, service: str) -> None:
        if lane.limited or lane.exempt:
            self._moving[service] = None

    def batch_answered(self, message: Message) -> list[Stream]:
        """If it refuses a batch, send the members one by one. Return the streams that have to be opened anew."""
        if not isinstance(message, Status) or message.state is None or not message.state.closed:
            return []
        members = self._batches.pop(message.stream_id, ())
        if not members or message.state.data is not DataState.SUSPECT:
            return []
        self._batches_refused = True
        self._context.fault("the provider refused a batch", state=str(message.state))
        unopened = []
        for member in members:
            stream = self._context.streams.get(member.stream_id)
            if isinstance(member, Close):
                self._closes.append(member)
            elif stream is not None and stream in self._lanes[stream.service].unanswered:
                unopened.append(stream)
            elif stream is not None and stream.sent is not None and stream.reissued:
                self._context.send(attrs.evolve(stream.sent, refresh=stream.asked))
        return unopened

    def _send_batch(self, whole: Request | Close, members: Sequence[Request | Close]) -> None:
        self._batches[whole.stream_id] = members
        if len(self._batches) > _MAX_BATCHES:
            self._batches.popitem(last=False)
        self._context.send(whole)

    @property
    def idle(self) -> bool:
        return not (self._changed or self._moving or self._closes)

    def flush(self) -> None:
        """Closes go first, since they make room."""
        if self._closes:
            self._send_closes()
        if self._changed:
            self._send_reissues()
        if self._moving:
            moving, self._moving, services = self._moving, {}, self._context.directory.services
            for name in moving:
                if name in services:
                    self._open(services[name])

    def _send_reissues(self) -> None:
        changed, self._changed, reissues = self._changed, {}, []
        for stream in changed:
            if (request := stream.next_request(self._context.login)) is not None:
                reissues.append((stream, request))
        for run in self._runs(reissues, batch.REISSUE):
            requests = [self._note(*each) for each in run]
            if run[1:]:
                self._send_batch(batch.reissuing(requests, self._context.take_ids()), requests)
            else:
                self._context.send(requests[0])

    def _send_closes(self) -> None:
        closes, self._closes = self._closes, []
        if len(closes) == 1:
            self._context.send(closes[0])
            return
        by_domain: dict[int, list[Close]] = {}
        for close in closes:
            by_domain.setdefault(close.domain, []).append(close)
        for domain, alike in by_domain.items():
            for run in _slices(alike, self._most(batch.CLOSE, domain)):
                if len(run) == 1:
                    self._context.send(run[0])
                else:
                    ids = tuple(close.stream_id for close in run)
                    whole = Close(domain=domain, stream_id=self._context.take_ids(), stream_ids=ids)
                    self._send_batch(whole, run)

    def _enqueue(self, stream: Stream) -> None:
        lane, service = self._lanes[stream.service], self._context.directory.services.get(stream.service)
        out_of_band = service is not None and service.out_of_band_snapshots and not stream.streaming
        free = out_of_band or stream.request.domain == _DICTIONARY
        queue = lane.exempt if free else lane.limited
        if stream not in queue:
            lane.dequeue(stream)
            queue[stream] = None
            if not free:
                lane.untold[stream] = None
        self._moving[stream.service] = None

    def _open(self, service: Service) -> None:
        lane, chosen = self._lanes[service.name], []
        window, limit = service.open_window, service.open_limit
        for queue in lane.exempt, lane.limited:
            while queue and (window is None or len(lane.unanswered) < window):
                if queue is lane.limited and limit is not None and lane.counted >= limit:
                    break
                stream = next(iter(queue))
                lane.dequeue(stream)
                lane.unanswered.add(stream)
                if queue is lane.limited:
                    lane.counted += 1
                    stream.counted = True
                request = stream.next_request(self._context.login) or stream.request
                if not (self.inherited and self._claim(stream, request)):
                    chosen.append((stream, request))
        for run in self._runs(chosen, batch.OPEN):
            if len(run) == 1:
                self._context.send(self._begin(*run[0], self._context.take_ids()))
            else:
                numbered = enumerate(run, self._context.take_ids(len(run) + 1) + 1)
                requests = [self._begin(*each, stream_id) for stream_id, each in numbered]
                self._send_batch(batch.opening(requests, not self._context.remote), requests)
        if limit is not None and lane.counted >= limit:
            while lane.untold:
                self._on_held(lane.untold.popitem()[0], service)

    def _claim(self, stream: Stream, request: Request) -> bool:
        """Ask for the refresh on the stream that the server has from its time on standby, if there is one."""
        old = self.inherited.pop(stream.key, None)
        if old is None:
            return False
        if not request.streaming or (old.service_id, old.view) != (request.service_id, request.view):
            self._context.send(Close(domain=old.domain, stream_id=old.stream_id))
            return False
        self._context.send(self._begin(stream, request, old.stream_id))
        stream.reissued = stream.inherited = True
        return True

    def _begin(self, stream: Stream, request: Request, stream_id: int) -> Request:
        stream.id = request.stream_id = stream_id
        self._context.streams[stream_id] = stream
        return self._note(stream, request)

    def _note(self, stream: Stream, request: Request) -> Request:
        stream.note_sent(request)
        if self.mirror is not None:
            self.mirror(stream)
        if request.refresh:
            stream.asked_at = None
            self.expect_answer(stream)
        return request

    def _runs(self, pairs: list[tuple[Stream, Request]], kind: int) -> list[Sequence[tuple[Stream, Request]]]:
        """The requests, in as few batches as the provider allows."""
        if len(pairs) == 1:
            return [pairs]
        alike: dict[object, list[tuple[Stream, Request]]] = {}
        for pair in pairs:
            stream, request = pair
            likeness = batch.likeness(request) if self._most(kind, request.domain) > 1 else None
            alike.setdefault((likeness, _options(request)) if likeness else stream, []).append(pair)
        return [run for each in alike.values() for run in _slices(each, batch.MOST)]

    def _most(self, kind: int, domain: int) -> int:
        allowed = self._context.login.supports_batch & kind and not self._batches_refused
        return batch.MOST if allowed and domain != _DICTIONARY else 1


def _slices(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))
