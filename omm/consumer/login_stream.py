"""The one login stream (RDM guide, chapter 3). The application's login handles are served from it."""

from collections.abc import Callable

import attrs

from omm import log
from omm.consumer.context import Context
from omm.consumer.events import Handle
from omm.consumer.posts import Posts
from omm.domains import login
from omm.errors import LoginError
from omm.model.containers import HIDDEN, SECRETS, ElementList
from omm.model.messages import Close, Domain, Message, Refresh, Status
from omm.model.state import DataState, State, StateCode, StreamState, recoverable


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
        self._context = context
        self._posts = posts
        self._on_accepted = on_accepted
        self._on_lost = on_lost
        self._request = context.settings.login_request()
        self._secrets = [context.settings.token, context.settings.password]
        if self._request.name_type in login.SECRET_TYPES:
            self._secrets[0] = context.settings.token or context.settings.user
        self._ever_accepted = False
        self._failures = 0

    def open(self) -> None:
        self._context.login_id = self._context.take_ids()
        self._send(refresh=True)
        self._context.timers.set(self, self._context.settings.request_timeout, self._timed_out)

    def close(self) -> None:
        """Even after the provider's own close: it takes a reissue that crossed that for a new login."""
        stream_id, self._context.login_id = self._context.login_id, 0
        if stream_id:
            self._posts.stream_ended(stream_id)
            self._context.send(Close(domain=Domain.LOGIN, stream_id=stream_id))

    def _send(self, refresh: bool) -> None:
        self._context.send(attrs.evolve(self._request, stream_id=self._context.login_id, refresh=refresh))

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
        self._request = attrs.evolve(self._context.settings.login_request(token), pause=self._request.pause)
        self._secrets[2:] = self._secrets[-1], token
        if self._context.login_id:
            self._send(refresh=True)

    def set_paused(self, pause: bool) -> bool:
        """Ask the provider to pause or resume every stream. Return whether it could be asked."""
        if self.refresh is None or not self._context.login.supports_pause or pause == self._request.pause:
            return False
        self._request = attrs.evolve(self._request, pause=pause)
        self._send(refresh=False)
        return True

    def receive(self, message: Message) -> None:
        message = self._without_secrets(message)
        state = message.state if isinstance(message, Refresh | Status) else None
        if state is not None and state.closed:
            self._end(state, message)
        elif isinstance(message, Refresh) and message.state.data is not DataState.SUSPECT:
            self._accept(message)
        else:
            for handle in self.handles:
                self._context.deliver(handle, message)

    def _accept(self, message: Refresh) -> None:
        context, is_new = self._context, self.refresh is None
        if self.refresh is not None:  # The answer to a renewal need not repeat everything.
            said = ElementList({**(self.refresh.attributes or {}), **(message.attributes or {})})
            message = attrs.evolve(message, attributes=said, payload=message.payload or self.refresh.payload)
        context.timers.cancel(self)
        context.login = login.read(message)
        self.refresh, self._ever_accepted = message, True
        for handle in list(self.handles):
            self.serve(handle)
        if is_new:
            self._on_accepted()

    def settled(self) -> None:
        """The directory has come too, so the next failure is a first one."""
        self._failures = 0

    def _timed_out(self) -> None:
        text = f"The provider did not answer the login in {self._context.settings.request_timeout:g} seconds"
        if self._ever_accepted:
            self._end(recoverable(text, StateCode.TIMEOUT), None)
        else:
            self.error = LoginError(text[0].lower() + text[1:])

    def _end(self, state: State, message: Message | None) -> None:
        context = self._context
        context.timers.cancel(self)
        self.close()
        self.refresh = None
        self._request = attrs.evolve(self._request, pause=False)
        said = None if message is None else message.attributes
        if said is not None and said.get("AuthenticationErrorText"):
            detail = f"{said['AuthenticationErrorText']} ({login.number(said, 'AuthenticationErrorCode')})"
            state = attrs.evolve(state, text=f"{state.text}; {detail}".removeprefix("; "))
        final = state.stream is not StreamState.CLOSED_RECOVER or not self._ever_accepted
        state = attrs.evolve(
            state, stream=StreamState.CLOSED if final else state.stream, data=DataState.SUSPECT
        )
        if final:
            cause = "the provider ended the login" if self._ever_accepted else "the login was refused"
            self.error = LoginError(cause, state)
        else:
            self._failures += 1
            context.timers.set(self, context.settings.back_off(self._failures), self.open)
        if self._ever_accepted:
            log.warn("the login is lost", state=str(state))
        status = Status(domain=Domain.LOGIN, attributes=said, state=login.converted(state, True, True))
        for handle in self.handles:
            context.deliver(handle, status, final)
        if final:
            self.handles.clear()
        self._on_lost(state)

    def _without_secrets(self, message: Message) -> Message:
        """A provider may echo a token in its key, its attributes or its text."""
        message = attrs.evolve(message)
        if message.name is not None:
            message.name = None if self._hidden(message.name) != message.name else message.name
        if message.attributes is not None:
            kept = {name: each for name, each in message.attributes.items() if name not in SECRETS}
            kept = {
                name: self._hidden(each) if isinstance(each, str) else each for name, each in kept.items()
            }
            message.attributes = ElementList(kept, message.attributes._types)
        if isinstance(message, Refresh | Status) and message.state is not None:
            message.state = attrs.evolve(message.state, text=self._hidden(message.state.text))
        return message

    def _hidden(self, text: str) -> str:
        for secret in filter(None, self._secrets):
            text = text.replace(secret, HIDDEN)
        return text
