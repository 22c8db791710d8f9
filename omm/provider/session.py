"""One consumer's side of a provider: its login and its streams."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import attrs

from omm.dictionary import Dictionary
from omm.domains import batch, dictionary, directory, login, set_definitions
from omm.domains.dictionary import Verbosity
from omm.domains.directory import Service, takes_requests
from omm.domains.posts import bare
from omm.domains.qos import best_match
from omm.domains.set_definitions import SetDefinitions
from omm.model.containers import ElementList, Series
from omm.model.messages import (
    Ack,
    Close,
    Domain,
    Generic,
    Message,
    NakCode,
    Post,
    Refresh,
    Request,
    Status,
    Update,
    domain_name,
    replaced,
)
from omm.model.state import OK, DataState, State, StateCode, StreamState, closed, recoverable
from omm.provider.asking import ask, log_failure
from omm.provider.hub import Hub, asks_about
from omm.provider.stream import Stream, Terms

__all__ = ["ProviderSession", "Rules", "log_failure"]

_FAILED = closed("The provider failed", StateCode.ERROR)
_BATCH_DONE = State(StreamState.CLOSED, DataState.OK, text="Batch accepted")
_LOGIN, _SOURCE, _DICTIONARY = Domain.LOGIN, Domain.SOURCE, Domain.DICTIONARY  # quicker than by the enum
_ADMINISTRATIVE = _SOURCE, _DICTIONARY


@attrs.frozen
class Rules:
    """What a server adds. `admit` answers a login with a refusal, the user's services, or None for all."""

    admit: Callable[[Request], State | frozenset[str] | None] | None = None
    streams: int | None = None  # open at once
    share: Callable[[Stream, Update], None] | None = None
    dictionary_parts: Callable[[Dictionary, str, int], Iterable[Series]] = dictionary.parts
    posts: int | None = None  # passed on, and not yet acknowledged
    on_end: Callable[[Stream], None] = lambda _stream: None


class ProviderSession:
    """The answers to `receive` go to `send`."""

    def __init__(self, hub: Hub, send: Callable[[Message], None], rules: Rules | None = None) -> None:
        self.login: Request | None = None
        self.streams: dict[int, Stream] = {}
        self._hub = hub
        self._send = send
        self._rules = rules or Rules()
        self._terms = Terms(share=self._rules.share)
        self._agreed = login.Login()
        self._granted = Refresh()  # all that the login hook has said since the login began
        self._counted: Counter[str | None] = Counter()  # streaming items, by service
        self._unacknowledged = 0  # posts that were passed on
        self._on_end = self._forget  # bound once, and not for each stream
        hub.sessions[self] = None

    def receive(self, message: Message) -> None:
        if not self._take(message):
            for _ in self.steps(message):
                pass

    def _take(self, message: Message) -> bool:
        """Deal with a request or a close, if it concerns one stream."""
        if isinstance(message, Request):
            if message.batch or message.stream_ids or message.domain == _LOGIN:
                return False
            self._request(message)
        elif not isinstance(message, Close) or message.stream_ids:
            return False
        elif self.login is not None and message.stream_id == self.login.stream_id:
            self._end_all()
        elif message.stream_id in self.streams:
            self.streams[message.stream_id].end()
        return True

    def steps(self, message: Message) -> Iterator[None]:
        """Does what `receive` does, and stops after each item of a message that concerns many."""
        if self._take(message):
            return
        if isinstance(message, Request | Close) and (message.stream_ids or getattr(message, "batch", ())):
            for each in batch.split(message):
                if (known := self.streams.get(each.stream_id)) is not None and each.name is None:
                    each.domain = known.request.domain
                if each.name is not None or known is not None:
                    self.receive(each)
                yield
            self.refuse(message, _BATCH_DONE)
        elif isinstance(message, Request):
            yield from self._log_in(message)
        elif isinstance(message, Post):
            self._post(message)
        elif isinstance(message, Generic):
            yield from self._generic(message)

    def close(self) -> None:
        self._end_all()
        self._hub.sessions.pop(self, None)

    def log_out(self, state: State, attributes: ElementList | None = None) -> None:
        """Every stream closes with the login, and none has a status of its own (section 3.4.1)."""
        if self.login is not None:
            self._send(
                Status(domain=_LOGIN, stream_id=self.login.stream_id, state=state, attributes=attributes)
            )
            self._end_all()

    def refuse(self, message: Message, state: State) -> None:
        """Answer with a closed state. The consumer takes that to end whatever has the stream's id, so it does."""
        if self.login is not None and message.stream_id == self.login.stream_id:
            self.log_out(state)
        elif message.stream_id in self.streams:
            self.streams[message.stream_id].status(state, exactly=True)
        else:
            self._send(Status(domain=message.domain, stream_id=message.stream_id, state=state))

    def resend(self, stream: Stream, solicited: bool = False) -> None:
        """Give an item's stream a new refresh, since it has lost messages."""
        if self.streams.get(stream.request.stream_id) is stream:
            stream.wants_refresh |= solicited
            stream.missed = True
            stream.review()
            self._hub.catalogs[stream.request.service or ""].serve(stream)

    def service_named(self, service_id: int) -> str | None:
        """None also for a service that this user may not see."""
        names = (name for name, each in self._hub.catalogs.items() if each.service.id == service_id)
        return next(filter(self._terms.allows, names), None)

    def default_service(self, domain: int) -> str | None:
        """The user's first that offers the domain, or else the first of all."""
        allowed = [each.service for name, each in self._hub.catalogs.items() if self._terms.allows(name)]
        return min(allowed, key=lambda each: domain not in each.capabilities).name if allowed else None

    def _end_all(self) -> None:
        self.login = None
        for stream in list(self.streams.values()):
            stream.end()
        self._terms, self._granted = Terms(share=self._rules.share), Refresh()

    def _log_in(self, request: Request) -> Iterator[None]:
        before, hub = self.login, self._hub
        if before is not None and request.stream_id != before.stream_id:
            self.refuse(request, closed("This connection has a login already", StateCode.USAGE_ERROR))
            return
        if before is not None:
            request = login.reissued(before, request)
        is_new = before is None or (request.name, request.attributes) != (before.name, before.attributes)
        verdict = self._verdict(request) if is_new else Refresh()
        self.login = request
        if verdict.state.closed:
            self.log_out(verdict.state, verdict.attributes)
            return
        granted = self._granted
        lasting = {
            name: each
            for name, each in (granted.attributes or {}).items()
            if not (is_new and name in login.OF_ONE_TOKEN)
        }
        granted.attributes = ElementList({**lasting, **(verdict.attributes or {})})
        granted.payload = verdict.payload or granted.payload
        offered = hub.features | ({"SupportOMMPost": 1} if hub.hooks.post else {})
        answer = login.acceptance(request, {**offered, **granted.attributes})
        if verdict.state != OK:
            answer.state = verdict.state
        if login.number(request.attributes, "DownloadConnectionConfig"):
            answer.payload = granted.payload
        agreed, terms = login.read(answer), self._terms
        terms.single_open, terms.allow_suspect_data = agreed.single_open, agreed.allow_suspect_data
        said = request.attributes if isinstance(request.attributes, ElementList) else ElementList()
        terms.fans_out = said.get("ApplicationName") == "omm"
        terms.views, terms.pause, self._agreed = agreed.supports_views, agreed.supports_pause, agreed
        if request.refresh or before is None:
            self._send(answer)
        # A reissue resumes all (section 2.6.3), unless it is there to bring a new token.
        if before is not None and (request.pause or before.pause or not is_new):
            yield from self._reissue_items(pause=request.pause)

    def _verdict(self, request: Request) -> Refresh:
        """A closed state refuses the login."""
        if self.login is None and not request.streaming:  # section 3.2.1
            return Refresh(state=closed("A login must be streaming", StateCode.USAGE_ERROR))
        if login.number(request.attributes, "Role"):
            return Refresh(state=closed("Only consumers can log in here", StateCode.USAGE_ERROR))
        if not isinstance(request.attributes, ElementList | None):
            return Refresh(state=closed("A login's attributes are an element list", StateCode.USAGE_ERROR))
        services = None if self._rules.admit is None else self._rules.admit(request)
        if isinstance(services, State):
            return Refresh(state=services)
        if self.login is not None and services != self._terms.services:
            return Refresh(state=recoverable("The user's services have changed"))
        self._terms.services = services
        verdict = ask(self._hub.hooks.login, (State, Refresh), _FAILED, request)
        return verdict if isinstance(verdict, Refresh) else Refresh(state=verdict or OK)

    def _reissue_items(self, **changes: Any) -> Iterator[None]:
        for stream in list(self.streams.values()):
            request = stream.request
            if request.domain not in _ADMINISTRATIVE and self.streams.get(request.stream_id) is stream:
                self._reissue(stream, replaced(request, refresh=False, **changes))
                yield

    def _request(self, request: Request) -> None:
        stream = self.streams.get(request.stream_id)
        if self._is_taken(request):
            self.refuse(
                request, closed("The stream's id is in use for something else", StateCode.USAGE_ERROR)
            )
            return
        if stream is not None:
            given = [name for name in ("priority", "filter") if getattr(request, name) is not None]
            changed = "pause", "refresh", *given, *(() if request.keep_view else ("view",))
            changes = {name: getattr(request, name) for name in changed}
            self._reissue(stream, replaced(stream.request, **changes))
            return
        if request.service is None and request.service_id is not None and request.domain != _SOURCE:
            name = self.service_named(request.service_id)
            request = replaced(request, service=name or str(request.service_id))
        # The directory and the dictionaries are not items: Table 15, views and standby do not apply.
        terms = Terms(False, True, False, False) if request.domain == _DICTIONARY else self._terms
        stream = self.streams[request.stream_id] = Stream(request, terms, self._send, self._on_end)
        self._counted[request.service] += _counts(request)
        refusal = self._refusal(stream)
        hook = self._hub.hooks.request
        if hook is not None and refusal is None and self.login is not None and request.domain != _SOURCE:
            refusal = ask(hook, (State,), _FAILED, request, self.login)
        if self.streams.get(request.stream_id) is not stream:  # The hook has ended it.
            return
        if refusal is not None:
            stream.status(refusal, exactly=True)
        if refusal is None or not refusal.closed:
            self._reissue(stream, request)

    def _is_taken(self, request: Request) -> bool:
        """Whether its id is that of the login, or of a stream that it cannot be a reissue of."""
        if request.stream_id not in self.streams:
            return self.login is not None and request.stream_id == self.login.stream_id
        known = self.streams[request.stream_id].request
        if request.domain != known.domain:
            return True
        return known.domain != _SOURCE and (
            request.name not in (None, known.name)
            or request.service not in (None, known.service)
            or (known.service_id is not None and request.service_id not in (None, known.service_id))
        )

    def _forget(self, stream: Stream) -> None:
        del self.streams[stream.request.stream_id]
        service = stream.request.service
        self._counted[service] -= _counts(stream.request)
        if not self._counted[service]:  # The name is the consumer's choice, and may be no service's.
            del self._counted[service]
        self._rules.on_end(stream)

    def _refusal(self, stream: Stream) -> State | None:
        request = stream.request
        if self.login is None:
            return closed("Log in first", StateCode.USAGE_ERROR)
        if self._rules.streams is not None and len(self.streams) > self._rules.streams:
            return recoverable(
                f"The server allows {self._rules.streams} open streams", StateCode.TOO_MANY_ITEMS
            )
        if request.domain == _SOURCE:
            return None
        if request.service not in self._hub.catalogs or not self._terms.allows(request.service):
            return recoverable(f"There is no service {request.service!r}", StateCode.SOURCE_UNKNOWN)
        service = self._hub.catalogs[request.service].service
        if request.domain not in service.capabilities:
            return closed(
                f"{service.name} does not offer the domain {domain_name(request.domain)}",
                StateCode.USAGE_ERROR,
            )
        if not takes_requests(service):
            return recoverable(f"The service {service.name} is not accepting requests")
        return None if request.domain == _DICTIONARY else self._item_refusal(stream, service)

    def _item_refusal(self, stream: Stream, service: Service) -> State | None:
        request = stream.request
        stream.qos = best_match(service.qos, request.qos, request.worst_qos)
        if stream.qos is None:
            return closed(f"{service.name} has no such quality of service", StateCode.USAGE_ERROR)
        if not service.up and not self._terms.single_open:
            return recoverable(f"The service {service.name} is down")
        if service.open_limit is not None and (request.streaming or not service.out_of_band_snapshots):
            others = self._counted[service.name] - _counts(request)
            if others >= service.open_limit:
                return recoverable(
                    f"{service.name} allows {service.open_limit} open items", StateCode.TOO_MANY_ITEMS
                )
        return None

    def _reissue(self, stream: Stream, request: Request) -> None:
        if request.domain == _SOURCE:
            stream.wants_refresh |= request.refresh or request.filter != stream.request.filter
            stream.request = request
            self._serve_directory(stream)
            return
        stream.wants_refresh |= request.refresh
        stream.request = request
        stream.review()
        if request.domain == _DICTIONARY:
            self._serve_dictionary(stream)
        elif stream.wants_refresh or stream.is_stale:
            self._hub.catalogs[request.service or ""].serve(stream)

    def _serve_directory(self, stream: Stream) -> None:
        request, hub = stream.request, self._hub
        stream.move_to(hub.directory_streams)
        if stream.wants_refresh:
            seen = [each.service for name, each in hub.catalogs.items() if self._terms.allows(name)]
            services = [each for each in seen if asks_about(request, each)]
            state = OK if request.streaming else attrs.evolve(OK, stream=StreamState.NON_STREAMING)
            self._send(
                Refresh(payload=directory.payload(services, request.filter), state=state, **stream.key())
            )
            stream.wants_refresh = False
            if not request.streaming:
                stream.end()

    def _serve_dictionary(self, stream: Stream) -> None:
        request, hub = stream.request, self._hub
        found = hub.dictionaries.get(request.name or "")
        if found is None:
            text = f"There is no dictionary {request.name!r}; there are {' and '.join(hub.dictionaries)}"
            stream.status(closed(text, StateCode.NOT_FOUND))
        elif stream.wants_refresh:
            stream.move_to(hub.dictionary_streams)
            verbosity = Verbosity.NORMAL if request.filter is None else request.filter
            if isinstance(found, SetDefinitions):
                stream.refresh(list(set_definitions.parts(found, verbosity == Verbosity.INFO)), OK)
            else:
                stream.refresh(list(self._rules.dictionary_parts(*found, verbosity)), OK)

    def _post(self, post: Post) -> None:
        hub, stream = self._hub, self.streams.get(post.stream_id)
        service = post.service if stream is None else stream.request.service
        ack: Ack | None
        if self.login is None or (stream is None and post.stream_id != self.login.stream_id):
            ack = Ack(nak_code=NakCode.NOT_OPEN, text="The stream is not open")
        elif not self._terms.allows(service) or not self._is_own(post):
            ack = Ack(nak_code=NakCode.SOURCE_UNKNOWN, text="There is no such service")
        elif self._agreed.supports_posts and hub.onward is not None:
            if not post.ack or self._unacknowledged != self._rules.posts:
                self._unacknowledged += post.ack
                hub.onward(post, stream, self, partial(self._answered, bare(post)))
                return
            text = f"The server allows {self._rules.posts} posts to wait for acknowledgements"
            ack = Ack(nak_code=NakCode.NO_RESOURCES, text=text)
        elif not self._agreed.supports_posts or hub.hooks.post is None:
            ack = Ack(nak_code=NakCode.ACCESS_DENIED, text="The provider takes no posts")
        else:
            failure = Ack(nak_code=NakCode.DENIED_BY_SRC, text=_FAILED.text)
            ack = ask(hub.hooks.post, (Ack,), failure, post, self.login)
        self._acknowledge(post, ack or Ack())

    def _is_own(self, message: Message) -> bool:
        """Whether every service that it names, in a message within it too, is one of the user's."""
        if self._terms.services is None:
            return True
        if message.service_id is not None and self.service_named(message.service_id) is None:
            return False
        if message.service is not None and not self._terms.allows(message.service):
            return False
        return not isinstance(message.payload, Message) or self._is_own(message.payload)

    def _answered(self, post: Post, ack: Ack) -> None:
        self._unacknowledged -= post.ack
        self._acknowledge(post, ack)

    def _acknowledge(self, post: Post, ack: Ack) -> None:
        if post.ack and self in self._hub.sessions:
            key: dict[str, Any] = {
                name: getattr(post, name) for name in ("name", "domain", "service", "stream_id", "seq_num")
            }
            self._send(attrs.evolve(ack, ack_id=post.post_id or 0, **key))

    def _generic(self, message: Generic) -> Iterator[None]:
        if self.login is None or not (
            message.stream_id == self.login.stream_id or message.stream_id in self.streams
        ):
            return
        standby = login.read_standby(message) if message.stream_id == self.login.stream_id else None
        if standby is not None and self._agreed.supports_standby:
            self._terms.standby = standby
            yield from self._reissue_items()
        if self.login is None or not self._is_own(message):
            return
        if self._hub.onward is not None:
            self._hub.onward(message, self.streams.get(message.stream_id), self, self._send)
        reply = ask(self._hub.hooks.generic, (Generic,), None, message, self.login)
        if reply is not None:
            self._send(attrs.evolve(reply, domain=message.domain, stream_id=message.stream_id))


def _counts(request: Request) -> bool:
    """Whether it counts towards its service's open limit."""
    return request.streaming and request.domain not in _ADMINISTRATIVE
