"""Routes one consumer's messages to its login, its streams and its posts."""

from collections.abc import Callable, Iterator

from omm.domains import login
from omm.model import (
    Close,
    DataState,
    Domain,
    ElementList,
    Generic,
    Message,
    Post,
    Request,
    State,
    StateCode,
    Status,
    StreamState,
    batch,
    closed,
    replaced,
)
from omm.provider.hooks import Rules
from omm.provider.registry import Registry
from omm.provider.session.admission import Admission, is_item
from omm.provider.session.login import SessionLogin
from omm.provider.session.posts import Posts
from omm.provider.states import LoginEvent, LoginState
from omm.provider.stream import Stream, Terms

_BATCH_DONE = State(StreamState.CLOSED, DataState.OK, text="Batch accepted")
_ID_IN_USE = closed("The stream's id is in use for something else", StateCode.USAGE_ERROR)
# A dictionary is no item, so no state is converted for it, and views, pauses and standby do not apply.
_DICTIONARY_TERMS = Terms(single_open=False, views=False, pause=False)


class ProviderSession:
    """One consumer's connection to a registry. The answers to `receive` go to `send`. `streams` are by id."""

    def __init__(
        self, registry: Registry, send: Callable[[Message], None], rules: Rules | None = None
    ) -> None:
        self.streams: dict[int, Stream] = {}
        self._registry = registry
        self._send = send
        self._rules = rules or Rules()
        self._login = SessionLogin(registry, self._rules)
        self._admission = Admission(registry, self._login, self._rules.streams)
        self._posts = Posts(registry, self._login, send, self._rules.posts)
        registry.sessions[self] = None

    @property
    def login(self) -> Request | None:
        return self._login.request

    def receive(self, message: Message) -> None:
        for _ in self.steps(message):
            pass

    def steps(self, message: Message) -> Iterator[None]:
        """Do what `receive` does, but stop after each item of a message that concerns many, so others get a turn."""
        if self._login.state is LoginState.CLOSED:
            return
        match message:
            case Request() | Close() if _is_batch(message):
                yield from self._take_batch(message)
            case Request(domain=Domain.LOGIN):
                yield from self._log_in(message)
            case Request():
                self._request(message)
            case Close() if self._login.has_stream(message.stream_id):
                self._end_all(LoginEvent.LOG_OUT)
            case Close() if message.stream_id in self.streams:
                self.streams[message.stream_id].end()
            case Post():
                self._posts.post(message, self.streams.get(message.stream_id))
            case Generic():
                yield from self._take_generic(message)

    def close(self) -> None:
        self._end_all(LoginEvent.CLOSE)
        self._registry.sessions.pop(self, None)

    def log_out(self, state: State) -> None:
        """End the login, if there is one. Its streams close with it, and get no status (section 3.4.1)."""
        if self.login is not None:
            self._end_login(self.login, state, None)

    def refuse(self, message: Message, state: State) -> None:
        """Answer with a closed state. The consumer takes that to end whatever has the stream's id, so it does end."""
        if self._login.has_stream(message.stream_id):
            self.log_out(state)
        elif message.stream_id in self.streams:
            self.streams[message.stream_id].status(state, exactly=True)
        else:
            self._send(Status(domain=message.domain, stream_id=message.stream_id, state=state))

    def resend(self, stream: Stream, solicited: bool = False) -> None:
        """Give an item's stream a new refresh, since it has lost messages. It is `solicited` if a lost one was."""
        if stream.is_open:
            stream.miss(solicited)
            self._registry.catalogs[stream.request.service or ""].serve(stream)

    def service_named(self, service_id: int) -> str | None:
        return self._login.service_named(service_id)

    def default_service(self, domain: int) -> str | None:
        """Return the user's first service that offers the domain, or else the user's first service of all."""
        allowed = self._registry.services_for(self._login.terms)
        return min(allowed, key=lambda each: domain not in each.capabilities).name if allowed else None

    def _take_batch(self, message: Request | Close) -> Iterator[None]:
        for single in batch.split(message):
            if single.name is not None:
                self.receive(single)
            elif single.stream_id in self.streams:
                single.domain = self.streams[single.stream_id].request.domain
                self.receive(single)
            yield
        self.refuse(message, _BATCH_DONE)

    def _take_generic(self, message: Generic) -> Iterator[None]:
        if self._login.has_stream(message.stream_id):
            standby = login.read_standby(message)
            if standby is not None and self._login.agreed.supports_standby:
                self._login.terms.standby = standby
                yield from self._reissue_items()
            self._posts.generic(message, None)
        elif message.stream_id in self.streams:
            self._posts.generic(message, self.streams[message.stream_id])

    def _log_in(self, request: Request) -> Iterator[None]:
        before, was_paused = self.login, self._login.state is LoginState.PAUSED
        if before is not None:
            if request.stream_id != before.stream_id:
                self.refuse(request, closed("This connection has a login already", StateCode.USAGE_ERROR))
                return
            request = login.reissued(before, request)
        brings_token = self._login.is_new(request)
        answer = self._login.answer(request)
        if answer.state.closed:
            self._end_login(request, answer.state, answer.attributes)
            return
        if request.refresh or before is None:
            self._send(answer)
        # A reissue pauses or resumes every item (section 2.6.3), unless it only brings a new token.
        if before is not None and (request.pause or was_paused or not brings_token):
            yield from self._reissue_items(pause=request.pause)

    def _end_login(self, request: Request, state: State, attributes: ElementList | None) -> None:
        self._send(
            Status(domain=Domain.LOGIN, stream_id=request.stream_id, state=state, attributes=attributes)
        )
        self._end_all(LoginEvent.LOG_OUT)

    def _end_all(self, event: LoginEvent) -> None:
        self._login.end(event)
        for stream in list(self.streams.values()):
            stream.end()
        # Ctrl-C may have stopped a stream half way through its end.
        self.streams.clear()
        self._admission = Admission(self._registry, self._login, self._rules.streams)

    def _request(self, request: Request) -> None:
        stream = self.streams.get(request.stream_id)
        if stream is None and not self._login.has_stream(request.stream_id):
            self._open(request)
        elif stream is not None and _is_reissue(request, stream.request):
            stream.reissue(_reissued(stream.request, request))
            self._registry.serve(stream, self._rules)
        else:
            self.refuse(request, _ID_IN_USE)

    def _open(self, request: Request) -> None:
        if request.service is None and request.service_id is not None and request.domain != Domain.SOURCE:
            name = self.service_named(request.service_id)
            request = replaced(request, service=name or str(request.service_id))
        terms = _DICTIONARY_TERMS if request.domain == Domain.DICTIONARY else self._login.terms
        stream = Stream(request, terms, self._send, self._forget, self._admission.qos_for(request))
        self.streams[request.stream_id] = stream
        if state := self._admission.admit(stream, len(self.streams)):
            stream.status(state, exactly=True)
        # A refusal has ended the stream, and so may the publisher's hook.
        if stream.is_open:
            self._registry.serve(stream, self._rules)

    def _reissue_items(self, **changes: bool) -> Iterator[None]:
        for stream in list(self.streams.values()):
            if stream.is_open and is_item(stream.request):
                stream.reissue(replaced(stream.request, refresh=False, **changes))
                self._registry.serve(stream, self._rules)
                yield

    def _forget(self, stream: Stream) -> None:
        del self.streams[stream.request.stream_id]
        self._admission.release(stream.request)
        self._rules.on_end(stream)


def _is_batch(message: Request | Close) -> bool:
    return bool(message.stream_ids or (isinstance(message, Request) and message.batch))


def _is_reissue(request: Request, known: Request) -> bool:
    """Return whether a request names nothing else than the open stream that has its id."""
    if request.domain != known.domain or known.domain == Domain.SOURCE:
        return request.domain == known.domain
    same_id = known.service_id is None or request.service_id in (None, known.service_id)
    return same_id and request.name in (None, known.name) and request.service in (None, known.service)


def _reissued(known: Request, request: Request) -> Request:
    """Return a stream's request after a reissue, which changes only what it gives."""
    filters = known.filter if request.filter is None else request.filter
    return replaced(
        known,
        pause=request.pause,
        refresh=request.refresh or (known.domain == Domain.SOURCE and filters != known.filter),
        filter=filters,
        priority=request.priority or known.priority,
        view=known.view if request.keep_view else request.view,
    )
