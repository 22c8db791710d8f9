"""Routes one consumer's messages to its login, its streams and its posts, and says which requests to refuse."""

from collections import Counter
from collections.abc import Callable, Iterator

from omm.domains import Service, login
from omm.domains.directory import best_qos, takes_requests
from omm.model import (
    Close,
    Domain,
    ElementList,
    Generic,
    Message,
    Post,
    Request,
    Status,
    batch,
    domain_name,
    replaced,
)
from omm.primitives import DataState, State, StateCode, StreamState, closed, recoverable
from omm.provider.hooks import HOOK_FAILED, Rules, call_hook
from omm.provider.login import SessionLogin
from omm.provider.posts import Posts
from omm.provider.registry import Registry
from omm.provider.stream import Stream

_BATCH_DONE = State(StreamState.CLOSED, DataState.OK, text="Batch accepted")
_ID_IN_USE = closed("The stream's id is in use for something else", StateCode.USAGE_ERROR)


class ProviderSession:
    """One consumer's connection to a registry. The answers to `receive` go to `send`. `streams` are by id."""

    def __init__(
        self, registry: Registry, send: Callable[[Message], None], rules: Rules | None = None
    ) -> None:
        self.streams: dict[int, Stream] = {}
        self._registry = registry
        self._send = send
        self._on_end = self._forget  # The streams share one bound method.
        self._rules = rules or Rules()
        self._login = SessionLogin(registry, self._rules)
        self._streaming_items: Counter[str | None] = Counter()  # Each service has its own count.
        self._posts = Posts(registry, self._login, self._send_if_connected, self._rules.posts)
        registry.sessions[self] = None

    @property
    def login(self) -> Request | None:
        return self._login.request

    def receive(self, message: Message) -> None:
        for _ in self.steps(message):
            pass

    def steps(self, message: Message) -> Iterator[None]:
        """Do what `receive` does, but stop after each item of a message that concerns many, so others get a turn."""
        if self not in self._registry.sessions:
            return
        match message:
            case Request() | Close() if _is_batch(message):
                yield from self._take_batch(message)
            case Request(domain=Domain.LOGIN):
                yield from self._log_in(message)
            case Request():
                self._request(message)
            case Close() if self._login.has_stream(message.stream_id):
                self._end_all()
            case Close() if message.stream_id in self.streams:
                self.streams[message.stream_id].end()
            case Post():
                self._posts.post(message, self.streams.get(message.stream_id))
            case Generic():
                yield from self._take_generic(message)

    def close(self) -> None:
        self._end_all()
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

    def _send_if_connected(self, message: Message) -> None:
        if self in self._registry.sessions:
            self._send(message)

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
            if standby is not None and self._login.terms.agreed.supports_standby:
                self._login.terms.standby = standby
                yield from self._reissue_items()
            self._posts.generic(message, None)
        elif message.stream_id in self.streams:
            self._posts.generic(message, self.streams[message.stream_id])

    def _log_in(self, request: Request) -> Iterator[None]:
        before = self.login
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
        if before is not None and (request.pause or before.pause or not brings_token):
            yield from self._reissue_items(pause=request.pause)

    def _end_login(self, request: Request, state: State, attributes: ElementList | None) -> None:
        self._send(
            Status(domain=Domain.LOGIN, stream_id=request.stream_id, state=state, attributes=attributes)
        )
        self._end_all()

    def _end_all(self) -> None:
        self._login.reset()
        for stream in list(self.streams.values()):
            stream.end()
        # Ctrl-C may have stopped a stream half way through its end.
        self.streams.clear()
        self._streaming_items.clear()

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
        stream = self.streams[request.stream_id] = Stream(
            request, self._login.terms, self._send, self._on_end
        )
        self._streaming_items[request.service] += _is_counted(stream)
        if state := self._judge(stream):
            stream.status(state, exactly=True)
        # A refusal has ended the stream, and so may the publisher's hook.
        if stream.is_open:
            self._registry.serve(stream, self._rules)

    def _judge(self, stream: Stream) -> State | None:
        """Return any state to send first on a new stream. A closed one refuses the stream."""
        request, most = stream.request, self._rules.streams
        if self.login is None:
            return closed("Log in first", StateCode.USAGE_ERROR)
        if most is not None and len(self.streams) > most:
            return recoverable(f"The server allows {most} open streams", StateCode.TOO_MANY_ITEMS)
        if request.domain == Domain.SOURCE:
            return None
        if request.service not in self._registry.catalogs or not self._login.terms.allows(request.service):
            return recoverable(f"There is no service {request.service!r}", StateCode.SOURCE_UNKNOWN)
        refusal = self._judge_by_directory(stream, self._registry.catalogs[request.service].service)
        return refusal or call_hook(self._registry.hooks.request, (State,), HOOK_FAILED, request, self.login)

    def _judge_by_directory(self, stream: Stream, service: Service) -> State | None:
        """Return why the service refuses the stream, if it does. An item's stream also gets its quality of service."""
        request, name, limit = stream.request, service.name, service.open_limit
        if request.domain not in service.capabilities:
            text = f"{name} does not offer the domain {domain_name(request.domain)}"
            return closed(text, StateCode.USAGE_ERROR)
        if not takes_requests(service):
            return recoverable(f"The service {name} is not accepting requests")
        if request.domain == Domain.DICTIONARY:
            return None
        stream.qos = best_qos(service.qos, request.qos, request.worst_qos)
        if stream.qos is None:
            return closed(f"{name} has no such quality of service", StateCode.USAGE_ERROR)
        if not service.up and not stream.terms.agreed.single_open:
            return recoverable(f"The service {name} is down")
        is_full = limit is not None and self._streaming_items[name] - _is_counted(stream) >= limit
        if is_full and (request.streaming or not service.out_of_band_snapshots):
            return recoverable(f"{name} allows {limit} open items", StateCode.TOO_MANY_ITEMS)
        return None

    def _reissue_items(self, **changes: bool) -> Iterator[None]:
        for stream in list(self.streams.values()):
            if stream.is_open and stream.is_item:
                stream.reissue(replaced(stream.request, refresh=False, **changes))
                self._registry.serve(stream, self._rules)
                yield

    def _forget(self, stream: Stream) -> None:
        request = stream.request
        del self.streams[request.stream_id]
        self._streaming_items[request.service] -= _is_counted(stream)
        # The consumer chooses the name, so names that are no service's must not pile up.
        if not self._streaming_items[request.service]:
            del self._streaming_items[request.service]
        self._rules.on_end(stream)


def _is_counted(stream: Stream) -> bool:
    """Return whether a stream counts towards its service's open limit."""
    return stream.request.streaming and stream.is_item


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
