"""One item on NATS: its numbered frames for all followers, and its answers to those who ask for a refresh."""

import attrs

from omm.channels.nats import LAST, MARK, BrokerConnection, pack, pieces
from omm.codecs.rwf import encode
from omm.model import Refresh, Request, Status, replaced
from omm.primitives import DataState, State, recoverable

# This many requesters may wait for one item. Any more get no answer, and ask again.
MAX_REQUESTERS = 10_000
ENDED = Status(state=recoverable("The gateway has stopped publishing the item"))


@attrs.define(eq=False)
class NatsItem:
    """`number` is that of the latest frame on the item's subject."""

    path: str
    subject: str
    request: Request
    number: int
    _broker: BrokerConnection
    # This is None until the item's first answer.
    _state: State | None = None
    _has_image: bool = False
    in_parts: bool = False
    # Each requester is the subject of a reply. These wait for the next refresh.
    _waiting: list[str] = attrs.Factory(list)
    # These get the refresh that is under way, unless it goes to all. `_place` counts its frames.
    _answering: list[str] = attrs.Factory(list)
    _place: int = 0

    @property
    def needs_refresh(self) -> bool:
        return bool(self._waiting) and not self.in_parts

    def add_requester(self, reply: str) -> None:
        if len(self._waiting) < MAX_REQUESTERS:
            self._waiting.append(reply)

    def publish(self, data: bytes) -> None:
        for flags, piece in pieces(data, self._broker.max_payload):
            self.number += 1
            self._broker.publish(self.subject, pack(flags, self.number, 0, piece))

    def repeat_number(self, reply: str = "") -> None:
        """Send a mark. If it has a `reply`, the broker answers there when nobody follows the item."""
        self._broker.publish(self.subject, pack(MARK, self.number), reply)

    def send_status(self, status: Status, data: bytes) -> None:
        """A Suspect or closed state answers the requesters, and goes to the followers only if it is news."""
        state = status.state
        if state is not None and (state.closed or state.data is DataState.SUSPECT):
            if self._state is not None and (state != self._state or status.clear_cache):
                self.publish(data)
            answer(self._broker, self._waiting, self.number, [data])
            self._waiting, self._state = [], state
        else:
            self.publish(data)
            self._state = state if state is not None and state.ok else self._state
        self._has_image &= not status.clear_cache

    def send_refresh(self, refresh: Refresh, data: bytes) -> None:
        if not self.in_parts or (refresh.clear_cache and not refresh.part_number):
            self._begin_refresh(refresh)
        self.in_parts, self._has_image, self._state = not refresh.complete, True, refresh.state
        if not self._answering:
            # It is news to every follower, so none may take it for the answer to one of its own requests.
            self.publish(encode(replaced(refresh, solicited=False)) if refresh.solicited else data)
            return
        is_last = refresh.complete
        self._place = answer(self._broker, self._answering, self.number, [data], self._place, is_last)
        if is_last:
            self._answering = []

    def end(self) -> None:
        if left := self._waiting + self._answering:
            self._waiting, self._answering = [], []
            answer(self._broker, left, self.number, [encode(ENDED)])

    def _begin_refresh(self, refresh: Refresh) -> None:
        self._waiting += self._answering
        self._answering, self._place = [], 0
        is_repeat = refresh.solicited and self._has_image and refresh.state == self._state
        if self._waiting and (is_repeat or self._state is None):
            self._answering, self._waiting = self._waiting, []
        elif refresh.clear_cache:
            # The refresh goes to all, so the requesters are only told where on the subject it begins.
            answer(self._broker, self._waiting, self.number, [])
            self._waiting = []


def answer(
    broker: BrokerConnection,
    replies: list[str],
    number: int,
    messages: list[bytes],
    place: int = 0,
    last: bool = True,
) -> int:
    """Send messages to some inboxes, and if `last` end the answer. Return the place of the next frame."""
    for data in messages:
        for flags, piece in pieces(data, broker.max_payload):
            for reply in replies:
                broker.publish(reply, pack(flags, number, place, piece))
            place += 1
    for reply in replies if last else ():
        broker.publish(reply, pack(LAST, number, place))
    return place
