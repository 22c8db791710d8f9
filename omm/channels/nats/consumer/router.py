"""Routes a consumer's traffic with the broker: frames to subscribers, and answers to requests."""

import itertools
from collections import OrderedDict
from collections.abc import Callable
from typing import Protocol

import attrs

from omm.channels.nats.connection import BrokerConnection
from omm.channels.nats.frames import HEARTBEAT, LAST, PROBE_BEATS, Frame, Reassembler, unpack
from omm.channels.nats.subjects import Subjects
from omm.codecs import WireError
from omm.primitives import State, StateCode, closed, recoverable
from omm.timers import Timers

MAX_OUTSTANDING = 200
MAX_ANSWER_BYTES = 256 << 20
# Seconds to wait for an answer, or for its next frame.
TIMEOUT = 5.0
# While a gateway is busy, the wait for an item's first answer grows up to so many seconds.
MAX_TIMEOUT = 160.0
# Within so many seconds, every item has had at least two marks.
_IDLE_CHECK = 2.5 * PROBE_BEATS * HEARTBEAT
LOST = recoverable("Messages were lost on the way from the gateway", StateCode.GAP_DETECTED)
_DENIED = closed("The broker does not permit this item", StateCode.NOT_ENTITLED)
_OVER_LIMIT = recoverable("The broker's max_subscriptions allows no more items", StateCode.TOO_MANY_ITEMS)

Answer = list[tuple[int, bytes]]
"""Encoded messages, each with the number that the item's subject had reached. The last is empty."""


def garbled(error: WireError) -> State:
    return recoverable(f"The gateway could not be heard: {error}", StateCode.GAP_DETECTED)


class Subscriber(Protocol):
    def on_frame(self, frame: Frame) -> None: ...

    def fail(self, why: State) -> None: ...


@attrs.define(eq=False)
class GatewayRequest:
    """A request, and as much of its answer as has come. One that `can_wait` holds up no updates meanwhile."""

    subject: str
    body: bytes
    on_answer: Callable[[Answer], None]
    on_failure: Callable[[State], None]
    can_wait: bool = False
    # These two are set when the request has had its turn, and is sent.
    reply: str = ""
    sent_at: float = 0.0
    _answer: Answer = attrs.Factory(list)
    _reassembler: Reassembler = attrs.Factory(Reassembler)
    _frames: int = 0
    _size: int = 0

    def add(self, frame: Frame) -> Answer | None:
        """Return the whole answer if this frame is its last."""
        self._size += len(frame.data)
        if frame.place != self._frames:
            raise WireError("a part of the answer is missing")
        if self._size > MAX_ANSWER_BYTES:
            raise WireError("it is too large")
        self._frames += 1
        if (data := self._reassembler.add(frame)) or frame.flags & LAST:
            self._answer.append((frame.number, data))
        return self._answer if frame.flags & LAST else None


class Router:
    """It shares each subscription among its subscribers, and paces and times requests."""

    def __init__(self, pubsub: BrokerConnection, subjects: Subjects, timers: Timers) -> None:
        self.pubsub, self.subjects, self.timers = pubsub, subjects, timers
        self._subscribers: dict[str, list[Subscriber]] = {}
        # The subscribed subjects by their lower case, which is all that a denial gives.
        self._spellings: dict[str, set[str]] = {}
        # The subjects that have had no frame since the last check.
        self._idle: set[str] = set()
        self._queued: OrderedDict[GatewayRequest, None] = OrderedDict()
        self._outstanding: dict[str, GatewayRequest] = {}
        self._first_timeout = TIMEOUT
        self._numbers = itertools.count()
        pubsub.subscribe(f"{pubsub.inbox}.*")
        self._fail_idle_subjects()

    def subscribe(self, subject: str, subscriber: Subscriber) -> None:
        if subject not in self._subscribers:
            self.pubsub.subscribe(subject)
            self._idle.discard(subject)
            self._spellings.setdefault(subject.lower(), set()).add(subject)
        self._subscribers.setdefault(subject, []).append(subscriber)

    def unsubscribe(self, subject: str, subscriber: Subscriber) -> None:
        self._subscribers[subject].remove(subscriber)
        if not self._subscribers[subject]:
            del self._subscribers[subject]
            self.pubsub.unsubscribe(subject)
            self._spellings[subject.lower()].remove(subject)
            if not self._spellings[subject.lower()]:
                del self._spellings[subject.lower()]

    def request(self, request: GatewayRequest) -> None:
        """Queue a request for `send_requests`."""
        self._queued[request] = None

    def cancel(self, request: GatewayRequest) -> None:
        self._queued.pop(request, None)
        self._outstanding.pop(request.reply, None)
        self.timers.cancel(request)

    def send_requests(self) -> None:
        while self._queued and len(self._outstanding) < MAX_OUTSTANDING:
            request, _ = self._queued.popitem(last=False)
            if len(request.body) > (most := self.pubsub.max_payload):
                text = f"The key passes the broker's max_payload of {most}"
                request.on_failure(closed(text, StateCode.USAGE_ERROR))
                continue
            request.reply, request.sent_at = f"{self.pubsub.inbox}.{next(self._numbers)}", self.timers.now
            self._outstanding[request.reply] = request
            self.pubsub.publish(request.subject, request.body, request.reply)
            self._set_timeout(request, self._first_timeout if request.can_wait else TIMEOUT)

    def receive(self, subject: str, data: bytes) -> None:
        if (request := self._outstanding.get(subject)) is not None:
            self._receive_answer(request, data)
            return
        self._idle.discard(subject)
        try:
            frame = unpack(data)
        except WireError as error:
            self._fail_subscribers(subject, garbled(error))
            return
        for subscriber in tuple(self._subscribers.get(subject, ())):
            subscriber.on_frame(frame)

    def on_over_limit(self, subject: str) -> None:
        self._fail_subscribers(subject, _OVER_LIMIT)

    def on_denied(self, lower_case: str) -> None:
        for subject in tuple(self._spellings.get(lower_case, ())):
            self._fail_subscribers(subject, _DENIED)
        for request in [each for each in self._outstanding.values() if each.subject.lower() == lower_case]:
            self._fail(request, _DENIED)

    def _receive_answer(self, request: GatewayRequest, data: bytes) -> None:
        try:
            answer = request.add(unpack(data))
        except WireError as error:
            self._fail(request, garbled(error))
            return
        if answer is None:
            self._set_timeout(request, TIMEOUT)
        else:
            self._first_timeout = min(max(TIMEOUT, 4 * (self.timers.now - request.sent_at)), MAX_TIMEOUT)
            self.cancel(request)
            request.on_answer(answer)

    def _set_timeout(self, request: GatewayRequest, seconds: float) -> None:
        self.timers.set(request, seconds, lambda: self._time_out(request, seconds))

    def _time_out(self, request: GatewayRequest, seconds: float) -> None:
        # Other consumers' requests may be ahead. To ask again at the same pace would only lengthen that queue.
        self._first_timeout = min(max(self._first_timeout, 2 * seconds), MAX_TIMEOUT)
        why = recoverable(f"The gateway did not answer in {seconds:g} seconds", StateCode.TIMEOUT)
        self._fail(request, why)

    def _fail(self, request: GatewayRequest, why: State) -> None:
        self.cancel(request)
        request.on_failure(why)

    def _fail_idle_subjects(self) -> None:
        """Every item has a mark now and then, so a subject that has had nothing is cut off."""
        self.timers.set(self, _IDLE_CHECK, self._fail_idle_subjects)
        idle, self._idle = self._idle, set(self._subscribers)
        for subject in sorted(idle):
            self._fail_subscribers(subject, LOST)

    def _fail_subscribers(self, subject: str, why: State) -> None:
        for subscriber in tuple(self._subscribers.get(subject, ())):
            subscriber.fail(why)
