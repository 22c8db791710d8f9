"""A consumer's traffic with the broker: who listens to each subject, requests that await answers, and timers."""

import itertools
from collections import OrderedDict
from collections.abc import Callable
from typing import Protocol

from omm.channels.nats.frames import LAST, Frame, Joiner, Port, unpack
from omm.channels.nats.subjects import Subjects
from omm.codecs.errors import WireError
from omm.model.state import State, StateCode, closed, recoverable
from omm.timers import Timers

WINDOW = 200  # requests that are under way at once
PATIENCE = 5.0  # seconds for an answer, or for its next frame
MAX_PATIENCE = 160.0  # for a first answer, while a gateway is too busy to give one in less
MAX_ANSWER = 256 << 20  # bytes
# Messages, each after the number that its subject had reached; the last is empty.
Answer = list[tuple[int, bytes]]
_DENIED = closed("The broker does not permit this item", StateCode.NOT_ENTITLED)
_EXCESS = recoverable("The broker's max_subscriptions allows no more items", StateCode.TOO_MANY_ITEMS)


class Listener(Protocol):
    def on_frame(self, frame: Frame) -> None: ...

    def fail(self, why: State) -> None: ...


class Ask:
    """A request. `sent` once it has had its turn. One that is `patient` holds up no updates while it waits."""

    def __init__(
        self,
        subject: str,
        body: bytes,
        on_answer: Callable[[Answer], None],
        fail: Callable[[State], None],
        patient: bool = False,
    ) -> None:
        self.subject, self.body, self.on_answer, self.fail = subject, body, on_answer, fail
        self.patient = patient
        self.sent_at = 0.0
        self.sent = False
        self.reply = ""
        self._answer: Answer = []
        self._joiner = Joiner()
        self._frames = self._size = 0

    def add(self, frame: Frame) -> Answer | None:
        self._size += len(frame.data)
        if frame.place != self._frames or self._size > MAX_ANSWER:
            raise WireError(
                "a part of the answer is missing" if frame.place != self._frames else "it is too large"
            )
        self._frames += 1
        if (data := self._joiner.add(frame)) or frame.flags & LAST:
            self._answer.append((frame.number, data))
        return self._answer if frame.flags & LAST else None


class Exchange:
    def __init__(self, port: Port, subjects: Subjects, now: float) -> None:
        self.port = port
        self.subjects = subjects
        self.timers = Timers(True)
        self.timers.now = now
        self._listeners: dict[str, list[Listener]] = {}
        self._spellings: dict[str, set[str]] = {}  # of the subjects that have listeners, by their lower case
        self._queued: OrderedDict[Ask, None] = OrderedDict()
        self._asked: dict[str, Ask] = {}
        self._patience = PATIENCE
        self._numbers = itertools.count()
        port.subscribe(f"{port.inbox}.*")

    def listen(self, subject: str, listener: Listener) -> None:
        if subject not in self._listeners:
            self.port.subscribe(subject)
            self._spellings.setdefault(subject.lower(), set()).add(subject)
        self._listeners.setdefault(subject, []).append(listener)

    def leave(self, subject: str, listener: Listener) -> None:
        self._listeners[subject].remove(listener)
        if not self._listeners[subject]:
            del self._listeners[subject]
            self.port.unsubscribe(subject)
            self._spellings[subject.lower()].remove(subject)
            if not self._spellings[subject.lower()]:
                del self._spellings[subject.lower()]

    def ask(self, ask: Ask) -> Ask:
        """It goes at the next `send`."""
        self._queued[ask] = None
        return ask

    def cancel(self, ask: Ask) -> None:
        self._queued.pop(ask, None)
        self._asked.pop(ask.reply, None)
        self.timers.cancel(ask)

    def send(self) -> None:
        while self._queued and len(self._asked) < WINDOW:
            ask = self._queued.popitem(last=False)[0]
            if len(ask.body) > (most := self.port.max_payload):
                ask.fail(closed(f"The key passes the broker's max_payload of {most}", StateCode.USAGE_ERROR))
                continue
            ask.sent, ask.sent_at, ask.reply = (
                True,
                self.timers.now,
                f"{self.port.inbox}.{next(self._numbers)}",
            )
            self._asked[ask.reply] = ask
            self.port.publish(ask.subject, ask.body, ask.reply)
            self._expect(ask, self._patience if ask.patient else PATIENCE)

    def _expect(self, ask: Ask, seconds: float) -> None:
        self.timers.set(ask, seconds, lambda: self._time_out(ask, seconds))

    def _time_out(self, ask: Ask, seconds: float) -> None:
        """Other consumers' requests may be ahead. To ask again at the same pace would only lengthen that queue."""
        self._patience = min(max(self._patience, 2 * seconds), MAX_PATIENCE)
        self._fail(ask, recoverable(f"The gateway did not answer in {seconds:g} seconds", StateCode.TIMEOUT))

    def _fail(self, ask: Ask, why: State) -> None:
        self.cancel(ask)
        ask.fail(why)

    def receive(self, subject: str, data: bytes) -> None:
        listeners, ask = self._listeners.get(subject, ()), self._asked.get(subject)
        try:
            frame = unpack(data)
            answer = None if ask is None else ask.add(frame)
        except WireError as error:
            why = recoverable(f"The gateway could not be heard: {error}", StateCode.GAP_DETECTED)
            for listener in tuple(listeners):
                listener.fail(why)
            if ask is not None:
                self._fail(ask, why)
            return
        for listener in tuple(listeners):
            listener.on_frame(frame)
        if ask is not None and answer is None:
            self._expect(ask, PATIENCE)
        elif ask is not None and answer is not None:
            self._patience = min(max(PATIENCE, 4 * (self.timers.now - ask.sent_at)), MAX_PATIENCE)
            self.cancel(ask)
            ask.on_answer(answer)

    def refuse_excess(self, subject: str) -> None:
        for listener in tuple(self._listeners.get(subject, ())):
            listener.fail(_EXCESS)

    def deny(self, lowered: str) -> None:
        """nats-py gives the broker's refusal in lower case."""
        for subject in tuple(self._spellings.get(lowered, ())):
            for listener in tuple(self._listeners.get(subject, ())):
                listener.fail(_DENIED)
        for ask in [each for each in self._asked.values() if each.subject.lower() == lowered]:
            self._fail(ask, _DENIED)
