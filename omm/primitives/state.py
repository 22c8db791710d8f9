"""The state of a stream and of its data."""

from functools import lru_cache

import attrs

from omm.primitives.names import Named


class StreamState(Named):
    """Whether a stream goes on. `CLOSED_RECOVER` ends it, but says that the item may be asked for again."""

    UNSPECIFIED = 0
    OPEN = 1
    NON_STREAMING = 2
    CLOSED_RECOVER = 3
    CLOSED = 4
    REDIRECTED = 5


class DataState(Named):
    """Whether a stream's data is true. `NO_CHANGE` leaves the data state as it was."""

    NO_CHANGE = 0
    OK = 1
    SUSPECT = 2


class StateCode(Named):
    """The reason for a state."""

    NONE = 0
    NOT_FOUND = 1
    TIMEOUT = 2
    NOT_ENTITLED = 3
    INVALID_ARGUMENT = 4
    USAGE_ERROR = 5
    PREEMPTED = 6
    JIT_CONFLATION_STARTED = 7
    REALTIME_RESUMED = 8
    FAILOVER_STARTED = 9
    FAILOVER_COMPLETED = 10
    GAP_DETECTED = 11
    NO_RESOURCES = 12
    TOO_MANY_ITEMS = 13
    ALREADY_OPEN = 14
    SOURCE_UNKNOWN = 15
    NOT_OPEN = 16
    NON_UPDATING_ITEM = 19
    UNSUPPORTED_VIEW_TYPE = 20
    INVALID_VIEW = 21
    FULL_VIEW_PROVIDED = 22
    UNABLE_TO_REQUEST_AS_BATCH = 23
    NO_BATCH_VIEW_SUPPORT_IN_REQ = 26
    EXCEEDED_MAX_MOUNTS_PER_USER = 27
    ERROR = 28
    DACS_DOWN = 29
    USER_UNKNOWN_TO_PERM_SYS = 30
    MAX_LOGINS_REACHED = 31
    USER_ACCESS_TO_APP_DENIED = 32
    GAP_FILL = 34
    APP_AUTHORIZATION_FAILED = 35


_CLOSED = frozenset((StreamState.CLOSED_RECOVER, StreamState.CLOSED, StreamState.REDIRECTED))


# mypy accepts only a plain function as a converter.
def _stream(value: int | str) -> StreamState:
    return StreamState.parse(value)


def _data(value: int | str) -> DataState:
    return DataState.parse(value)


def _code(value: int | str) -> int:
    try:
        return StateCode.parse(value)
    except ValueError:
        # A provider may use a code that has no name.
        if type(value) is int:
            return value
        raise


@attrs.frozen
class State:
    """Whether a stream is open, whether its data is true, and why. It is immutable.

    `stream`, `data` and `code` take a member, a number or a name, and a code with no name stays a number.
    `text` gives the reason in words.
    """

    stream: StreamState = attrs.field(default=StreamState.OPEN, converter=_stream)
    data: DataState = attrs.field(default=DataState.OK, converter=_data)
    code: int = attrs.field(default=StateCode.NONE, converter=_code)
    text: str = ""

    @property
    def ok(self) -> bool:
        """Whether the data is true: its state is `OK`, and the stream is not closed."""
        return self.data is DataState.OK and self.stream not in _CLOSED

    @property
    def closed(self) -> bool:
        """Whether the stream is `CLOSED`, `CLOSED_RECOVER` or `REDIRECTED`. `NON_STREAMING` does not count."""
        return self.stream in _CLOSED

    def __str__(self) -> str:
        head = f"{self.stream}/{self.data}" + (f"/{self.code}" if self.code else "")
        return f"{head} {self.text!r}" if self.text else head


OK = State()


# Every item of a source begins with one of the same few states, so they are shared.
@lru_cache(256)
def suspect(text: str, code: int = StateCode.NONE) -> State:
    return State(StreamState.OPEN, DataState.SUSPECT, code, text)


def closed(text: str, code: int) -> State:
    return State(StreamState.CLOSED, DataState.SUSPECT, code, text)


def recoverable(text: str, code: int = StateCode.NONE) -> State:
    return State(StreamState.CLOSED_RECOVER, DataState.SUSPECT, code, text)


def word(state: State) -> str:
    """Return the one word by which tables and commands show a state."""
    return "Closed" if state.closed else "Ok" if state.ok else "Suspect"


def following(before: State | None, change: State) -> State:
    """Return the state of a stream after `change`, which may leave the data state as it was."""
    if change.data is not DataState.NO_CHANGE:
        return change
    return attrs.evolve(change, data=DataState.SUSPECT if before is None else before.data)
