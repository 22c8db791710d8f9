"""One upstream stream: the subscriptions that share it, its one request, and who is owed which data."""

from collections.abc import Callable, Hashable, Mapping
from enum import auto
from types import MappingProxyType

import attrs

from omm.consumer.watchlist.demand import DEFAULT_PRIORITY, Demand, has_options
from omm.consumer.watchlist.subscription import Subscription
from omm.dictionary import Dictionary
from omm.domains import Login
from omm.lifecycle import Key, next_state
from omm.model import Domain, Message, Refresh, Request, Status, View, rebound, replaced, ripple_depths
from omm.primitives import State, StreamState, following, suspect

Tell = Callable[[Subscription, State, str], None]
# Most streams have one subscription, for which a tuple takes a fifth of the memory of a dict.
_Members = tuple[Subscription, ...] | dict[Subscription, None]
_CROSSED = suspect("A new image crossed the request, so another is awaited")
_NO_RIPPLES: Mapping[int, int] = MappingProxyType({})


class StreamPhase(Key):
    """How far the stream's latest request for a refresh has got."""

    UNSENT = auto()  # It waits for room in the service's open limit or open window.
    REQUESTED = auto()
    DEFERRED = auto()  # The answer was a Suspect status, so the next refresh of any kind is the one.
    OVERTAKEN = auto()  # An unsolicited refresh has come, which may predate the request.
    ANSWERED = auto()
    DROPPED = auto()


class StreamEvent(Key):
    REQUEST = auto()
    ANSWER = auto()  # A refresh has begun that is surely the answer, or none is awaited any longer.
    DEFER = auto()  # A Suspect status has come.
    OVERTAKE = auto()  # An unsolicited refresh has begun on a stream that was reissued.
    DROP = auto()


_UNSENT, _REQUESTED, _DEFERRED, _OVERTAKEN, _ANSWERED, _DROPPED = StreamPhase
_REQUEST, _ANSWER, _DEFER, _OVERTAKE, _DROP = StreamEvent
TRANSITIONS: dict[StreamPhase, dict[StreamEvent, StreamPhase]] = {
    _UNSENT: {_REQUEST: _REQUESTED, _DROP: _DROPPED},
    _REQUESTED: {_ANSWER: _ANSWERED, _DEFER: _DEFERRED, _OVERTAKE: _OVERTAKEN, _DROP: _DROPPED},
    _DEFERRED: {_ANSWER: _ANSWERED, _DEFER: _DEFERRED, _OVERTAKE: _ANSWERED, _DROP: _DROPPED},
    _OVERTAKEN: {_ANSWER: _ANSWERED, _DEFER: _DEFERRED, _OVERTAKE: _OVERTAKEN, _DROP: _DROPPED},
    _ANSWERED: {_REQUEST: _REQUESTED, _DROP: _DROPPED},
    _DROPPED: {},
}


@attrs.define
class _Arriving:
    """A refresh whose last part has yet to come."""

    receivers: dict[Subscription, None]
    solicited: bool
    next_part: int | None = None


@attrs.define(eq=False, repr=False, weakref_slot=False)
class Stream:
    """The watchlist decides what a message means for the stream, and the stream says who is to get it."""

    key: Hashable  # Subscriptions share a stream if their keys are equal.
    request: Request  # This has only the item's key and quality of service.
    standby: bool = False  # The provider is not keeping the stream up to date.
    id: int = 0
    phase: StreamPhase = _UNSENT
    sent: Request | None = None  # This is the latest request.
    state: State | None = None  # This is the provider's latest word.
    opened: bool = False  # It has had a refresh or an Ok status, so group status applies (Table 25).
    reissued: bool = False
    group: bytes = b""
    dictionary: Dictionary | None = None  # Its fields are named by this, in place of the provider's own.
    ripples: Mapping[int, int] = _NO_RIPPLES  # The provider's image has so many earlier values of a field.
    subscriptions: _Members = ()
    listeners: _Members = ()  # These get updates.
    _owed: _Members = ()  # These are owed a refresh.
    _arriving: _Arriving | None = None
    _demand: Demand | None = None
    _covers: View | None = None  # The provider is surely sending these fields, or with None, all.
    _may_skip: bool = False  # The provider may be leaving out updates: no image has followed a pause.
    _answer_may_skip: bool = False  # The awaited refresh may be made while the stream is paused.
    _inherited: bool = False  # It was opened on a standby server, and has had no image since.
    _marks_answers: bool = False  # The provider has marked an answer as solicited.

    @property
    def service(self) -> str:
        return self.request.service or ""

    @property
    def is_item(self) -> bool:
        return self.request.domain != Domain.DICTIONARY

    @property
    def ok(self) -> bool:
        return self.state is not None and self.state.ok

    @property
    def streaming(self) -> bool:
        if self.sent is not None:
            return self.sent.streaming
        return len(self.subscriptions) > (self._demand.snapshots if self._demand else 0)

    @property
    def awaits_refresh(self) -> bool:
        return self.phase in (_REQUESTED, _DEFERRED, _OVERTAKEN)

    @property
    def in_parts(self) -> bool:
        return self._arriving is not None

    def status(self, state: State | None) -> Status:
        key = self.request
        return Status(key.name, domain=key.domain, service=key.service, stream_id=self.id, state=state)

    def _move(self, event: StreamEvent) -> None:
        self.phase = next_state(TRANSITIONS, self.phase, event)

    # Its subscriptions

    def attach(self, subscription: Subscription) -> None:
        self.subscriptions = _with(self.subscriptions, subscription)
        self._owed = _with(self._owed, subscription)
        self._count(subscription, 1)

    def detach(self, subscription: Subscription) -> None:
        self.subscriptions = _without(self.subscriptions, subscription)
        self._owed = _without(self._owed, subscription)
        self.listeners = _without(self.listeners, subscription)
        if self._arriving is not None:
            self._arriving.receivers.pop(subscription, None)
        self._count(subscription, -1)

    def change(self, subscription: Subscription, request: Request, view: View | None, refresh: bool) -> None:
        """Give a subscription another pause, view or priority. It is owed a refresh if it needs one."""
        was_paused, new_view = subscription.paused, view != subscription.view
        self._count(subscription, -1)
        subscription.change(request, view)
        self._count(subscription, 1)
        receivers = {} if self._arriving is None else self._arriving.receivers
        # No image is made under two views. Even a narrower view needs a refresh, or dropped fields would go stale.
        if new_view and subscription in receivers:
            del receivers[subscription]
            self.listeners = _without(self.listeners, subscription)
        resumed = was_paused and not subscription.paused
        if refresh or new_view or (resumed and (self._may_skip or subscription not in receivers)):
            self._owed = _with(self._owed, subscription)
        if subscription.paused and subscription not in receivers:
            if not was_paused and not self.ok:
                subscription.unproved = True
            self.listeners = _without(self.listeners, subscription)

    def _count(self, subscription: Subscription, sign: int) -> None:
        if has_options(subscription):
            demand = self._demand or Demand()
            demand.count(subscription, sign)
            self._demand = demand if demand.size else None

    # What is sent

    def next_request(self, login: Login) -> Request | None:
        """What to send so that the provider's stream is what the subscriptions want, if anything."""
        sent, demand, total = self.sent, self._demand, len(self.subscriptions)
        if sent is not None and not sent.streaming:
            return None
        if sent is None and demand is None and total == 1:
            return self.request
        view = demand.view(total) if demand and login.supports_views else None
        pause = login.supports_pause and demand is not None and demand.paused == total
        rank, count = demand.priority(total) if demand else (1, total)
        priority: tuple[int, int] | None = rank, min(count, 0xFFFF)
        if priority == DEFAULT_PRIORITY and not (sent and sent.priority):
            priority = None
        flags = {name: True for name in (demand.in_updates if demand else ()) if not getattr(sent, name, 0)}
        if sent is None:
            return replaced(
                self.request, streaming=self.streaming, view=view, pause=pause, priority=priority, **flags
            )
        busy = self.awaits_refresh or self.in_parts
        if busy:  # A refresh must be made under one view, and no update between its parts may be lost.
            view, pause = sent.view, sent.pause
        refresh = bool(self._owed) and not busy
        if not (refresh or flags) and (view, pause, priority) == (sent.view, sent.pause, sent.priority):
            return None
        return replaced(sent, refresh=refresh, view=view, pause=pause, priority=priority, **flags)

    def note_sent(self, request: Request, inherited: bool = False) -> None:
        """A request that is `inherited` reissues a stream that was opened while the server was on standby."""
        view = None if request.view is None else frozenset(request.view)
        if self.sent is None or self._covers is None:
            self._covers = view
        elif view is not None:  # More fields are not there until the provider has answered.
            self._covers &= view
        self._inherited |= inherited
        self.id, self.reissued, self.sent = request.stream_id, inherited or self.sent is not None, request
        if request.refresh:
            self._move(_REQUEST)
            self._answer_may_skip = False
        if request.pause:
            self._may_skip = self._answer_may_skip = True

    def note_login_pause(self, pause: bool) -> None:
        """A reissue of the login has paused or resumed every stream."""
        if self.sent is None or not self.sent.streaming:
            return
        self.sent = attrs.evolve(self.sent, pause=pause)
        if pause:
            self._may_skip = self._answer_may_skip = True
            if self._arriving is not None:  # The updates between its parts will be missing.
                self._owed = dict.fromkeys((*self._owed, *self._arriving.receivers))

    def note_dropped(self) -> None:
        self._move(_DROP)

    # What is received

    def note_deferred(self) -> None:
        if self.awaits_refresh:
            self._move(_DEFER)

    def accept_overtaker(self) -> bool:
        """At a time-out, take an unsolicited refresh for the answer. Return whether there was one."""
        if self.phase is not _OVERTAKEN or self.in_parts:
            return False
        self._move(_ANSWER)
        self._marks_answers = False
        self._note_answered()
        return True

    def _note_answered(self) -> None:
        self._may_skip = self._answer_may_skip
        if self.sent is not None:
            self._covers = None if self.sent.view is None else frozenset(self.sent.view)

    def note_status(self, state: State) -> bool:
        """Take the state of a status that leaves the stream open. Return whether its data has become Ok again."""
        was_suspect = self.state is not None and not self.state.ok
        self.state = following(self.state, state)
        self.opened |= state.ok
        return was_suspect and state.ok

    def accepts_ok(self, subscription: Subscription) -> bool:
        """Whether an Ok status is true for a subscription. If not, only its next refresh can make it Ok."""
        if subscription.unproved and subscription not in self.listeners:
            # It is paused, so it lacks whatever put the data right.
            self._owed = _with(self._owed, subscription)
        if subscription in self._owed:
            return False
        subscription.unproved = False
        return True

    def give_up_on_refresh(self) -> bool:
        """After a recovery the provider may think that we have the image. Return whether one is still owed."""
        if self._owed and self.awaits_refresh:
            self._move(_ANSWER)
        return bool(self._owed)

    def may_predate_takeover(self, part: Refresh) -> bool:
        """Whether this is the first refresh since a standby server took over, and is no whole new image."""
        return self._inherited and not part.state.closed and (part.payload is None or not part.clear_cache)

    def is_broken_by(self, message: Message) -> bool:
        """Whether the message shows that a part of a refresh is missing."""
        if isinstance(message, Status):
            return message.clear_cache and self.in_parts
        if not isinstance(message, Refresh) or not message.part_number:
            return False
        if self._arriving is None:
            return not message.clear_cache
        return self._arriving.next_part not in (None, message.part_number)

    def is_first_part(self, part: Refresh) -> bool:
        return self._arriving is None or (part.clear_cache and not part.part_number)

    def take_part(self, part: Refresh, tell: Tell) -> tuple[Refresh, list[Subscription]]:
        """Return one part of a refresh as it is to be delivered, and the subscriptions that are to get it."""
        arriving = self._arriving
        if arriving is None or self.is_first_part(part):
            # Without clearing, a recovered book would keep its old levels.
            clears = part.clear_cache or (part.solicited and self.awaits_refresh) or not self.opened
            arriving = self._begin_refresh(part, clears, tell)
        else:
            clears = False  # Only the first part may clear (section 7.2.2).
        if (part.clear_cache, part.solicited) != (clears, arriving.solicited):
            part = replaced(part, clear_cache=clears, solicited=arriving.solicited)
        if self.dictionary is not None:
            part = replaced(part, payload=rebound(part.payload, self.dictionary))
        if clears:
            self.ripples = ripple_depths(part.payload) or _NO_RIPPLES
        arriving.next_part = None if part.part_number is None else part.part_number + 1
        self.state, self.opened, self._arriving = part.state, True, None if part.complete else arriving
        for subscription in arriving.receivers if part.complete else ():
            if subscription.paused or self._may_skip:
                self.listeners = _without(self.listeners, subscription)
        return part, list(arriving.receivers)

    def _begin_refresh(self, part: Refresh, clears: bool, tell: Tell) -> _Arriving:
        before, state = self.state, part.state
        # A gateway passes on whether a refresh is an answer, which some providers always mark and some never do.
        answers = self.awaits_refresh and (part.solicited or not self._marks_answers)
        arriving = _Arriving({}, answers if self.opened else part.solicited)
        # Those that have the image are spared an answer to another's request, if it can only repeat that image.
        unchanged = before is not None and (before.stream, before.data) == (state.stream, state.data)
        is_marked = answers and self._marks_answers and self.phase is not _DEFERRED
        only_repeats = is_marked and unchanged and not self.in_parts
        self._match_to_request(part.solicited)
        self._inherited = False
        if clears:
            for subscription in list(self._owed if only_repeats else self.subscriptions):
                if self._serves(subscription):  # Paused or not, it listens until the last part.
                    arriving.receivers[subscription] = None
                    self.listeners = _with(self.listeners, subscription)
                    self._owed = _without(self._owed, subscription)
                elif subscription in self.listeners:  # It will miss updates until the image of its new view.
                    self.listeners = _without(self.listeners, subscription)
                    tell(subscription, _CROSSED, self.service)
        else:  # The refresh adds to the image, so it is only for those whose image is up to date.
            arriving.receivers = dict.fromkeys(self.listeners)
        if self.ok and not state.ok and state.stream is StreamState.OPEN:
            for subscription in self.subscriptions:
                if subscription not in arriving.receivers:
                    tell(subscription, state, self.service)
        return arriving

    def _match_to_request(self, solicited: bool) -> None:
        """Decide whether the refresh that is beginning answers the latest request."""
        deferred = self.phase is _DEFERRED
        is_answer = solicited and self.awaits_refresh  # Some providers mark every refresh as solicited.
        self._marks_answers |= is_answer
        if is_answer or not self.reissued or (deferred and not self._marks_answers):
            self._note_answered()
        elif self.awaits_refresh and not self._marks_answers:  # No refresh of this provider's will say more.
            self._may_skip = self._answer_may_skip
        if self.awaits_refresh:
            self._move(_ANSWER if solicited or not self.reissued else _OVERTAKE)

    def _serves(self, subscription: Subscription) -> bool:
        """Whether a refresh that begins now is all that the subscription asked for."""
        if subscription.request.streaming and not self.streaming:
            return False
        if self._may_skip and not subscription.paused:
            return False
        return self._covers is None or (subscription.view is not None and subscription.view <= self._covers)


def _with(members: _Members, subscription: Subscription) -> _Members:
    if isinstance(members, dict):
        members[subscription] = None
    elif subscription not in members:
        return dict.fromkeys((*members, subscription)) if members else (subscription,)
    return members


def _without(members: _Members, subscription: Subscription) -> _Members:
    if isinstance(members, dict):
        members.pop(subscription, None)
        return members or ()
    return () if subscription in members else members
