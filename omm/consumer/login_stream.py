"""The one login stream (RDM guide, chapter 3). The application's login handles are served from it."""

from collections.abc import Callable

import attrs

from omm.consumer.context import Context
from omm.consumer.events import Handle
from omm.consumer.posts import Posts
from omm.domains import login
from omm.errors import LoginError, UsageError
from omm.model.containers import ElementList
from omm.model.messages import Close, Domain, Message, Refresh, Request, Status, Update
from omm.model.state import DataState, State, StateCode, StreamState, following, recoverable

_IN_PROCESS = "127.0.0.1"


class LoginStream:
    def __init__(
        self,
        context: Context,
        posts: Posts,
        on_accepted: Callable[[], None],
        on_lost: Callable[[State], None],
    ) -> None:
        self.handles: dict[Handle, None] = {}
        self.refresh: Refresh | None = None  # while logged in
        self.error: LoginError | None = None  # once it is over for good
        # Where there are connections, their owner says whether a closed login is the end, given whether it
        # had been accepted. After any other `failure` it logs in again, on another connection.
        self.is_final: Callable[[bool], bool] | None = None
        self.failure: LoginError | None = None
        self.on_renewed: Callable[[], None] = lambda: None
        self.on_answer: Callable[[], None] = lambda: None  # to a login or a renewal, that accepts it
        self.refreshes_on_renewal = True  # If not, one is asked for only to learn the next `renew_at`.
        # With a token function, `need_token` has it called soon, and no login is tried while the token is spent.
        self.need_token: Callable[[], None] | None = None
        self.token_spent = False
        self.token_retried = False  # The token was fetched after a refusal, so another refusal stands.
        self.renewals = 0
        self._token: str | None = None  # the latest, once it has been renewed
        self._address: str | None = _IN_PROCESS
        self._context = context
        self._posts = posts
        self._on_accepted = on_accepted
        self._on_lost = on_lost
        self.request = self.request_from(self._address)
        self._doubtful: Refresh | None = None  # an answer that was not Ok, and may yet be made so
        self._heard: State | None = None  # the latest state of a login that is not accepted yet
        self._ever_accepted = False
        self._failures = 0

    def request_from(self, address: str | None) -> Request:
        """The login, with the latest token, for a connection on which we have this address."""
        return self._context.settings.login_request(self._token, address)

    def move_to(self, address: str | None) -> None:
        self._address, self.request = address, self.request_from(address)

    def refuse_token(self) -> bool:
        """A token that once worked may only have expired. Return whether another is being fetched."""
        if (
            self.need_token is None
            or not self._ever_accepted
            or (self.token_retried and not self.token_spent)
        ):
            return False
        self.token_spent = self.token_retried = True
        self.need_token()
        return True

    def _try_again(self) -> None:
        if self.token_spent:
            self._context.timers.set(self, self._context.settings.retry_delay, self._try_again)
        else:
            self.open()

    def open(self) -> None:
        self.adopt(self._context.take_ids())
        self._send(refresh=True)

    def adopt(self, stream_id: int) -> None:
        """Await the answer to a login on this stream."""
        self._context.login_id = stream_id
        self._doubtful = self._heard = self.failure = None
        self._context.timers.set(self, self._context.settings.request_timeout, self._timed_out)

    def check(self, request: Request) -> None:
        try:
            self._context.check(request)
        except UsageError:  # Its text could quote a secret.
            raise UsageError(
                "the login cannot be encoded: over RSSL, a user or a token has at most 255 bytes, unless user_type is"
                " AUTHN_TOKEN, and all attributes together at most 32,767"
            ) from None

    def close(self) -> None:
        """Even after the provider's own close: it takes a reissue that crossed that for a new login."""
        stream_id, self._context.login_id = self._context.login_id, 0
        if stream_id:
            self._posts.stream_ended(stream_id)
            self._context.send(Close(domain=Domain.LOGIN, stream_id=stream_id))

    def _send(self, refresh: bool) -> None:
        self._context.send(attrs.evolve(self.request, stream_id=self._context.login_id, refresh=refresh))

    def add(self, handle: Handle) -> None:
        self.handles[handle] = None
        self.serve(handle)

    def serve(self, handle: Handle) -> None:
        if self.refresh is None:
            self._context.tell(handle, login.converted(self._context.outage or recoverable(""), True, True))
            return
        message, last = attrs.evolve(self.refresh, solicited=True), not handle._request.streaming
        if last:
            message.state = attrs.evolve(message.state, stream=StreamState.NON_STREAMING)
            del self.handles[handle]
        handle._told = None
        self._context.deliver(handle, message, last)

    def renew(self, token: str) -> None:
        """The same stream takes the new token, and so does any later login."""
        context = self._context
        if context.settings.first_token is None:
            raise UsageError("this login has no token to renew: open the consumer with token=")
        self.check(context.settings.login_request(token, self._address))
        context.secrets.add(token)
        # Any reissue of a login pauses or resumes every item, and must not stop one that flows.
        sent = [(each, each.sent) for each in context.streams.values() if each.sent and each.streaming]
        items = [pair for pair in sent if pair[1].domain != Domain.DICTIONARY]
        was_paused = self.request.pause
        pause = was_paused and all(request.pause for _, request in items)
        self._token, self.token_spent, self.renewals = token, False, self.renewals + 1
        self.request = attrs.evolve(self.request_from(self._address), pause=pause)
        if context.login_id:
            self._send(
                self.refreshes_on_renewal or self.refresh is None or context.login.renew_at is not None
            )
        self.on_renewed()
        for stream, request in items if was_paused and not pause else ():
            if request.pause:
                request = attrs.evolve(request, refresh=False)
                stream.note_sent(request)
                context.send(request)

    def set_paused(self, pause: bool) -> bool:
        """Ask the provider to pause or resume every stream. Return whether it could be asked.

        Section 3.2.1 has a pause go without the streaming flag, but the vendor's library refuses such a login.
        """
        if self.refresh is None or not self._context.login.supports_pause or pause == self.request.pause:
            return False
        self.request = attrs.evolve(self.request, pause=pause)
        self._send(refresh=False)
        return True

    def receive(self, message: Message) -> None:
        message = self._without_secrets(message)
        state = message.state if isinstance(message, Refresh | Status) else None
        if isinstance(message, Update):  # section 3.2.7
            self._context.fault("an update came on the login stream")
        elif state is not None and state.closed:
            self._end(state, message)
        elif isinstance(message, Refresh) and message.state.data is not DataState.SUSPECT:
            self._accept(message)
        elif state is not None and state.ok and self._doubtful is not None:
            self._accept(attrs.evolve(self._doubtful, state=state))
        else:
            if state is not None and self.refresh is not None:
                self.refresh = attrs.evolve(self.refresh, state=following(self.refresh.state, state))
            elif state is not None:
                self._heard = state
                self._doubtful = message if isinstance(message, Refresh) else self._doubtful
            for handle in self.handles:
                self._context.deliver(handle, message)

    def _accept(self, message: Refresh) -> None:
        context, is_new = self._context, self.refresh is None
        if self.refresh is not None:  # The answer to a renewal need not repeat everything.
            before = self.refresh.attributes or ElementList()
            kept = {name: each for name, each in before.items() if name not in login.OF_ONE_TOKEN}
            said = ElementList({**kept, **(message.attributes or {})})
            message = attrs.evolve(message, attributes=said, payload=message.payload or self.refresh.payload)
        context.timers.cancel(self)
        context.login, self.token_retried = login.read(message), False
        self.refresh, self._ever_accepted, self._doubtful = message, True, None
        for handle in list(self.handles):
            self.serve(handle)
        self.on_answer()
        if is_new:
            self._on_accepted()

    def settled(self) -> None:
        """The directory has come too, so the next failure is a first one."""
        self._failures = 0

    def _timed_out(self) -> None:
        verb = "answer" if self._heard is None else "accept"
        text = f"did not {verb} the login in {self._context.settings.request_timeout:g} seconds"
        error = LoginError(f"the provider {text}", self._heard)
        if self._ever_accepted or self.is_final is not None:
            self._end(recoverable(f"The provider {text}", StateCode.TIMEOUT), None)
            self.failure = error
        else:
            self.error = error

    def _end(self, state: State, message: Message | None) -> None:
        context = self._context
        said = None if message is None else message.attributes
        state = _explained(state, said)
        final, was_accepted = state.stream is not StreamState.CLOSED_RECOVER, self.refresh is not None
        if final and (self.token_spent or not was_accepted) and self.refuse_token():
            final, state = False, attrs.evolve(state, stream=StreamState.CLOSED_RECOVER)
        elif self.is_final is None:
            final = final or not self._ever_accepted
        else:
            final = final and self.is_final(was_accepted)
        self._reset()
        if final:
            cause = "the provider ended the login" if self._ever_accepted else "the login was refused"
            self.error = LoginError(cause, state)
            state = attrs.evolve(state, stream=StreamState.CLOSED)
        elif self.is_final is not None:
            cause = "the provider ended the login" if was_accepted else "the login was refused"
            self.failure = LoginError(cause, state)
            state = attrs.evolve(state, stream=StreamState.CLOSED_RECOVER)
        else:
            self._failures += 1
            context.timers.set(self, context.settings.back_off(self._failures), self._try_again)
        if self._ever_accepted:
            context.fault("the login is lost", state=str(state))
        self._tell(state, said, final)
        self._on_lost(attrs.evolve(state, text=f"The login was closed: {state.text}".removesuffix(": ")))

    def lose(self, why: State) -> None:
        """It has gone with its connection."""
        self._reset()
        self._tell(why, None, False)
        self._on_lost(why)

    def _reset(self) -> None:
        self._context.timers.cancel(self)
        self.close()
        self.refresh = None
        self.request = attrs.evolve(self.request, pause=False)

    def _tell(self, state: State, said: ElementList | None, final: bool) -> None:
        status = Status(domain=Domain.LOGIN, attributes=said, state=login.converted(state, True, True))
        for handle in self.handles:
            self._context.deliver(handle, status, final)
        if final:
            self.handles.clear()

    def _without_secrets(self, message: Message) -> Message:
        """A provider may echo a token in its key, its attributes or its text."""
        hide = self._context.secrets.hide
        said = message.attributes if isinstance(message.attributes, ElementList) else None
        message = attrs.evolve(message, attributes=hide(said), payload=hide(message.payload))
        is_token = self.request.name_type in (login.UserType.TOKEN, login.UserType.COOKIE)
        if (is_token and isinstance(message, Refresh | Status)) or hide(message.name) != message.name:
            message.name = None
        if isinstance(message, Refresh | Status):
            message.state = hide(message.state)
        return message


def _explained(state: State, said: ElementList | None) -> State:
    """The state of a lost login, with the authenticator's own reason (Table 8)."""
    text = None if said is None else said.get("AuthenticationErrorText")
    code = login.number(said, "AuthenticationErrorCode")
    detail = f"{text or 'authentication error'} ({code})" if code else str(text or "")
    return attrs.evolve(state, data=DataState.SUSPECT, text="; ".join(filter(None, (state.text, detail))))
