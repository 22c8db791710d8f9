"""The watchlist puts each item's subscription on a stream, and on another when that stream fails."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial

import attrs

from omm.consumer.settings import Settings
from omm.consumer.watchlist.deadlines import Deadlines
from omm.consumer.watchlist.notifier import Notifier
from omm.consumer.watchlist.posts import Posts
from omm.consumer.watchlist.provider import ProviderState, StreamIds, Uplink
from omm.consumer.watchlist.router import STANDBY, Router
from omm.consumer.watchlist.services import ServiceChooser
from omm.consumer.watchlist.stream import Stream
from omm.consumer.watchlist.subscription import Subscription
from omm.consumer.watchlist.upstream import Upstream
from omm.domains import Notice, Service
from omm.domains.directory import takes_requests
from omm.model import Domain, Generic, Message, Refresh, Request, Status, Update, View, replaced
from omm.primitives import DataState, State, StateCode, StreamState, closed, recoverable, suspect
from omm.timers import Timers

MAX_REDIRECTS = 8
_PART_LOST = recoverable("A part of the refresh is missing", StateCode.GAP_DETECTED)
_NOT_PRIVATE = closed("The provider would not make the stream private", StateCode.USAGE_ERROR)
_REDIRECTED_TOO_OFTEN = closed(f"Redirected more than {MAX_REDIRECTS} times", StateCode.USAGE_ERROR)
_ELSEWHERE = StreamState.CLOSED_RECOVER, StreamState.REDIRECTED


class Watchlist:
    """An open subscription is on a stream, or waits for the directory or a dictionary, or is backing off.

    Subscriptions recover, and streams do not. A failed stream is dissolved, and its subscriptions are placed anew.
    """

    def __init__(
        self,
        settings: Settings,
        uplink: Uplink,
        ids: StreamIds,
        timers: Timers,
        provider: ProviderState,
        notifier: Notifier,
        has_dictionaries: Callable[[str], bool],
    ) -> None:
        """If `has_dictionaries` is false for a service, its items wait for the next `place_waiting`."""
        timeout = settings.request_timeout
        self.deadlines = Deadlines(timers, max(timeout, settings.post_timeout))
        self.upstream = Upstream(
            uplink, ids, provider, notifier, self.deadlines, timeout, self._on_limit, self._on_timeout
        )
        self.router = Router(self.upstream.by_id, provider, notifier, uplink.remote)
        self.posts = Posts(uplink, provider, notifier, self.deadlines, settings.post_timeout)
        self.chooser = ServiceChooser(settings, provider, uplink.remote)
        self.most_shared = 1  # No stream has had more subscriptions.
        self._settings = settings
        self._timers = timers
        self._provider = provider
        self._notifier = notifier
        self._has_dictionaries = has_dictionaries
        self._placed: dict[Subscription, Stream] = {}
        self._waiting: dict[Subscription, None] = {}
        self._backing_off: dict[Subscription, None] = {}

    def subscriptions(self) -> list[Subscription]:
        return [*self._placed, *self._waiting, *self._backing_off]

    def stream_of(self, subscription: Subscription) -> Stream | None:
        return self._placed.get(subscription)

    def item_streams(self, service: str | None = None) -> list[Stream]:
        """The streams of one service, or of all, other than those of dictionaries."""
        streams = self.upstream.by_key.values() if service is None else self.upstream.streams_of(service)
        return [stream for stream in streams if stream.is_item]

    # What the application does

    def place(self, subscription: Subscription) -> None:
        """Put a subscription on the stream that it can share, or on a new one, or else make it wait."""
        self._stop_waiting(subscription)
        choice = self._choose(subscription)
        if not isinstance(choice, Request):
            if choice is not None:
                self._notifier.tell_converted(subscription, choice)
            if subscription.open:
                self._waiting[subscription] = None
            return
        key = subscription if choice.private else _key(choice)
        if not subscription.request.streaming and self._needs_own_stream(key, choice):
            key = key, "snapshot"
        stream = self.upstream.by_key.get(key)
        if stream is None:
            on_standby = self._provider.standby and choice.domain != Domain.DICTIONARY
            stream = Stream(key, choice, on_standby)
            self.upstream.add(stream)
        self._placed[subscription] = stream
        stream.attach(subscription)
        self.most_shared = max(self.most_shared, len(stream.subscriptions))
        self.upstream.touch(stream)
        if stream.state is not None and not stream.ok and (stream.awaits_refresh or stream.sent is None):
            self._tell(subscription, stream.state)  # This says why it has to wait.

    def _choose(self, subscription: Subscription) -> Request | State | None:
        """None while a dictionary is awaited, since no data may come before it (section 5.9.3.1)."""
        if subscription.internal:
            return self.chooser.choose(subscription, self._has_room)
        if self._provider.outage is None and self._provider.awaiting_dictionaries:
            return None
        choice = self.chooser.choose(subscription, self._has_room)
        return choice if isinstance(choice, State) or self._has_dictionaries(choice.service or "") else None

    def _has_room(self, request: Request) -> bool:
        service = self._provider.directory.services[request.service or ""]
        return _key(request) in self.upstream.by_key or self.upstream.has_room(service)

    def _needs_own_stream(self, key: Hashable, snapshot: Request) -> bool:
        """A snapshot that is exempt from the open limit must not wait for that with the item's shared stream."""
        service = self._provider.directory.services[snapshot.service or ""]
        shared = self.upstream.by_key.get(key)
        is_open = shared is not None and shared.sent is not None
        return service.open_limit is not None and service.out_of_band_snapshots and not is_open

    def remove(self, subscription: Subscription) -> None:
        self._stop_waiting(subscription)
        stream = self._placed.get(subscription)
        if stream is not None and len(stream.subscriptions) == 1:
            self._dissolve(stream, close=True)
        elif stream is not None:
            self._detach(subscription)
            self.upstream.touch(stream)

    def change(self, subscription: Subscription, request: Request, view: View | None, refresh: bool) -> None:
        """Give a subscription another pause, view, priority or filter."""
        stream = self._placed.get(subscription)
        if request.filter != subscription.request.filter:  # The filter is part of the item's key.
            self.remove(subscription)
            subscription.change(request, view)
            self.place(subscription)
        elif stream is None:
            subscription.change(request, view)
        else:
            stream.change(subscription, request, view, refresh)
            self.upstream.touch(stream)

    def restart(self, subscription: Subscription, why: State) -> None:
        """Tell a subscription that it has lost updates, and give it no more until it has had a new refresh."""
        self._tell(subscription, why)
        if (stream := self._placed.get(subscription)) is not None:
            stream.detach(subscription)
            stream.attach(subscription)
            self.upstream.touch(stream)

    def set_standby(self, standby: bool) -> None:
        for stream in self.item_streams():
            if not standby:  # On a new stream, no header from the time on standby can pass for an image.
                self._replace(stream, close=True)
            elif not stream.standby:
                stream.standby = True
                if stream.opened:
                    self._on_status(stream, stream.status(STANDBY))

    # What the provider says on a stream

    def receive(self, stream: Stream | None, message: Message) -> None:
        """Take any message but an update, an acknowledgement, or one for the login or the directory."""
        if stream is None:  # The message answers a batch, or it crossed our close.
            for unopened in self.upstream.take_batch_answer(message):
                self._replace(unopened, close=False)
        elif isinstance(message, Refresh | Status):
            self._on_response(stream, message)
        elif isinstance(message, Generic):
            self._notifier.broadcast(stream.subscriptions, message)
        else:
            self._notifier.fault("the provider sent a consumer's message", kind=type(message).__name__)

    def _on_response(self, stream: Stream, message: Refresh | Status) -> None:
        state = message.state
        if state is not None and (isinstance(message, Refresh) or not state.ok):
            self.deadlines.note_progress(stream)
        if isinstance(message, Refresh) and stream.may_predate_takeover(message):
            self._replace(stream, close=True)
        elif not (state and state.closed) and stream.is_broken_by(message):
            self._notifier.fault("a refresh lacks a part", item=stream.request.name)
            self.recover(stream, _PART_LOST)
        elif isinstance(message, Refresh) and message.state.stream not in _ELSEWHERE:
            self._on_refresh(stream, message)
        elif state is not None and state.stream is StreamState.REDIRECTED:
            self._on_redirect(stream, message, state)
        else:
            if message.group_id is not None:
                self.upstream.set_group(stream, message.group_id)
            if state is not None and state.data is DataState.SUSPECT and not stream.in_parts:
                stream.note_deferred()
                self.upstream.note_answered(stream)
            self._on_status(stream, message if isinstance(message, Status) else stream.status(state))

    def _on_refresh(self, stream: Stream, part: Refresh) -> None:
        if stream.request.private and not part.private:
            self._notifier.fault("a private stream was answered in public", item=stream.request.name)
            self._end(stream, stream.status(_NOT_PRIVATE), close=True)
            return
        part = self.router.with_true_state(stream, part)
        state = part.state
        if not (state.ok or self._settings.single_open or self._settings.allow_suspect_data):
            for subscription in list(stream.subscriptions):
                if self._notifier.converted(subscription, state) != state:
                    self._notifier.tell_converted(subscription, state, stream.service)
                    self._detach(subscription)
        if part.clear_cache or not stream.in_parts:
            self.upstream.set_group(stream, part.group_id)
        for ended in self.router.fan_out_refresh(stream, part):
            self._detach(ended)
        if not part.complete and stream.subscriptions:
            self.upstream.expect_answer(stream)
        elif state.closed:
            self._end(stream, stream.status(state), close=False)
        elif state.stream is StreamState.NON_STREAMING or not stream.streaming or not stream.subscriptions:
            self._replace(stream, close=not (part.complete and state.stream is StreamState.NON_STREAMING))
        else:
            if not stream.awaits_refresh:
                self.upstream.note_answered(stream)
            self.upstream.touch(stream)  # A change that was made during the refresh can now be sent.

    def _on_status(self, stream: Stream, status: Status, close: bool = False) -> None:
        """With `close`, the state is not the provider's word on this very stream, which it may still have open."""
        state = status.state
        if state is None:
            self._notifier.broadcast(stream.subscriptions, status)
            self._leave_if_down(stream)
        elif state.stream is StreamState.CLOSED_RECOVER:
            self.recover(stream, state, close)
        elif state.closed:
            self._end(stream, status, close)
        elif not (stream.standby and state.ok):
            doubt = state.ok and self._provider.dictionaries.doubt(stream.service, stream.request.domain)
            self._on_open_state(stream, status, doubt or state)

    def _on_open_state(self, stream: Stream, status: Status, state: State) -> None:
        recovered = stream.note_status(state)
        for subscription in list(stream.subscriptions):
            if not state.ok or stream.accepts_ok(subscription):
                own = self._notifier.converted(subscription, state)
                subscription.told = own
                message = status if own is status.state else attrs.evolve(status, state=own)
                self._notifier.deliver(subscription, message, last=own.closed)
                if own.closed:
                    self.remove(subscription)
        if recovered and stream.give_up_on_refresh():
            self.upstream.touch(stream)
        self._leave_if_down(stream)

    def _on_redirect(self, stream: Stream, message: Refresh | Status, state: State) -> None:
        key, service, directory = stream.request, message.service, self._provider.directory
        name = message.name or key.name
        moved: dict[str, object] = {"name": name, "private": message.private or key.private}
        moved["name_type"] = message.name_type or key.name_type
        if service is None and message.service_id in directory.by_id:
            service = directory.by_id[message.service_id].name
        if service != stream.service:  # A service that is not listed yet is known only by its id.
            moved |= {"service": service, "service_id": message.service_id if service is None else None}
        for subscription in self._dissolve(stream, close=False):
            if not (self._settings.single_open or subscription.internal):
                self._notifier.deliver(subscription, replaced(stream.status(state), **moved), last=True)
            elif subscription.redirects >= MAX_REDIRECTS:
                self._notifier.fault("redirects lead nowhere", item=subscription.request.name)
                self._notifier.tell(subscription, _REDIRECTED_TOO_OFTEN)
            else:
                why = suspect(f"Redirected to {name}", state.code)
                self._notifier.tell(subscription, why, stream.service)
                subscription.redirect(moved)
                self.place(subscription)

    def _on_timeout(self, stream: Stream) -> None:
        if stream.accept_overtaker():
            self.upstream.note_answered(stream)
            self.upstream.touch(stream)
            return
        self._notifier.fault("a request was not answered", item=stream.request.name, service=stream.service)
        text = f"The provider did not answer in {self._settings.request_timeout:g} seconds"
        self.recover(stream, recoverable(text, StateCode.TIMEOUT))

    def _on_limit(self, stream: Stream, service: Service) -> None:
        text = f"{service.name} allows {service.open_limit} open items"
        if self._settings.single_open:
            self._on_status(stream, stream.status(suspect(text, StateCode.TOO_MANY_ITEMS)))
        else:
            self.recover(stream, recoverable(text, StateCode.TOO_MANY_ITEMS), close=False)

    # What the directory and the login do to many streams

    def apply_notice(self, service: str, notice: Notice) -> None:
        """Apply what the directory says of a service's items, or of one group of them."""
        for stream in self.upstream.streams_of(service, notice.group):
            if stream.opened and stream.is_item and notice.data is not None:
                key = stream.request
                update = Update(key.name, domain=key.domain, service=service, stream_id=stream.id)
                self.router.fan_out(stream, attrs.evolve(update, payload=notice.data))
            if stream.opened and stream.is_item and notice.state is not None:
                self._on_status(stream, stream.status(notice.state), close=True)
        if notice.merged_to is not None:
            for stream in self.upstream.streams_of(service, notice.group):
                self.upstream.set_group(stream, notice.merged_to)

    def services_changed(self, changes: Iterable[tuple[Service | None, Service]]) -> None:
        """Take each service that is new, or has a new state or limit, as it was before and as it is now."""
        revived = set()
        for before, service in changes:
            self.upstream.review(service.name)
            if not takes_requests(service):
                for stream in self.upstream.streams_of(service.name):
                    if stream.sent is None:
                        self._replace(stream, close=False)
            elif service.up and not (before and before.up and takes_requests(before)):
                revived.add(service.name)
        for subscription in list(self._backing_off) if revived else ():
            if revived.intersection(self.chooser.candidates(subscription.placed_target)):
                subscription.tried = ()
                self.place(subscription)
        self.place_waiting()
        for service in self._provider.directory.services.values() if self._settings.service_groups else ():
            for stream in () if service.up else self.upstream.streams_of(service.name):
                self._leave_if_down(stream)

    def place_waiting(self) -> None:
        for subscription in list(self._waiting):
            self.place(subscription)

    def lose_all(self, why: State) -> None:
        """The login or the directory has gone. Unless `why` is ClosedRecover, so has every subscription."""
        self.reopen(list(self.upstream.by_key.values()), why)
        for subscription in [*self._waiting, *self._backing_off]:
            self.place(subscription)

    # Recovery

    def recover(self, stream: Stream, why: State, close: bool = True) -> None:
        """Move a lost stream's subscriptions to another service at once, or else try again after a back-off."""
        for subscription in self._survivors(stream, why, close):
            if not self._try_alternative(subscription, stream.service):
                self._back_off(subscription, stream.service)

    def reopen(self, streams: Iterable[Stream], why: State) -> None:
        """Close these streams, tell their subscriptions why, and request them again as soon as possible."""
        for stream in streams:
            for subscription in self._survivors(stream, why, close=True):
                self.place(subscription)

    def _survivors(self, stream: Stream, why: State, close: bool) -> Iterator[Subscription]:
        """Dissolve a stream and tell its subscriptions why. Yield those that are to be recovered."""
        why = attrs.evolve(why, data=DataState.SUSPECT)
        is_final = stream.request.private and stream.sent is not None
        for subscription in self._dissolve(stream, close):
            state = why if is_final else self._notifier.converted(subscription, why)
            self._notifier.tell(subscription, state, stream.service)
            if subscription.open:
                yield subscription

    def _end(self, stream: Stream, status: Status, close: bool) -> None:
        """The stream is closed for good. An item that one service of a group refuses may be on the next."""
        for subscription in self._dissolve(stream, close):
            if subscription.home == stream.service:
                subscription.home = None
            if not stream.opened and self._try_alternative(subscription, stream.service):
                continue
            home = subscription.home
            if stream.opened or home not in self.chooser.candidates(subscription.placed_target):
                self._notifier.deliver(subscription, status, last=True)
                continue
            # A spare service's refusal must not end a subscription that would have recovered without the spare.
            why = recoverable(f"Waiting for {home}, since {stream.service} says {status.state}")
            self._notifier.tell_converted(subscription, why, stream.service)
            if subscription.open:
                self._back_off(subscription, stream.service)

    def _try_alternative(self, subscription: Subscription, failed: str) -> bool:
        if not self.chooser.has_alternative(subscription, (failed, *subscription.tried)):
            return False
        subscription.tried += (failed,)
        self.place(subscription)
        return True

    def _back_off(self, subscription: Subscription, failed: str) -> None:
        subscription.note_back_off(failed)
        self._backing_off[subscription] = None
        delay = self._settings.back_off(subscription.failures)
        self._timers.set(subscription, delay, partial(self.place, subscription))

    def _leave_if_down(self, stream: Stream) -> None:
        """Move the subscriptions of a Suspect stream whose service is down, if their group has one that is up."""
        service = self._provider.directory.services.get(stream.service)
        if service is None or service.up or stream.request.private or stream.ok:
            return
        for subscription in list(stream.subscriptions):
            if self.chooser.has_alternative(subscription, [stream.service]):
                subscription.tried = ()
                self.remove(subscription)
                self.place(subscription)

    def _tell(self, subscription: Subscription, state: State) -> None:
        """Tell a state as the application asked to hear it, and remove the subscription if that ends it."""
        stream = self._placed.get(subscription)
        self._notifier.tell_converted(subscription, state, None if stream is None else stream.service)
        if not subscription.open:
            self.remove(subscription)

    def _replace(self, stream: Stream, close: bool) -> None:
        """Place a stream's subscriptions anew, without telling them."""
        for subscription in self._dissolve(stream, close):
            self.place(subscription)

    def _dissolve(self, stream: Stream, close: bool) -> list[Subscription]:
        self.posts.stream_ended(stream.id)
        self.upstream.drop(stream, close)
        subscriptions = list(stream.subscriptions)
        for subscription in subscriptions:
            self._detach(subscription)
        return subscriptions

    def _detach(self, subscription: Subscription) -> None:
        self._placed.pop(subscription).detach(subscription)

    def _stop_waiting(self, subscription: Subscription) -> None:
        self._waiting.pop(subscription, None)
        self._backing_off.pop(subscription, None)
        self._timers.cancel(subscription)


def _key(request: Request) -> Hashable:
    """What two requests must have in common to share a stream. The usual key is short, to save memory."""
    key = request.domain, request.service, request.name, request.qos
    extra = None
    if request.attributes is not None or request.payload is not None:
        extra = repr((dict(request.attributes or {}), request.payload))
    name_type = request.name_type or 1  # A name is a RIC by default.
    rest = name_type, request.filter, request.identifier, extra, request.extended_header, request.qualified
    return key if rest == (1, None, None, None, None, False) else key + rest
