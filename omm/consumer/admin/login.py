"""The one login stream (RDM guide, chapter 3). The application's login handles are served from it."""

from collections.abc import Callable
from enum import Enum, auto

import attrs

from omm.consumer.admin.credentials import Credentials
from omm.consumer.settings import Settings
from omm.consumer.watchlist import Notifier, ProviderState, StreamIds, Subscription, Uplink, Watchlist
from omm.domains import login
from omm.errors import LoginError, UsageError
from omm.model import Close, Domain, ElementList, Message, Refresh, Request, Status, Update, state_of
from omm.primitives import DataState, State, StateCode, StreamState, following, recoverable
from omm.timers import Timers

_IN_PROCESS = "127.0.0.1"


class LoginState(Enum):
    CLOSED = auto()  # It waits for a connection, or for the end of a back-off.
    REQUESTED = auto()
    ACCEPTED = auto()
    FAILED = auto()  # The server has closed it, so that connection must give way to another.
    ENDED = auto()  # It is over for good.


@attrs.define(eq=False, repr=False)
class LoginStream:
    _settings: Settings
    _uplink: Uplink
    _ids: StreamIds
    _timers: Timers
    _provider: ProviderState
    _notifier: Notifier
    _watchlist: Watchlist
    _credentials: Credentials
    _on_accepted: Callable[[], None]
    _on_lost: Callable[[State], None]
    state: LoginState = LoginState.CLOSED
    stream_id: int = 0  # This is 0 while the stream is not open.
    _subscriptions: dict[Subscription, None] = attrs.Factory(dict)
    _address: str | None = _IN_PROCESS
    _paused: bool = False
    # Before the login is accepted, these are a Suspect refresh that a status may make Ok, and the latest state.
    _refresh: Refresh | None = None
    _heard: State | None = None
    _cause: LoginError | None = None
    _ever_accepted: bool = False
    _failures: int = 0

    def __attrs_post_init__(self) -> None:
        self._check(self.request)

    @property
    def request(self) -> Request:
        return attrs.evolve(self._credentials.login_request(self._address), pause=self._paused)

    @property
    def accepted(self) -> bool:
        return self.state is LoginState.ACCEPTED

    @property
    def failure(self) -> LoginError | None:
        """Why the login has failed on the present connection, if it has."""
        return self._cause if self.state is LoginState.FAILED else None

    @property
    def error(self) -> LoginError | None:
        """Why the login is over for good, if it is."""
        return self._cause if self.state is LoginState.ENDED else None

    # What the consumer sends

    def open(self, address: str | None = _IN_PROCESS) -> None:
        """Log in. `address` is the consumer's own on the connection."""
        self.adopt(self._ids.take(), address)
        self._send(refresh=True)

    def adopt(self, stream_id: int, address: str | None) -> None:
        """Await the answer to a login that has been sent on this stream."""
        self.state = LoginState.REQUESTED
        self.stream_id, self._address, self._heard = stream_id, address, None
        self._timers.set(self, self._settings.request_timeout, self._on_timeout)

    def close(self) -> None:
        """A close is sent even after the provider's own, since a reissue that crossed that is a new login."""
        stream_id, self.stream_id = self.stream_id, 0
        if stream_id:
            self._watchlist.posts.stream_ended(stream_id)
            self._uplink.send(Close(domain=Domain.LOGIN, stream_id=stream_id))

    def renew(self, token: str) -> None:
        """The same stream takes the new token, and so does any later login."""
        if self._settings.first_token is None:
            raise UsageError("this login has no token to renew: open the consumer with token=")
        self._check(self._settings.login_request(token, self._address))
        self._credentials.replace(token)
        # Any reissue of a login pauses or resumes every item, and must not stop one that flows.
        resumes = self._paused and any(
            each.sent and each.sent.streaming and not each.sent.pause
            for each in self._watchlist.item_streams()
        )
        self._paused &= not resumes
        if self.stream_id:
            needs_answer = not self.accepted or self._provider.login.renew_at is not None
            self._send(refresh=self._uplink.refreshes_on_renewal or needs_answer)
        if resumes:
            self._watchlist.upstream.repeat_pauses()

    def set_paused(self, pause: bool) -> bool:
        """Ask the provider to pause or resume every stream. Return whether it was asked.

        Section 3.2.1 has a pause go without the streaming flag, but the vendor's library refuses such a login.
        """
        if not self.accepted or not self._provider.login.supports_pause or pause == self._paused:
            return False
        self._paused = pause
        self._send(refresh=False)
        return True

    def set_standby(self, standby: bool) -> None:
        self._provider.standby = standby
        if self.accepted and self._provider.login.supports_standby:
            self._send_standby()

    def _send_standby(self) -> None:
        message = login.standby_message(self._provider.standby)
        self._uplink.send(attrs.evolve(message, stream_id=self.stream_id))

    def _send(self, refresh: bool) -> None:
        self._uplink.send(attrs.evolve(self.request, stream_id=self.stream_id, refresh=refresh))

    def _check(self, request: Request) -> None:
        try:
            self._uplink.check(request)
        except UsageError:  # Its text could quote a secret.
            raise UsageError(
                "the login cannot be encoded: over RSSL, a user or a token has at most 255 bytes, unless user_type is"
                " AUTHN_TOKEN, and all attributes together at most 32,767"
            ) from None

    # The application's handles

    def place(self, subscription: Subscription) -> None:
        """Give a subscription the login's refresh or the reason that there is none, and any later news."""
        self._subscriptions[subscription] = None
        if self.accepted and self._refresh is not None:
            message, last = attrs.evolve(self._refresh, solicited=True), not subscription.request.streaming
            if last:
                message.state = attrs.evolve(message.state, stream=StreamState.NON_STREAMING)
                self.remove(subscription)
            subscription.told = None
            self._notifier.deliver(subscription, message, last)
        elif self._provider.outage is not None:
            self._notifier.tell(subscription, login.converted(self._provider.outage, True, True))

    def remove(self, subscription: Subscription) -> None:
        self._subscriptions.pop(subscription, None)

    # What the provider says

    def receive(self, message: Message) -> None:
        message = self._without_secrets(message)
        state = state_of(message)
        if isinstance(message, Update):  # Section 3.2.7 forbids it.
            self._notifier.fault("an update came on the login stream")
        elif state is not None and state.closed:
            self._on_closed(state, message.attributes)
        elif isinstance(message, Refresh) and message.state.data is not DataState.SUSPECT:
            self._accept(message)
        elif state is not None and state.ok and not self.accepted and self._refresh is not None:
            self._accept(attrs.evolve(self._refresh, state=state))
        else:
            if state is not None and self.accepted and self._refresh is not None:
                self._refresh = attrs.evolve(self._refresh, state=following(self._refresh.state, state))
            elif state is not None:
                self._heard = state
                self._refresh = message if isinstance(message, Refresh) else self._refresh
            self._notifier.broadcast(self._subscriptions, message)

    def note_directory(self) -> None:
        """The directory has come too, so the next failure is a first one."""
        self._failures = 0

    def lose(self, why: State) -> None:
        """The login has gone with its connection."""
        self._reset(LoginState.CLOSED)
        self._announce(why, None)
        self._on_lost(why)

    def _accept(self, message: Refresh) -> None:
        is_new = not self.accepted
        if not is_new and self._refresh is not None:  # The answer to a renewal need not repeat everything.
            before = self._refresh.attributes or ElementList()
            kept = {name: each for name, each in before.items() if name not in login.OF_ONE_TOKEN}
            attributes = ElementList({**kept, **(message.attributes or {})})
            payload = message.payload or self._refresh.payload
            message = attrs.evolve(message, attributes=attributes, payload=payload)
        self.state = LoginState.ACCEPTED
        self._timers.cancel(self)
        self._provider.login, self._refresh, self._ever_accepted = login.read(message), message, True
        self._credentials.note_accepted(self._provider.login.renew_at)
        for subscription in list(self._subscriptions):
            self.place(subscription)
        if is_new:
            if self._provider.standby:
                self._send_standby()
            self._on_accepted()

    def _on_timeout(self) -> None:
        verb = "answer" if self._heard is None else "accept"
        text = f"did not {verb} the login in {self._settings.request_timeout:g} seconds"
        self._on_closed(recoverable(f"The provider {text}", StateCode.TIMEOUT), None)
        self._cause = LoginError(f"the provider {text}", self._heard)

    def _on_closed(self, state: State, attributes: ElementList | None) -> None:
        state, was_accepted, remote = _explained(state, attributes), self.accepted, self._uplink.remote
        is_refusal = state.stream is not StreamState.CLOSED_RECOVER
        if is_refusal and (self._credentials.spent or not was_accepted) and self._credentials.note_refused():
            is_over, state = False, attrs.evolve(state, stream=StreamState.CLOSED_RECOVER)
        elif is_refusal:
            is_over = self._uplink.login_is_over(was_accepted)
        else:  # A provider in this process is retried only if it has accepted the login before.
            is_over = not (remote or self._ever_accepted)
        ended = self._ever_accepted if is_over else was_accepted
        self._cause = LoginError("the provider ended the login" if ended else "the login was refused", state)
        self._reset(LoginState.ENDED if is_over else LoginState.FAILED if remote else LoginState.CLOSED)
        if self.state is LoginState.CLOSED:
            self._failures += 1
            self._timers.set(self, self._settings.back_off(self._failures), self._retry)
        state = attrs.evolve(state, stream=StreamState.CLOSED if is_over else StreamState.CLOSED_RECOVER)
        if self._ever_accepted:
            self._notifier.fault("the login is lost", state=str(state))
        self._announce(state, attributes)
        self._on_lost(attrs.evolve(state, text=f"The login was closed: {state.text}".removesuffix(": ")))

    def _retry(self) -> None:
        if self._credentials.spent:
            self._timers.set(self, self._settings.retry_delay, self._retry)
        else:
            self.open()

    def _reset(self, state: LoginState) -> None:
        self.state = state
        self._timers.cancel(self)
        self.close()
        self._refresh, self._paused = None, False

    def _announce(self, state: State, attributes: ElementList | None) -> None:
        status = Status(domain=Domain.LOGIN, attributes=attributes, state=login.converted(state, True, True))
        self._notifier.broadcast(self._subscriptions, status, last=self.state is LoginState.ENDED)

    def _without_secrets(self, message: Message) -> Message:
        """A provider may echo a token in its key, its attributes or its text."""
        hide = self._notifier.hide
        attributes = message.attributes if isinstance(message.attributes, ElementList) else None
        message = attrs.evolve(message, attributes=hide(attributes), payload=hide(message.payload))
        is_token = self.request.name_type in (login.UserType.TOKEN, login.UserType.COOKIE)
        if (is_token and isinstance(message, Refresh | Status)) or hide(message.name) != message.name:
            message.name = None
        if isinstance(message, Refresh | Status):
            message.state = hide(message.state)
        return message


def _explained(state: State, attributes: ElementList | None) -> State:
    """The state of a lost login, with the authenticator's own reason (Table 8)."""
    text = None if attributes is None else attributes.get("AuthenticationErrorText")
    code = login.number(attributes, "AuthenticationErrorCode")
    detail = f"{text or 'authentication error'} ({code})" if code else str(text or "")
    return attrs.evolve(state, data=DataState.SUSPECT, text="; ".join(filter(None, (state.text, detail))))
