"""The lifecycles of a provider's streams and logins. `docs/internals/provider.md` shows the same tables."""

from enum import Enum, auto


class Flow(Enum):
    """Whether a stream gets updates."""

    WAITING = auto()  # It has had no image.
    FLOWING = auto()
    HELD = auto()  # It is paused, or its provider is a standby.
    STALE = auto()  # It has missed a change, so it needs a refresh whether or not it asks for one.
    CLOSED = auto()


class FlowEvent(Enum):
    IMAGE = auto()  # The first part of a refresh was sent.
    HOLD = auto()
    RELEASE = auto()
    MISS = auto()
    END = auto()


def _flow(image: Flow, hold: Flow, release: Flow, miss: Flow) -> dict[FlowEvent, Flow]:
    return dict(zip(FlowEvent, (image, hold, release, miss, Flow.CLOSED), strict=True))


FLOW = {
    Flow.WAITING: _flow(image=Flow.FLOWING, hold=Flow.WAITING, release=Flow.WAITING, miss=Flow.WAITING),
    Flow.FLOWING: _flow(image=Flow.FLOWING, hold=Flow.HELD, release=Flow.FLOWING, miss=Flow.STALE),
    Flow.HELD: _flow(image=Flow.FLOWING, hold=Flow.HELD, release=Flow.STALE, miss=Flow.HELD),
    Flow.STALE: _flow(image=Flow.FLOWING, hold=Flow.HELD, release=Flow.STALE, miss=Flow.STALE),
    Flow.CLOSED: {FlowEvent.END: Flow.CLOSED},
}


class Answer(Enum):
    """Whether a stream has had the refresh that it asked for."""

    OWED = auto()
    SENDING = auto()
    GIVEN = auto()


class AnswerEvent(Enum):
    ASK = auto()
    SOLICITED = auto()  # A refresh that can serve as the answer begins.
    UNSOLICITED = auto()  # A source's new image begins, which must not pass for the answer.
    LAST_PART = auto()


_ANSWER_CHANGES = {
    Answer.OWED: {AnswerEvent.SOLICITED: Answer.SENDING},
    Answer.SENDING: {AnswerEvent.UNSOLICITED: Answer.OWED, AnswerEvent.LAST_PART: Answer.GIVEN},
    Answer.GIVEN: {AnswerEvent.ASK: Answer.OWED},
}
# Any other event leaves the state as it is.
ANSWER = {state: dict.fromkeys(AnswerEvent, state) | changes for state, changes in _ANSWER_CHANGES.items()}


class LoginState(Enum):
    LOGGED_OUT = auto()
    ACTIVE = auto()
    PAUSED = auto()  # The consumer has paused all its items through the login.
    CLOSED = auto()  # The connection has gone.


class LoginEvent(Enum):
    ACCEPT = auto()
    ACCEPT_PAUSED = auto()
    LOG_OUT = auto()  # The login was refused, or either side has ended it.
    CLOSE = auto()


_WHILE_CONNECTED = {
    LoginEvent.ACCEPT: LoginState.ACTIVE,
    LoginEvent.ACCEPT_PAUSED: LoginState.PAUSED,
    LoginEvent.LOG_OUT: LoginState.LOGGED_OUT,
    LoginEvent.CLOSE: LoginState.CLOSED,
}
LOGIN = {
    LoginState.LOGGED_OUT: _WHILE_CONNECTED,
    LoginState.ACTIVE: _WHILE_CONNECTED,
    LoginState.PAUSED: _WHILE_CONNECTED,
    LoginState.CLOSED: {LoginEvent.LOG_OUT: LoginState.CLOSED, LoginEvent.CLOSE: LoginState.CLOSED},
}
