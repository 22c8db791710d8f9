"""The request queue. It sends what streams need, in batches and within each service's open limit and window."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import TypeVar

import attrs

from omm.consumer.watchlist.deadlines import Deadlines
from omm.consumer.watchlist.notifier import Notifier
from omm.consumer.watchlist.provider import ProviderState, StreamIds, Uplink
from omm.consumer.watchlist.stream import Stream
from omm.domains import Service
from omm.model import Close, Domain, Message, Request, Status, batch
from omm.primitives import DataState

T = TypeVar("T")
_Outgoing = tuple[Stream, Request]
_options = attrgetter("extended_header", "qualified", "key_in_updates", "conflation_in_updates")
_MAX_BATCHES = 10_000  # So many are remembered, since a provider may never answer on a batch's own stream.


class _ServiceStreams:
    """A container that empties is also cleared, or it would keep the memory that its longest backlog took."""

    def __init__(self) -> None:
        self.streams: dict[Stream, bool] = {}  # This says whether each counts towards the open limit.
        self.counted = 0
        self.groups: dict[bytes, dict[Stream, None]] = {}
        # These two queues hold the unsent streams that are subject to the open limit, and those that are not.
        self.limited: OrderedDict[Stream, None] = OrderedDict()
        self.exempt: OrderedDict[Stream, None] = OrderedDict()
        self.untold: dict[Stream, None] = {}  # These are in `limited`, and have not heard of the limit.
        self.unanswered: set[Stream] = set()  # These count towards the open window.

    def enqueue(self, stream: Stream, exempt: bool) -> None:
        queue = self.exempt if exempt else self.limited
        if stream not in queue:
            self._dequeue(stream)
            queue[stream] = None
            if not exempt:
                self.untold[stream] = None

    def admit(self, service: Service) -> Iterator[Stream]:
        """Take from the queues as many streams as the service has room for."""
        window, limit = service.open_window, service.open_limit
        while window is None or len(self.unanswered) < window:
            if self.exempt:
                stream = next(iter(self.exempt))
            elif self.limited and (limit is None or self.counted < limit):
                stream = next(iter(self.limited))
                self.streams[stream], self.counted = True, self.counted + 1
            else:
                return
            self._dequeue(stream)
            self.unanswered.add(stream)
            yield stream

    def note_answered(self, stream: Stream) -> None:
        self.unanswered.discard(stream)
        if not self.unanswered:
            self.unanswered.clear()

    def remove(self, stream: Stream) -> None:
        self.counted -= self.streams.pop(stream)
        self._leave_group(stream)
        self._dequeue(stream)
        self.note_answered(stream)

    def set_group(self, stream: Stream, group: bytes) -> None:
        self._leave_group(stream)
        stream.group = group
        self.groups.setdefault(group, {})[stream] = None

    def _leave_group(self, stream: Stream) -> None:
        members = self.groups.get(stream.group, {})
        if stream in members:
            del members[stream]
            if not members:
                del self.groups[stream.group]

    def _dequeue(self, stream: Stream) -> None:
        for queue in self.limited, self.exempt, self.untold:
            if stream in queue:
                del queue[stream]
                if not queue:
                    queue.clear()


@attrs.define(eq=False)
class Upstream:
    """Holds every stream. Nothing is sent until `flush`, so that changes made together travel together."""

    _uplink: Uplink
    _ids: StreamIds
    _provider: ProviderState
    _notifier: Notifier
    _deadlines: Deadlines
    _timeout: float
    _on_limit: Callable[[Stream, Service], None]
    _on_timeout: Callable[[Stream], None]
    by_key: dict[Hashable, Stream] = attrs.Factory(dict)
    by_id: dict[int, Stream] = attrs.Factory(dict)  # These have been sent.
    _services: defaultdict[str, _ServiceStreams] = attrs.Factory(lambda: defaultdict(_ServiceStreams))
    _changed: dict[Stream, None] = attrs.Factory(dict)
    _may_have_room: dict[str, None] = attrs.Factory(dict)
    _closes: list[Close] = attrs.Factory(list)
    _batches: OrderedDict[int, Sequence[Request | Close]] = attrs.Factory(OrderedDict)
    _batches_refused: bool = False
    # A standby server has taken over with these requests open, by their streams' keys.
    inherited: dict[Hashable, Request] = attrs.Factory(dict)
    mirror: Callable[[Stream], None] | None = None  # This is told of each stream that is sent or dropped.

    @property
    def idle(self) -> bool:
        return not (self._changed or self._may_have_room or self._closes)

    def streams_of(self, service: str, group: bytes | None = None) -> list[Stream]:
        own = self._services[service]
        return list(own.streams if group is None else own.groups.get(group, ()))

    def has_room(self, service: Service) -> bool:
        own = self._services[service.name]
        return service.open_limit is None or own.counted + len(own.limited) < service.open_limit

    def add(self, stream: Stream) -> None:
        self.by_key[stream.key] = stream
        self._services[stream.service].streams[stream] = False

    def touch(self, stream: Stream) -> None:
        """Have the next `flush` look at a stream whose subscriptions have changed."""
        if stream.sent is not None:
            self._changed[stream] = None
            return
        service = self._provider.directory.services.get(stream.service)
        out_of_band = service is not None and service.out_of_band_snapshots and not stream.streaming
        self._services[stream.service].enqueue(stream, exempt=out_of_band or not stream.is_item)
        self.review(stream.service)

    def review(self, service: str) -> None:
        """Have the next `flush` see whether a service has room for the streams that wait, if any do."""
        if self._services[service].limited or self._services[service].exempt:
            self._may_have_room[service] = None

    def drop(self, stream: Stream, close: bool) -> None:
        """Forget a stream. With `close`, the provider may still have it open."""
        stream.note_dropped()
        del self.by_key[stream.key]
        self._changed.pop(stream, None)
        self._deadlines.cancel(stream)
        self._services[stream.service].remove(stream)
        if self.by_id.pop(stream.id, None):
            if self.mirror is not None:
                self.mirror(stream)
            self.review(stream.service)
            if close or stream.reissued:  # A reissue that crossed the provider's close opens it again.
                self._closes.append(Close(domain=stream.request.domain, stream_id=stream.id))

    def set_group(self, stream: Stream, group: bytes) -> None:
        self._services[stream.service].set_group(stream, group)

    def expect_answer(self, stream: Stream) -> None:
        self._deadlines.expect(stream, self._timeout, partial(self._on_timeout, stream))

    def note_answered(self, stream: Stream) -> None:
        self._deadlines.cancel(stream)
        self._services[stream.service].note_answered(stream)
        self.review(stream.service)

    def forget_login(self) -> None:
        """The provider has closed every stream with the login."""
        self._closes.clear()
        self._batches.clear()
        self._batches_refused = False
        self.inherited.clear()

    def repeat_pauses(self) -> None:
        """Pause again each stream that a reissue of the login has resumed."""
        for stream in self.by_id.values():
            if stream.sent is not None and stream.sent.pause and stream.streaming and stream.is_item:
                self._uplink.send(self._note(stream, attrs.evolve(stream.sent, refresh=False)))

    # Standby servers

    def close_unclaimed(self) -> None:
        """Close the inherited streams that no subscription has asked for."""
        if self.inherited:
            for each in self.inherited.values():
                self._closes.append(Close(domain=each.domain, stream_id=each.stream_id))
            self.inherited.clear()
            self._send_closes()

    def _claim(self, stream: Stream, request: Request) -> bool:
        """Ask for the refresh on an inherited stream, if one fits. Return whether one did."""
        old = self.inherited.pop(stream.key, None)
        if old is None:
            return False
        if not request.streaming or (old.service_id, old.view) != (request.service_id, request.view):
            self._uplink.send(Close(domain=old.domain, stream_id=old.stream_id))
            return False
        self._uplink.send(self._begin(stream, request, old.stream_id, inherited=True))
        return True

    # Sending

    def flush(self) -> None:
        """Closes go first, since they make room."""
        if self._closes:
            self._send_closes()
        if self._changed:
            self._send_reissues()
        names, self._may_have_room = self._may_have_room, {}
        for name in names:
            if (service := self._provider.directory.services.get(name)) is not None:
                self._send_openings(service)

    def _send_closes(self) -> None:
        by_domain: dict[int, list[Close]] = {}
        for close in self._closes:
            by_domain.setdefault(close.domain, []).append(close)
        self._closes = []
        for domain, alike in by_domain.items():
            for run in _slices(alike, self._batch_size(batch.CLOSE, domain)):
                if len(run) == 1:
                    self._uplink.send(run[0])
                else:
                    ids = tuple(close.stream_id for close in run)
                    self._send_batch(Close(domain=domain, stream_id=self._ids.take(), stream_ids=ids), run)

    def _send_reissues(self) -> None:
        changed, self._changed, login = self._changed, {}, self._provider.login
        reissues = [(each, request) for each in changed if (request := each.next_request(login)) is not None]
        for run in self._in_batches(reissues, batch.REISSUE):
            requests = [self._note(*each) for each in run]
            if len(run) == 1:
                self._uplink.send(requests[0])
            else:
                self._send_batch(batch.reissuing(requests, self._ids.take()), requests)

    def _send_openings(self, service: Service) -> None:
        own, chosen = self._services[service.name], []
        for stream in own.admit(service):
            request = stream.next_request(self._provider.login) or stream.request
            if not (self.inherited and self._claim(stream, request)):
                chosen.append((stream, request))
        for run in self._in_batches(chosen, batch.OPEN):
            if len(run) == 1:
                self._uplink.send(self._begin(*run[0], self._ids.take()))
            else:
                numbered = enumerate(run, self._ids.take(len(run) + 1) + 1)
                requests = [self._begin(*each, stream_id) for stream_id, each in numbered]
                self._send_batch(batch.opening(requests), requests)
        if service.open_limit is not None and own.counted >= service.open_limit:
            while own.untold:
                self._on_limit(own.untold.popitem()[0], service)

    def _begin(self, stream: Stream, request: Request, stream_id: int, inherited: bool = False) -> Request:
        request.stream_id = stream_id
        self.by_id[stream_id] = stream
        return self._note(stream, request, inherited)

    def _note(self, stream: Stream, request: Request, inherited: bool = False) -> Request:
        stream.note_sent(request, inherited)
        if self.mirror is not None:
            self.mirror(stream)
        if request.refresh:
            self._deadlines.cancel(stream)
            self.expect_answer(stream)
        return request

    # Batches

    def _in_batches(self, outgoing: list[_Outgoing], kind: int) -> list[Sequence[_Outgoing]]:
        """Group the requests into as few batches as the provider allows."""
        if len(outgoing) < 2:
            return [outgoing] if outgoing else []
        alike: dict[object, list[_Outgoing]] = {}
        for stream, request in outgoing:
            may_join = self._batch_size(kind, request.domain) > 1
            likeness = batch.likeness(request) if may_join else None
            key = (likeness, _options(request)) if likeness else stream
            alike.setdefault(key, []).append((stream, request))
        return [run for each in alike.values() for run in _slices(each, batch.MOST)]

    def _batch_size(self, kind: int, domain: int) -> int:
        allowed = self._provider.login.supports_batch & kind and not self._batches_refused
        return batch.MOST if allowed and domain != Domain.DICTIONARY else 1

    def _send_batch(self, whole: Request | Close, members: Sequence[Request | Close]) -> None:
        self._batches[whole.stream_id] = members
        if len(self._batches) > _MAX_BATCHES:
            self._batches.popitem(last=False)
        self._uplink.send(whole)

    def take_batch_answer(self, message: Message) -> list[Stream]:
        """If the message refuses a batch, send its members singly. Return the streams that must be opened anew."""
        if not isinstance(message, Status) or message.state is None or not message.state.closed:
            return []
        members = self._batches.pop(message.stream_id, ())
        if not members or message.state.data is not DataState.SUSPECT:
            return []
        self._batches_refused = True
        self._notifier.fault("the provider refused a batch", state=str(message.state))
        unopened = []
        for member in members:
            stream = self.by_id.get(member.stream_id)
            if isinstance(member, Close):
                self._closes.append(member)
            elif stream is not None and stream in self._services[stream.service].unanswered:
                unopened.append(stream)
            elif stream is not None and stream.sent is not None and stream.reissued:
                self._uplink.send(attrs.evolve(stream.sent, refresh=stream.awaits_refresh))
        return unopened


def _slices(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))
