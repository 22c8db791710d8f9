"""One client, whatever the wire: what it may ask, and what becomes of its items when it falls behind."""

from collections.abc import Callable, Iterator

import attrs

from omm import log
from omm.domains import directory
from omm.errors import UsageError
from omm.model.containers import FilterList, Map
from omm.model.messages import Close, Domain, Generic, Message, Post, Refresh, Request, Status, Update
from omm.model.state import State, StateCode, StreamState, closed, recoverable, suspect
from omm.provider import Hub, ProviderSession, Rules, Stream, may_be_token
from omm.server.clients.access import Admit
from omm.server.clients.quota import Cargo, Load, load_of
from omm.server.limits import Limits
from omm.server.protocols.wire import Key, Outlet

_LAST_ID = 2**31 - 1
_NO_KEY = Key()
_NOT_ITEMS = Domain.LOGIN, Domain.SOURCE, Domain.DICTIONARY
_FELL_BEHIND = suspect("The client fell behind, so the server dropped updates", StateCode.NO_RESOURCES)
_HEADROOM = 16 << 20  # past the backlog, for the rest of a refresh and for messages that cannot be dropped
_A_STATUS = 400  # bytes at most


class Client:
    """Messages for it may come in the middle of a loop over an item's streams, so streams end only in `tidy`."""

    def __init__(
        self, hub: Hub, outlet: Outlet, limits: Limits, admit: Admit | None, on_output: Callable[[], None]
    ) -> None:
        self._cargo = Cargo()
        rules = Rules(
            admit=admit and self._admit,
            streams=limits.streams,
            share=self._share,
            dictionary_parts=outlet.dictionary_parts,
            posts=limits.posts,
            on_end=self._forget,
        )
        self.session = ProviderSession(hub, self._send, rules)
        self.dismissal: str | None = None  # why its connection is to be closed
        self.behind = False
        self.merged = 0  # updates that a refresh will stand for
        self._hub = hub
        self._outlet = outlet
        self._limits = limits
        self._check = admit
        self._on_output = on_output
        self._owed: dict[Stream, bool] = {}  # a refresh each, and whether the client asked for it
        self._broken: dict[Stream, None] = {}  # The client has been told that these are closed.
        self._refused = False

    @property
    def user(self) -> str | None:
        """For the log."""
        login = self.session.login
        return None if login is None or may_be_token(login) else login.name

    @property
    def has_items(self) -> bool:
        return any(each.request.domain not in _NOT_ITEMS for each in self.session.streams.values())

    @property
    def has_chores(self) -> bool:
        """Whether `tidy` would do something."""
        caught_up = (self.behind or self._owed) and self._outlet.unsent <= self._limits.backlog // 4
        return bool(self._broken or caught_up)

    def _admit(self, request: Request) -> State | frozenset[str] | None:
        verdict = None if self._check is None else self._check(request)
        self._refused = isinstance(verdict, State)
        return verdict

    def _forget(self, stream: Stream) -> None:
        self._cargo.forget(stream)
        self._owed.pop(stream, None)
        self._outlet.forget(stream.request.stream_id)

    def name_service(self, message: Message, implied: bool) -> None:
        """A wire may give it only by id, or leave it `implied`."""
        session = self.session
        if message.domain in (Domain.LOGIN, Domain.SOURCE):
            return
        if message.service_id is not None:
            message.service = session.service_named(message.service_id)
            return
        if implied and isinstance(message, Request | Post) and message.stream_id not in session.streams:
            message.service = message.service or session.default_service(message.domain)
        if (catalog := self._hub.catalogs.get(message.service or "")) is not None:
            message.service_id = catalog.service.id

    def steps(self, message: Message, size: int) -> Iterator[None]:
        """Deal with a message of `size` bytes, stopping after each item that it concerns."""
        load, most = load_of(message, size), self._limits.request_bytes
        if isinstance(message, Request | Close) and (refusal := self._refusal(message)) is not None:
            self.session.refuse(message, refusal)
        elif load is not None and self._cargo.size + load.size > most:
            text = f"The server keeps {most} bytes of a client's views, attributes and payloads"
            self.session.refuse(message, recoverable(text, StateCode.NO_RESOURCES))
        else:
            yield from self.session.steps(message)
            if load is not None and isinstance(message, Request):
                self._charge(message, load)
        if self._refused:  # One guess a connection.
            self.dismissal = "its login was refused"

    def _charge(self, request: Request, load: Load) -> None:
        first = request.stream_id
        for stream_id in *range(first, first + len(request.batch) + 1), *request.stream_ids:
            if (stream := self.session.streams.get(stream_id)) is not None:
                self._cargo.add(stream, load)

    def _refusal(self, message: Request | Close) -> State | None:
        names = message.batch if isinstance(message, Request) else ()
        if isinstance(message, Request) and not 0 < message.stream_id <= _LAST_ID - len(names):
            return closed(f"A consumer's stream ids are from 1 to {_LAST_ID}", StateCode.USAGE_ERROR)
        if len(names) + len(message.stream_ids) > self._limits.batch:
            text = f"The server allows {self._limits.batch} items in a batch"
            return closed(text, StateCode.UNABLE_TO_REQUEST_AS_BATCH)
        if message.domain in _NOT_ITEMS and isinstance(message, Request) and (names or message.stream_ids):
            return closed("Only items can be requested in a batch", StateCode.UNABLE_TO_REQUEST_AS_BATCH)
        return None

    def tidy(self, most: int) -> None:
        """End broken streams. If the client has caught up, ask again for up to `most` items that it lost."""
        while self._broken:
            stream = self._broken.popitem()[0]
            if self.session.streams.get(stream.request.stream_id) is stream:
                stream.end()
        for _ in range(most):
            if self._outlet.unsent > self._limits.backlog // 4:
                break
            self.behind = False
            if not self._owed:
                break
            stream, asked = self._owed.popitem()
            stream.wants_refresh |= asked
            self.session.resend(stream)

    def _share(self, stream: Stream, update: Update) -> None:
        if self.dismissal is not None or (self._broken and stream in self._broken):
            return
        if self._is_full():
            self._drop(stream, asked=False)
        if stream.dropped:
            self.merged += 1
        else:
            key = self._key(stream.request) if stream.request.key_in_updates else _NO_KEY
            try:
                self._outlet.share(stream, update, key)
            except UsageError as error:
                self._break(stream, update, error)
        self._on_output()

    def _send(self, message: Message) -> None:
        stream = self.session.streams.get(message.stream_id)
        if self.dismissal is not None or stream in self._broken:
            return
        if stream is not None and stream.request.domain not in _NOT_ITEMS:
            if self._passes(stream, message):
                self._put(stream, message)
            else:
                self.merged += isinstance(message, Update)
        elif message.domain == Domain.SOURCE and _says_ok(message) and self._has_dropped():
            self.dismissal = "it is behind, and a status in the directory would make its lost items Ok"
        else:
            self._put(stream, message)
        most = 2 * self._limits.backlog + _HEADROOM + _A_STATUS * len(self.session.streams)
        if self._outlet.unsent > most:
            self.dismissal = f"it has left more than {most} bytes unread"
        self._on_output()

    def _has_dropped(self) -> bool:
        return any(stream.dropped for stream in self.session.streams.values())

    def _is_full(self) -> bool:
        if not self.behind and self._outlet.unsent > self._limits.backlog:
            self.behind = True
            facts = {"peer": self._outlet.peer, "user": self.user, "unread_bytes": self._outlet.unsent}
            log.warn("a client is not keeping up, so its items are Suspect until it does", **facts)
        return self.behind

    def _passes(self, stream: Stream, message: Message) -> bool:
        """Whether a message for an item goes out. If not, the client has been told that the item is Suspect."""
        state = message.state if isinstance(message, Refresh | Status) else None
        if not isinstance(message, Refresh | Status | Update) or (state is not None and state.closed):
            return True
        if isinstance(message, Refresh):
            if message.clear_cache and not self._is_full():
                stream.dropped = False
            elif message.clear_cache or stream.dropped:
                self._drop(stream, message.solicited)
                if message.complete and message.state.stream is StreamState.NON_STREAMING:
                    self._tell(stream, recoverable(_FELL_BEHIND.text, _FELL_BEHIND.code))
            return not stream.dropped
        if self._is_full():
            self._drop(stream, asked=False)
            return False
        return not stream.dropped or (state is not None and not state.ok)

    def _drop(self, stream: Stream, asked: bool) -> None:
        self._owed[stream] = asked or self._owed.get(stream, False)
        if not stream.dropped:
            stream.dropped = True
            told = stream.terms.as_told(_FELL_BEHIND)
            self._tell(stream, told)
            if told.closed:
                self._broken[stream] = None

    def _tell(self, stream: Stream, state: State) -> None:
        self._put(stream, Status(state=state, private=stream.request.private, **stream.key()))

    def _put(self, stream: Stream | None, message: Message) -> None:
        try:
            self._outlet.send(self._keyed(stream, message))
        except UsageError as error:
            self._break(stream, message, error)

    def _break(self, stream: Stream | None, message: Message, error: UsageError) -> None:
        """Without this message the stream's data would be false."""
        if stream is None:
            self.dismissal = f"a {type(message).__name__} for it cannot be encoded"
            return
        log.warn(
            "a message cannot be encoded, so its stream is closed", item=stream.request.name, why=str(error)
        )
        state = self._hub.unencodable(stream.request.service, f"The server cannot encode a message: {error}")
        self._outlet.send(
            Status(domain=stream.request.domain, stream_id=stream.request.stream_id, state=state)
        )
        self._broken[stream] = None

    def _key(self, request: Request) -> Key:
        catalog = self._hub.catalogs.get(request.service or "")
        service_id = request.service_id if catalog is None else catalog.service.id
        return Key(request.name, request.service, service_id, request.name_type)

    def _keyed(self, stream: Stream | None, message: Message) -> Message:
        catalog = self._hub.catalogs.get(message.service or "")
        if stream is None or isinstance(message, Generic):
            return message if catalog is None else attrs.evolve(message, service_id=catalog.service.id)
        request = stream.request
        if isinstance(message, Update) and request.domain != Domain.SOURCE:
            return attrs.evolve(
                message, **(self._key(request) if request.key_in_updates else _NO_KEY).members()
            )
        service_id = request.service_id if catalog is None else catalog.service.id
        return attrs.evolve(message, service_id=service_id, name_type=message.name_type or request.name_type)


def _says_ok(message: Message) -> bool:
    """Whether a directory message makes a service's or a group's items Ok."""
    entries = message.payload if isinstance(message.payload, Map) else ()
    filters = (entry.value for entry in entries if isinstance(entry.value, FilterList))
    return any(notice.state and notice.state.ok for each in filters for notice in directory.notices(each))
