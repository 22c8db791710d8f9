"""One gateway's stream of one item: the answers to requests, and the item's subject, joined by their numbers."""

from collections.abc import Callable

import attrs

from omm.channels.nats.consumer.gateways import Gateway
from omm.channels.nats.consumer.renumbering import renumbered
from omm.channels.nats.consumer.router import TIMEOUT, Answer, GatewayRequest, Router, garbled
from omm.channels.nats.frames import MARK, Frame, Reassembler
from omm.channels.nats.subjects import ItemKey
from omm.codecs import WireError
from omm.model import Message
from omm.primitives import State, StateCode, recoverable

# So many frames may be held while an answer is awaited.
MAX_HELD = 100_000
_LOST = recoverable("An update was lost on the way from the gateway", StateCode.GAP_DETECTED)


@attrs.define(eq=False, slots=False)
class GatewayStream:
    """It gives an unbroken run of messages, of which the first is a refresh or a status, until `on_lost`."""

    gateway: Gateway
    _router: Router
    _service: str
    _key: ItemKey
    _on_message: Callable[["GatewayStream", Message], None]
    _on_lost: Callable[["GatewayStream", State], None]

    def __attrs_post_init__(self) -> None:
        self._renumberings = self.gateway.renumberings[self._service]
        self._closed = False
        self._subject = self._router.subjects.data(self._key.path, self.gateway.id)
        # The first answer says where the numbers start.
        self._next_number: int | None = None
        self._awaited: GatewayRequest | None = None
        self._reassembler = Reassembler()
        # The subject's frames that came while an answer was awaited.
        self._held: list[Frame] = []
        # The messages of an answer that wait for the subject to reach their numbers, with the last one first.
        self._ahead: Answer = []
        self.gateway.streams[self] = self._service
        self._router.subscribe(self._subject, self)
        self.refresh()

    def refresh(self) -> None:
        """Ask for a refresh, unless one is awaited. It is given at its own place among the updates."""
        if self._awaited is None and not self._closed:
            subject = self._router.subjects.request(self._key.path, self.gateway.id)
            can_wait = self._next_number is None
            self._awaited = GatewayRequest(subject, self._key.body, self._on_answer, self.fail, can_wait)
            self._router.request(self._awaited)

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._held, self._ahead = [], []
            del self.gateway.streams[self]
            self._router.unsubscribe(self._subject, self)
            self._router.timers.cancel(self)
            if self._awaited is not None:
                self._router.cancel(self._awaited)

    def fail(self, why: State) -> None:
        if not self._closed:
            self.close()
            self._on_lost(self, why)

    def on_frame(self, frame: Frame) -> None:
        # A request that is still queued holds up nothing.
        if self._awaited is None or not self._awaited.reply:
            self._apply(frame)
        elif len(self._held) < MAX_HELD:
            self._held.append(frame)
        else:
            self.fail(_LOST)

    def _on_answer(self, answer: Answer) -> None:
        if self._next_number is None:
            self._next_number = answer[0][0] + 1
        self._awaited = None
        held, self._held = self._held, []
        self._ahead[:0] = reversed(answer)
        self._deliver_answers_before(self._next_number)
        for frame in held:
            self._apply(frame)
        # The answer has overtaken some updates, which must be close behind.
        if self._ahead:
            self._router.timers.set(self, TIMEOUT, lambda: self.fail(_LOST) if self._ahead else None)

    def _apply(self, frame: Frame) -> None:
        if self._closed or self._next_number is None or frame.number < self._next_number:
            return
        # A mark repeats the number of the last frame, so a mark with a new number shows a loss too.
        if frame.number > self._next_number or frame.flags & MARK:
            self.fail(_LOST)
            return
        self._next_number += 1
        try:
            self._deliver(self._reassembler.add(frame))
        except WireError as error:
            self.fail(garbled(error))
        if self._ahead:
            self._deliver_answers_before(self._next_number)

    def _deliver_answers_before(self, number: int) -> None:
        while self._ahead and self._ahead[-1][0] < number:
            self._deliver(self._ahead.pop()[1])

    def _deliver(self, data: bytes) -> None:
        if not data:
            return
        try:
            message = self.gateway.decoder.decode(data)
            if self._renumberings:
                message.payload = renumbered(message.payload, self._renumberings)
        except WireError as error:
            self.fail(recoverable(f"A message could not be decoded: {error}", StateCode.GAP_DETECTED))
        else:
            self._on_message(self, message)
