"""One client's session: what it may ask, and what becomes of its items when it falls behind."""

from collections import OrderedDict
from collections.abc import Callable, Iterator

import attrs

from omm import log, model
from omm.domains import directory
from omm.errors import UsageError
from omm.model import Close, Domain, Message, Refresh, Request, Status, Update
from omm.primitives import State, StateCode, StreamState, closed, recoverable, suspect
from omm.provider import ProviderSession, Registry, Rules, Stream, may_be_token
from omm.server._kernels import Outlet
from omm.server._kernels.fanout import update_key
from omm.server.clients.access import Admit, Verdict
from omm.server.clients.quota import RequestQuota, charge_for
from omm.server.limits import Limits
from omm.server.protocols import Endpoint

_LAST_ID = 2**31 - 1
_NOT_ITEMS = Domain.LOGIN, Domain.SOURCE, Domain.DICTIONARY
_FELL_BEHIND = suspect("The client fell behind, so the server dropped updates", StateCode.NO_RESOURCES)
# Past its backlog, a client may be sent the rest of a refresh, messages that cannot be dropped, and statuses.
_HEADROOM_BYTES, _STATUS_BYTES = 16 << 20, 400


@attrs.define(eq=False)
class Client:
    """A stream cannot open or end in the middle of a send, so each such step waits for `catch_up`."""

    _registry: Registry
    _endpoint: Endpoint
    _limits: Limits
    _check_login: Admit = lambda _login: None
    _on_output: Callable[[], None] = lambda: None
    session: ProviderSession = attrs.field(init=False)
    # Once this is set, it says why the connection must be closed.
    dismissal: str | None = None
    # The client has passed its backlog, and has not yet read it down to a quarter.
    behind: bool = False
    merged_updates: int = 0
    _quota: RequestQuota = attrs.Factory(RequestQuota)
    # These streams have lost a message. The client knows them as Suspect, and only a new refresh ends that.
    _lost: set[Stream] = attrs.Factory(set)
    # The source has yet to be asked for these refreshes. Each is True if the client asked for one that was lost.
    _to_resend: OrderedDict[Stream, bool] = attrs.Factory(OrderedDict)
    # The client has been told that these streams are closed.
    _to_end: set[Stream] = attrs.Factory(set)
    _was_refused: bool = False
    # Updates go straight through this while the client keeps up. Whatever may end that closes it first.
    _outlet: Outlet = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        limits, parts = self._limits, self._endpoint.dictionary_parts
        self._outlet = Outlet(self._share, self._registry.catalogs)
        rules = Rules(self._admit, limits.streams, self._outlet.share, parts, limits.posts, self._forget)
        self.session = ProviderSession(self._registry, self._send, rules)

    @property
    def user(self) -> str | None:
        """The login's name, unless that may be a token."""
        login = self.session.login
        return None if login is None or may_be_token(login) else login.name

    @property
    def has_items(self) -> bool:
        return any(each.is_item for each in self.session.streams.values())

    @property
    def has_caught_up(self) -> bool:
        return self._endpoint.link.unsent <= self._limits.backlog // 4

    @property
    def can_catch_up(self) -> bool:
        """Whether `catch_up` would do something."""
        return bool(self._to_end or ((self.behind or self._to_resend) and self.has_caught_up))

    def dismiss(self, why: str) -> None:
        """Send nothing more, and have the connection closed."""
        self.dismissal = self.dismissal or why
        self._outlet.close()

    def catch_up(self, most: int) -> None:
        """End the closed streams. If the client has caught up, ask again for up to `most` items that it lost."""
        while self._to_end:
            self._to_end.pop().end()
        for _ in range(most):
            if not self.has_caught_up:
                break
            self.behind = False
            if not self._to_resend:
                break
            self.session.resend(*self._to_resend.popitem(last=False))

    # What the client sends

    def resolve_service(self, message: Message, implied: bool) -> None:
        """Give a message both its service's name and its id. If `implied`, a new request may have neither."""
        session = self.session
        if message.domain in (Domain.LOGIN, Domain.SOURCE):
            return
        if message.service_id is not None:
            message.service = session.service_named(message.service_id)
            return
        if implied and isinstance(message, Request | model.Post) and message.stream_id not in session.streams:
            message.service = message.service or session.default_service(message.domain)
        message.service_id = self._service_id(message.service, None)

    def steps(self, message: Message, size: int) -> Iterator[None]:
        """Deal with a message of `size` bytes, and pause after each item that it concerns."""
        charge, most = charge_for(message, size), self._limits.request_bytes
        if isinstance(message, Request | Close) and (refusal := self._refusal(message)) is not None:
            self.session.refuse(message, refusal)
        elif charge is not None and self._quota.used + charge.size > most:
            text = f"The server keeps {most} bytes of a client's views, attributes and payloads"
            self.session.refuse(message, recoverable(text, StateCode.NO_RESOURCES))
        else:
            yield from self.session.steps(message)
            if charge is not None and isinstance(message, Request):
                first = message.stream_id
                for stream_id in *range(first, first + len(message.batch) + 1), *message.stream_ids:
                    if stream := self.session.streams.get(stream_id):
                        self._quota.add(stream, charge)
        # A connection gets one guess at a password.
        if self._was_refused:
            self.dismiss("its login was refused")

    def _admit(self, request: Request) -> Verdict:
        verdict = self._check_login(request)
        self._was_refused = isinstance(verdict, State)
        return verdict

    def _refusal(self, message: Request | Close) -> State | None:
        names = message.batch if isinstance(message, Request) else ()
        if isinstance(message, Request) and not 0 < message.stream_id <= _LAST_ID - len(names):
            return closed(f"A consumer's stream ids are from 1 to {_LAST_ID}", StateCode.USAGE_ERROR)
        if len(names) + len(message.stream_ids) > self._limits.batch:
            text = f"The server allows {self._limits.batch} items in a batch"
            return closed(text, StateCode.UNABLE_TO_REQUEST_AS_BATCH)
        if message.domain in _NOT_ITEMS and isinstance(message, Request) and (names or message.stream_ids):
            return closed("A batch can only be of items", StateCode.UNABLE_TO_REQUEST_AS_BATCH)
        return None

    def _forget(self, stream: Stream) -> None:
        self._quota.forget(stream)
        self._lost.discard(stream)
        self._to_resend.pop(stream, None)
        self._to_end.discard(stream)
        self._endpoint.forget(stream.request.stream_id)

    # What the client is sent

    def _share(self, stream: Stream, update: Update) -> None:
        """Send an update that other streams get too, and open the outlet to the next ones if all is well."""
        self._outlet.close()
        if self.dismissal is not None or stream in self._to_end:
            return
        if self._is_full():
            self._drop(stream)
        if stream in self._lost:
            self.merged_updates += 1
        else:
            try:
                self._endpoint.share(stream, update, update_key(stream.request, self._registry.catalogs))
            except UsageError as error:
                self._break(stream, error)
        self._on_output()
        if not (self.behind or self._lost or self._to_end or self.dismissal):
            self._endpoint.open_outlet(self._outlet, self._limits.backlog)

    def _send(self, message: Message) -> None:
        self._outlet.close()
        stream = self.session.streams.get(message.stream_id)
        if self.dismissal is not None or stream in self._to_end:
            return
        if stream is not None and stream.is_item:
            if self._passes(stream, message):
                self._write(stream, message)
            elif isinstance(message, Update):
                self.merged_updates += 1
        elif self._lost and _makes_items_ok(message):
            self.dismiss("it is behind, and a status in the directory would make its lost items Ok")
        else:
            self._write(stream, message)
        most = 2 * self._limits.backlog + _HEADROOM_BYTES + _STATUS_BYTES * len(self.session.streams)
        if self._endpoint.link.unsent > most:
            self.dismiss(f"it has left more than {most} bytes unread")
        self._on_output()

    def _is_full(self) -> bool:
        if not self.behind and self._endpoint.link.unsent > self._limits.backlog:
            self.behind = True
            link = self._endpoint.link
            facts = {"peer": link.peer, "user": self.user, "unread_bytes": link.unsent}
            log.warn("a client is not keeping up, so its items are Suspect until it does", **facts)
        return self.behind

    def _passes(self, stream: Stream, message: Message) -> bool:
        """Whether a message for an item goes out. If not, the client has been told that the item is Suspect."""
        state = model.state_of(message)
        if not isinstance(message, Refresh | Status | Update) or (state is not None and state.closed):
            return True
        if isinstance(message, Refresh):
            return self._refresh_passes(stream, message)
        if self._is_full():
            self._drop(stream)
            return False
        return stream not in self._lost or (state is not None and not state.ok)

    def _refresh_passes(self, stream: Stream, refresh: Refresh) -> bool:
        """Only the first part of a refresh makes up for a loss, and it must be the answer if one is owed."""
        leaves_unanswered = self._to_resend.get(stream) and not refresh.solicited
        if refresh.clear_cache and not self._is_full() and not leaves_unanswered:
            self._lost.discard(stream)
            self._to_resend.pop(stream, None)
        elif refresh.clear_cache or stream in self._lost:
            self._drop(stream, refresh.solicited)
            if refresh.complete and refresh.state.stream is StreamState.NON_STREAMING:
                self._tell(stream, recoverable(_FELL_BEHIND.text, _FELL_BEHIND.code))
        return stream not in self._lost

    def _drop(self, stream: Stream, solicited: bool = False) -> None:
        self._to_resend[stream] = solicited or self._to_resend.get(stream, False)
        if stream not in self._lost:
            self._lost.add(stream)
            self._tell(stream, stream.terms.as_told(_FELL_BEHIND))

    def _tell(self, stream: Stream, state: State) -> None:
        if stream not in self._to_end:
            self._write(stream, Status(state=state, private=stream.request.private, **stream.key()))
        if state.closed:
            self._to_end.add(stream)

    def _write(self, stream: Stream | None, message: Message) -> None:
        try:
            self._endpoint.send(self._with_key(stream, message))
        except UsageError as error:
            if stream is None:
                self.dismiss(f"a {type(message).__name__} for it cannot be encoded")
            else:
                self._break(stream, error)

    def _break(self, stream: Stream, error: UsageError) -> None:
        request = stream.request
        state = unencodable_state(self._registry, request, error)
        self._endpoint.send(Status(domain=request.domain, stream_id=request.stream_id, state=state))
        self._to_end.add(stream)

    def _with_key(self, stream: Stream | None, message: Message) -> Message:
        if stream is None or isinstance(message, model.Generic):
            return model.replaced(message, service_id=self._service_id(message.service, message.service_id))
        request = stream.request
        if isinstance(message, Update) and request.domain != Domain.SOURCE:
            return update_key(request, self._registry.catalogs).applied_to(message, stream)
        service_id = self._service_id(message.service, request.service_id)
        name_type = message.name_type or request.name_type
        return model.replaced(message, service_id=service_id, name_type=name_type)

    def _service_id(self, service: str | None, default: int | None) -> int | None:
        catalog = self._registry.catalogs.get(service or "")
        return default if catalog is None else catalog.service.id


def unencodable_state(registry: Registry, request: Request, error: UsageError) -> State:
    """Log that a message cannot be encoded, and return the state that ends its stream, whose data is now false."""
    log.warn("a message cannot be encoded, so its stream is closed", item=request.name, why=str(error))
    # A dictionary that is yet to come may mend the fault.
    ending = recoverable if request.service in registry.provisional else closed
    return ending(f"The server cannot encode a message: {error}"[:300], StateCode.ERROR)


def _makes_items_ok(message: Message) -> bool:
    """Whether this is a directory message with an Ok status for a service's or a group's items."""
    if message.domain != Domain.SOURCE or not isinstance(message.payload, model.Map):
        return False
    filters = (entry.value for entry in message.payload if isinstance(entry.value, model.FilterList))
    return any(notice.state and notice.state.ok for each in filters for notice in directory.notices(each))
