"""The lifecycle of a stream whose messages do not all reach its client."""

from collections import OrderedDict
from enum import Enum, auto

from omm.provider import Stream


class Delivery(Enum):
    CURRENT = auto()  # Every message goes out.
    DROPPED = auto()  # The client fell behind, has been told that the item is Suspect, and is owed a refresh.
    RESYNCING = auto()  # The client has caught up, and the source has been asked for that refresh.
    BROKEN = auto()  # The client has been told that the stream is closed, and the server has yet to end it.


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
        # These dropped streams have lost a refresh that the client asked for.
        self.owed_answers: set[Stream] = set()

    def state(self, stream: Stream) -> Delivery:
        return self._states.get(stream, Delivery.CURRENT)

    def oldest(self, *states: Delivery) -> Stream | None:
        """Return the stream that has been longest in the first of these states that has any."""
        return next((stream for state in states for stream in self._by_state[state]), None)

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

    def forget(self, stream: Stream) -> None:
        if (state := self._states.pop(stream, None)) is not None:
            del self._by_state[state][stream]
        self.owed_answers.discard(stream)
