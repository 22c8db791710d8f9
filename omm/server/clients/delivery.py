"""The lifecycle of a stream whose messages do not all reach its client."""

from collections import OrderedDict
from enum import Enum, auto

from omm.provider import Stream


class Delivery(Enum):
    # Every message goes out.
    CURRENT = auto()
    # The client fell behind, and has been told that the item is Suspect. It is owed a refresh.
    DROPPED = auto()
    # The client has caught up, and the source has been asked for that refresh.
    RESYNCING = auto()
    # The client has been told that the stream is closed. The server has yet to end it.
    BROKEN = auto()


DELIVERY_MOVES = {
    Delivery.CURRENT: {Delivery.DROPPED, Delivery.BROKEN},
    Delivery.DROPPED: {Delivery.CURRENT, Delivery.RESYNCING, Delivery.BROKEN},
    Delivery.RESYNCING: {Delivery.CURRENT, Delivery.DROPPED, Delivery.BROKEN},
    Delivery.BROKEN: set(),
}


class Deliveries:
    """The states of one client's streams. Only streams that are not current take any room."""

    def __init__(self) -> None:
        self._states: dict[Stream, Delivery] = {}
        self._by_state = {state: OrderedDict[Stream, None]() for state in Delivery}
        self._owed_answers: set[Stream] = set()

    @property
    def has_lost_messages(self) -> bool:
        return bool(self._by_state[Delivery.DROPPED] or self._by_state[Delivery.RESYNCING])

    def state(self, stream: Stream) -> Delivery:
        return self._states.get(stream, Delivery.CURRENT)

    def oldest(self, state: Delivery) -> Stream | None:
        """Return the stream that has been longest in a state other than CURRENT."""
        return next(iter(self._by_state[state]), None)

    def move(self, stream: Stream, state: Delivery) -> None:
        before = self.state(stream)
        if state is before:
            return
        if state not in DELIVERY_MOVES[before]:
            raise RuntimeError(f"a stream that is {before.name} cannot become {state.name}")
        self.forget(stream)
        if state is not Delivery.CURRENT:
            self._states[stream] = state
            self._by_state[state][stream] = None

    def owe_answer(self, stream: Stream) -> None:
        """Note that a dropped stream has lost a refresh which the client asked for."""
        self._owed_answers.add(stream)

    def owes_answer(self, stream: Stream) -> bool:
        return stream in self._owed_answers

    def forget(self, stream: Stream) -> None:
        if (state := self._states.pop(stream, None)) is not None:
            del self._by_state[state][stream]
        self._owed_answers.discard(stream)
