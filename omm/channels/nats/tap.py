"""One gateway's stream of one item: its answer and its subject, joined by their numbers."""

from collections import deque
from collections.abc import Callable

from omm.channels.nats.exchange import PATIENCE, Answer, Ask, Exchange
from omm.channels.nats.frames import MARK, Frame, Joiner
from omm.channels.nats.roster import Gateway
from omm.channels.nats.subjects import ItemKey
from omm.codecs.errors import WireError
from omm.model.messages import Message
from omm.model.state import State, StateCode, recoverable

MAX_HELD = 100_000  # frames, while an answer is awaited
_MISSED = recoverable("An update was lost on the way from the gateway", StateCode.GAP_DETECTED)


class Tap:
    """The first message that it gives is a refresh or a status. After `on_lost` it gives no more."""

    def __init__(
        self,
        exchange: Exchange,
        gateway: Gateway,
        key: ItemKey,
        on_message: Callable[["Tap", Message], None],
        on_lost: Callable[["Tap", State], None],
    ) -> None:
        self.gateway = gateway
        self.heard = True  # since the roster last looked
        self._exchange = exchange
        self._key = key
        self._on_message = on_message
        self._on_lost = on_lost
        self._subject = exchange.subjects.data(key.path, gateway.id)
        self._next: int | None = None
        self._held: deque[Frame] | None = None
        self._answer: Answer = []  # what is left of it, last first
        self._joiner = Joiner()
        self._ask: Ask | None = None
        self._open = True
        gateway.taps[self] = None
        exchange.listen(self._subject, self)
        self.ask()

    def ask(self) -> None:
        """For a refresh. It is given at its own place among the updates."""
        if self._ask is None:
            subject = self._exchange.subjects.ask(self._key.path, self.gateway.id)
            ask = Ask(subject, self._key.body, self._on_answer, self.fail, patient=self._next is None)
            self._ask = self._exchange.ask(ask)

    def close(self) -> None:
        if self._open:
            self._open, self._held, self._answer = False, None, []
            del self.gateway.taps[self]
            self._exchange.leave(self._subject, self)
            self._exchange.timers.cancel(self)
            if self._ask is not None:
                self._exchange.cancel(self._ask)

    def fail(self, why: State) -> None:
        if self._open:
            self.close()
            self._on_lost(self, why)

    def on_frame(self, frame: Frame) -> None:
        self.heard = True
        if self._ask is not None and self._ask.sent:
            self._held = self._held or deque()
            self._held.append(frame)
            if len(self._held) > MAX_HELD:
                self.fail(_MISSED)
        elif self._next is not None:
            self._take(frame)

    def _on_answer(self, answer: Answer) -> None:
        if self._next is None:
            self._next = answer[0][0] + 1
        held, self._held, self._ask = self._held, None, None
        self._answer[:0] = reversed(answer)
        self._catch_up()
        for frame in held or ():
            self._take(frame)
        if self._answer:  # It has overtaken updates, which must be close behind.
            self._exchange.timers.set(self, PATIENCE, lambda: self.fail(_MISSED) if self._answer else None)

    def _take(self, frame: Frame) -> None:
        if not self._open or self._next is None or frame.number < self._next:
            return
        if frame.number > self._next or frame.flags & MARK:
            self.fail(_MISSED)
            return
        self._next += 1
        try:
            self._give(self._joiner.add(frame))
        except WireError as error:
            self.fail(recoverable(f"The gateway could not be heard: {error}", StateCode.GAP_DETECTED))
        if self._answer:
            self._catch_up()

    def _catch_up(self) -> None:
        while self._answer and self._answer[-1][0] < (self._next or 0):
            self._give(self._answer.pop()[1])

    def _give(self, data: bytes) -> None:
        if not data:
            return
        try:
            message = self.gateway.decoder.decode(data)
        except WireError as error:
            self.fail(recoverable(f"A message could not be decoded: {error}", StateCode.GAP_DETECTED))
        else:
            self._on_message(self, message)
