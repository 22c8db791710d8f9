"""The state of a stream and of its data."""

from functools import lru_cache
from typing import TypeVar, cast

import attrs

from omm.model.names import Named


class StreamState(Named):
    UNSPECIFIED = 0
    OPEN = 1
    NON_STREAMING = 2
    CLOSED_RECOVER = 3
    CLOSED = 4
    REDIRECTED = 5


class DataState(Named):
    NO_CHANGE = 0
    OK = 1
    SUSPECT = 2


class StateCode(Named):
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


# Every refresh is compared with these, and looking up a member of an enum is slow.
_OK, _NO_CHANGE, _FIRST_CLOSED = DataState.OK, DataState.NO_CHANGE, StreamState.CLOSED_RECOVER


N = TypeVar("N", bound=Named)


def _parse(kind: type[N], value: int | str) -> N:
    """A number is looked up, where `parse` would compare it with every name."""
    member = kind._value2member_map_.get(value) if type(value) in (int, kind) else None
    return kind.parse(value) if member is None else cast(N, member)


def _code(value: int | str) -> int:
    try:
        return _parse(StateCode, value)
    except ValueError:
        if type(value) is int:  # A provider may use a code that has no name.
            return value
        raise


def _stream(value: int | str) -> StreamState:
    return _parse(StreamState, value)


def _data(value: int | str) -> DataState:
    return _parse(DataState, value)


@attrs.frozen
class State:
    """Whether a stream is open, whether its data is true, and why."""

    stream: StreamState = attrs.field(default=StreamState.OPEN, converter=_stream)
    data: DataState = attrs.field(default=DataState.OK, converter=_data)
    code: int = attrs.field(default=StateCode.NONE, converter=_code)
    text: str = ""

    @property
    def ok(self) -> bool:
        """The data is true."""
        return self.data is _OK and self.stream < _FIRST_CLOSED

    @property
    def closed(self) -> bool:
        """The provider has ended the stream. A snapshot's `NonStreaming` does not count."""
        return self.stream >= _FIRST_CLOSED

    def __str__(self) -> str:
        head = f"{self.stream}/{self.data}" + (f"/{self.code}" if self.code else "")
        return f"{head} {self.text!r}" if self.text else head


OK = State()


@lru_cache(256)  # Every item of a source begins with the same few.
def suspect(text: str, code: int = StateCode.NONE) -> State:
    return State(StreamState.OPEN, DataState.SUSPECT, code, text)


def closed(text: str, code: int) -> State:
    return State(StreamState.CLOSED, DataState.SUSPECT, code, text)


def recoverable(text: str, code: int = StateCode.NONE) -> State:
    return State(StreamState.CLOSED_RECOVER, DataState.SUSPECT, code, text)


def word(state: State) -> str:
    return "Closed" if state.closed else "Ok" if state.ok else "Suspect"


def following(before: State | None, change: State) -> State:
    """The state of a stream after `change`, which may leave the data state as it was."""
    if change.data is not _NO_CHANGE:
        return change
    return attrs.evolve(change, data=DataState.SUSPECT if before is None else before.data)
