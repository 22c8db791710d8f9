"""One consumer's side of a provider: its login and its streams."""

import traceback
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

import attrs

from omm import log
from omm.domains import batch, dictionary, directory, login, set_definitions
from omm.domains.dictionary import Verbosity
from omm.domains.directory import Service, takes_requests
from omm.domains.qos import best_match
from omm.domains.set_definitions import SetDefinitions
from omm.model.containers import SECRETS, ElementList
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
    domain_name,
)
from omm.model.state import OK, DataState, State, StateCode, StreamState, closed, recoverable
from omm.provider.hub import Hub, asks_about
from omm.provider.stream import Stream, Terms

T = TypeVar("T")
U = TypeVar("U")
_FAILED = closed("The provider failed", StateCode.ERROR)
_BATCH_DONE = State(StreamState.CLOSED, DataState.OK, text="Batch accepted")
_LONG_NAME = 16
_ADMINISTRATIVE = Domain.SOURCE, Domain.DICTIONARY


class ProviderSession:
    """The answers to `receive` go to `send`."""

    def __init__(self, hub: Hub, send: Callable[[Message], None]) -> None:
        self.login: Request | None = None
        self.streams: dict[int, Stream] = {}
        self._hub = hub
        self._send = send
        self._terms = Terms()
        self._agreed = login.Login()
        self._granted = Refresh()  # all that the login hook has said since the login began
        self._counted: Counter[str | None] = Counter()  # streaming items, by service
        hub.sessions[self] = None

    def receive(self, message: Message) -> None:
        if isinstance(message, Request | Close) and (message.stream_ids or getattr(message, "batch", ())):
            for each in batch.split(message):
                if each.name is not None or each.stream_id in self.streams:
                    self.receive(each)
            self._send(Status(domain=message.domain, stream_id=message.stream_id, state=_BATCH_DONE))
        elif isinstance(message, Request):
            self._log_in(message) if message.domain == Domain.LOGIN else self._request(message)
        elif isinstance(message, Close):
            if self.login is not None and message.stream_id == self.login.stream_id:
                self._end_all()
            elif message.stream_id in self.streams:
                self.streams[message.stream_id].end()
        elif isinstance(message, Post):
            self._post(message)
        elif isinstance(message, Generic):
            self._generic(message)

    def close(self) -> None:
        self._end_all()
        self._hub.sessions.pop(self, None)

    def log_out(self, state: State, attributes: ElementList | None = None) -> None:
        """Every stream closes with the login, and none has a status of its own (section 3.4.1)."""
        if self.login is not None:
            self._send(
                Status(
                    domain=Domain.LOGIN, stream_id=self.login.stream_id, state=state, attributes=attributes
                )
            )
            self._end_all()

    def _end_all(self) -> None:
        self.login = None
        for stream in list(self.streams.values()):
            stream.end()
        self._terms, self._granted = Terms(), Refresh()

    def _log_in(self, request: Request) -> None:
        before, hub = self.login, self._hub
        if before is not None and request.stream_id != before.stream_id:
            refusal = closed("This connection has a login already", StateCode.USAGE_ERROR)
            self._send(Status(domain=Domain.LOGIN, stream_id=request.stream_id, state=refusal))
            return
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
        terms.views, terms.pause, self._agreed = agreed.supports_views, agreed.supports_pause, agreed
        if request.refresh or before is None:
            self._send(answer)
        if before is not None and (request.pause or before.pause):
            for stream in self._items():
                self._reissue(stream, attrs.evolve(stream.request, pause=request.pause, refresh=False))

    def _verdict(self, request: Request) -> Refresh:
        """A closed state refuses the login."""
        if self.login is None and not request.streaming:  # section 3.2.1
            return Refresh(state=closed("A login must be streaming", StateCode.USAGE_ERROR))
        if login.number(request.attributes, "Role"):
            return Refresh(state=closed("Only consumers can log in here", StateCode.USAGE_ERROR))
        verdict = _ask(self._hub.hooks.login, (State, Refresh), _FAILED, request)
        return verdict if isinstance(verdict, Refresh) else Refresh(state=verdict or OK)

    def _items(self) -> list[Stream]:
        return [stream for stream in self.streams.values() if stream.request.domain not in _ADMINISTRATIVE]

    def _request(self, request: Request) -> None:
        stream = self.streams.get(request.stream_id)
        if stream is not None:
            known = stream.request
            changes = {
                name: getattr(request, name) for name in ("pause", "refresh", "view", "priority", "filter")
            }
            self._reissue(stream, attrs.evolve(known, **changes))
            return
        by_id = {catalog.service.id: name for name, catalog in self._hub.catalogs.items()}
        if request.service is None and request.service_id is not None and request.domain != Domain.SOURCE:
            request = attrs.evolve(request, service=by_id.get(request.service_id, str(request.service_id)))
        # The directory and the dictionaries are not items: Table 15, views and standby do not apply.
        terms = Terms(False, True, False, False) if request.domain == Domain.DICTIONARY else self._terms
        stream = self.streams[request.stream_id] = Stream(request, terms, self._send, self._forget)
        self._counted[request.service] += _counts(request)
        refusal = self._refusal(stream)
        if refusal is None and self.login is not None and request.domain != Domain.SOURCE:
            refusal = _ask(self._hub.hooks.request, (State,), _FAILED, request, self.login)
        if self.streams.get(request.stream_id) is not stream:  # The hook has ended it.
            return
        if refusal is not None:
            stream.status(refusal, exactly=True)
        if refusal is None or not refusal.closed:
            self._reissue(stream, request)

    def _forget(self, stream: Stream) -> None:
        del self.streams[stream.request.stream_id]
        self._counted[stream.request.service] -= _counts(stream.request)

    def _refusal(self, stream: Stream) -> State | None:
        request = stream.request
        if self.login is None:
            return closed("Log in first", StateCode.USAGE_ERROR)
        if request.domain == Domain.SOURCE:
            return None
        if request.service not in self._hub.catalogs:
            return recoverable(f"There is no service {request.service!r}", StateCode.SOURCE_UNKNOWN)
        service = self._hub.catalogs[request.service].service
        if request.domain not in service.capabilities:
            return closed(
                f"{service.name} does not offer the domain {domain_name(request.domain)}",
                StateCode.USAGE_ERROR,
            )
        if not takes_requests(service):
            return recoverable(f"The service {service.name} is not accepting requests")
        return None if request.domain == Domain.DICTIONARY else self._item_refusal(stream, service)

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
        if request.domain == Domain.SOURCE:
            stream.wants_refresh |= request.refresh or request.filter != stream.request.filter
            stream.request = request
            self._serve_directory(stream)
            return
        stream.wants_refresh |= request.refresh
        stream.request = request
        stream.review()
        if request.domain == Domain.DICTIONARY:
            self._serve_dictionary(stream)
        elif stream.wants_refresh or stream.is_stale:
            self._hub.catalogs[request.service or ""].serve(stream)

    def _serve_directory(self, stream: Stream) -> None:
        request, hub = stream.request, self._hub
        stream.move_to(hub.directory_streams)
        if stream.wants_refresh:
            services = [each.service for each in hub.catalogs.values() if asks_about(request, each.service)]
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
                stream.refresh(list(dictionary.parts(*found, verbosity)), OK)

    def _post(self, post: Post) -> None:
        off_stream = self.login is not None and post.stream_id == self.login.stream_id
        ack: Ack | None
        if self.login is None or not (off_stream or post.stream_id in self.streams):
            ack = Ack(nak_code=NakCode.NOT_OPEN, text="The stream is not open")
        elif not self._agreed.supports_posts or self._hub.hooks.post is None:
            ack = Ack(nak_code=NakCode.ACCESS_DENIED, text="The provider takes no posts")
        else:
            ack = _ask(
                self._hub.hooks.post,
                (Ack,),
                Ack(nak_code=NakCode.DENIED_BY_SRC, text=_FAILED.text),
                post,
                self.login,
            )
        if post.ack:
            key: dict[str, Any] = {
                name: getattr(post, name) for name in ("name", "domain", "service", "stream_id", "seq_num")
            }
            self._send(attrs.evolve(ack or Ack(), ack_id=post.post_id or 0, **key))

    def _generic(self, message: Generic) -> None:
        if self.login is None or not (
            message.stream_id == self.login.stream_id or message.stream_id in self.streams
        ):
            return
        standby = login.read_standby(message) if message.stream_id == self.login.stream_id else None
        if standby is not None and self._agreed.supports_standby:
            self._terms.standby = standby
            for stream in self._items():
                self._reissue(stream, attrs.evolve(stream.request, refresh=False))
        reply = _ask(self._hub.hooks.generic, (Generic,), None, message, self.login)
        if reply is not None:
            self._send(attrs.evolve(reply, domain=message.domain, stream_id=message.stream_id))


def _counts(request: Request) -> bool:
    """Whether it counts towards its service's open limit."""
    return request.streaming and request.domain not in _ADMINISTRATIVE


def log_failure(*logins: Message | None) -> None:
    """Log a hook's exception. Its text may have a token from one of these, as `KeyError(login.name)` does."""
    given = [each for each in logins if each is not None and each.domain == Domain.LOGIN]
    secrets = [each.attributes.get(name) for each in given if each.attributes for name in SECRETS]
    text = traceback.format_exc()
    hidden = login.Secrets([*secrets, *(each.name for each in given if _may_be_token(each))]).hide(text)
    facts = {"exc_info": True} if hidden == text else {"traceback": hidden}
    log.warn("a provider's hook raised", **facts)


def _may_be_token(request: Message) -> bool:
    """Matching sends its token as a user's name. A short name is only that, and may be in the path of a file."""
    return request.name_type in login.SECRET_TYPES or len(request.name or "") >= _LONG_NAME


def _ask(
    hook: Callable[..., T] | None, kinds: tuple[type, ...], failure: U, *arguments: Message
) -> T | U | None:
    """A hook that raises harms no other stream. One that returns False, say, must not be taken to agree."""
    try:
        answer = None if hook is None else hook(*arguments)
    except Exception:
        log_failure(arguments[-1])
        return failure
    if answer is None or isinstance(answer, kinds):
        return answer
    expected = " or ".join([*(kind.__name__ for kind in kinds), "None"])
    log.warn("a provider's hook returned the wrong type", type=type(answer).__name__, expected=expected)
    return failure
