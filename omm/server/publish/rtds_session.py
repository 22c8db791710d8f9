"""A non-interactive provider on one connection (RDM guide, section 2.4).

It requests what it is to publish from its own gateway, as a client would, but on negative stream ids. The
answers then go to the hub as unsolicited messages.
"""

from enum import Enum, auto
from typing import NoReturn

import attrs

from omm import log
from omm.consumer import Settings
from omm.dictionary import Dictionary, contradicts
from omm.domains import Download, Service, Verbosity, directory, login
from omm.errors import DictionaryError, LoginError, OmmError, SourceError, UsageError
from omm.model import (
    Ack,
    Close,
    DataType,
    Domain,
    ElementList,
    Map,
    MapAction,
    Message,
    NakCode,
    Payload,
    Post,
    Refresh,
    Request,
    Series,
    State,
    Update,
    misreading,
    state_of,
    suspect,
)
from omm.provider import STANDARD, Registry, Stream
from omm.server.clients import Client
from omm.server.limits import Limits
from omm.server.protocols import RsslEndpoint, UpdateKey, drain
from omm.server.publish.rtds_items import ItemKey, PublishedItems, Selection

_LOGIN_ID, _DIRECTORY_ID, _FIRST_ITEM_ID = 1, -1, -4
_DOWNLOADS = {-2: STANDARD[0], -3: STANDARD[1]}
# These are filters of the directory.
_STATE, _INFO_AND_STATE = 0b10, 0b11
_ITEMS_IN_A_TURN = 64


class RtdsState(Enum):
    CONNECTING = auto()
    LOGGING_IN = auto()
    # The hub's dictionary is being downloaded, so that items can be checked against it.
    DOWNLOADING = auto()
    PUBLISHING = auto()
    CLOSED = auto()


RTDS_MOVES = {
    RtdsState.CONNECTING: {RtdsState.LOGGING_IN, RtdsState.CLOSED},
    RtdsState.LOGGING_IN: {RtdsState.DOWNLOADING, RtdsState.PUBLISHING, RtdsState.CLOSED},
    RtdsState.DOWNLOADING: {RtdsState.PUBLISHING, RtdsState.CLOSED},
    RtdsState.PUBLISHING: {RtdsState.CLOSED},
    RtdsState.CLOSED: set(),
}


class RtdsSession:
    """The session is the `Outlet` of its own `Client`, and passes that client's messages on to the hub."""

    def __init__(
        self,
        registry: Registry,
        settings: Settings,
        selection: Selection,
        added: dict[ItemKey, None],
        limits: Limits,
        endpoint: RsslEndpoint,
    ) -> None:
        self.endpoint = endpoint
        self.peer = endpoint.peer
        self._registry = registry
        self._settings = settings
        self._limits = limits
        self._client = Client(registry, self, limits, lambda _login: frozenset(selection.services) or None)
        self.items = PublishedItems(registry, self._client.session, selection, added, _FIRST_ITEM_ID)
        self._state = RtdsState.CONNECTING
        self._now = self._entered_at = 0.0
        # The hub knows nothing of a stream until its first refresh.
        self._refreshed: set[int] = set()
        self._download = Download()
        self._downloading = set(_DOWNLOADS)
        self._hub_dictionary: Dictionary | None = None

    @property
    def logged_in(self) -> bool:
        return self._state in (RtdsState.DOWNLOADING, RtdsState.PUBLISHING)

    @property
    def has_work(self) -> bool:
        return self._client.can_catch_up or self._can_request

    @property
    def is_idle(self) -> bool:
        """Whether everything has been requested, and all the answers have been sent."""
        return self._state is RtdsState.PUBLISHING and not self.has_work and not self.unsent

    @property
    def _can_request(self) -> bool:
        return self._state is RtdsState.PUBLISHING and self.items.has_tasks and self._client.has_caught_up

    def poll(self, now: float) -> bool:
        """Read from the hub and request some items. Return whether there was work, or raise what ended it."""
        self._now, link = now, self.endpoint.link
        self.endpoint.flush(now)
        for data in link.poll(now):
            try:
                message = self.endpoint.decode(data)
            except OmmError as error:
                raise SourceError(f"{self.peer}: malformed data: {error}") from None
            self._receive(message)
        if link.error is not None or self._client.dismissal is not None:
            raise SourceError(str(link.error or f"{self.peer}: {self._client.dismissal}"))
        if self._state is RtdsState.CONNECTING and link.ready and link.socket:
            self._log_in(link.socket.getsockname()[0])
        self._check_time_limits()
        had_work = self.has_work
        self._client.catch_up(_ITEMS_IN_A_TURN)
        for _ in range(_ITEMS_IN_A_TURN):
            if self._can_request:
                self.items.run_task()
        return had_work

    def close(self) -> None:
        """Take the services down, so that nothing stays Ok in the hub's cache, log out and disconnect."""
        self._client.session.close()
        if self.logged_in:
            self.endpoint.send(_services_down(self.items.services))
            self.endpoint.send(Close(domain=Domain.LOGIN, stream_id=_LOGIN_ID))
            drain([self.endpoint])
        self.endpoint.link.close()
        self._move(RtdsState.CLOSED)

    def _move(self, state: RtdsState) -> None:
        if state is not self._state and state not in RTDS_MOVES[self._state]:
            raise RuntimeError(f"a publisher that is {self._state.name} cannot become {state.name}")
        self._state, self._entered_at = state, self._now

    def _check_time_limits(self) -> None:
        timeout, stall_timeout = self._settings.request_timeout, self._limits.stall_timeout
        if self._now - self._entered_at >= timeout:
            if self._state is RtdsState.LOGGING_IN:
                raise LoginError(f"{self.peer} did not answer the login in {timeout:g} seconds")
            if self._state is RtdsState.DOWNLOADING:
                self._do_without_dictionary(f"no answer in {timeout:g} seconds")
        if self.endpoint.stalled_for(self._now) >= stall_timeout:
            raise SourceError(f"{self.peer} has read nothing for {stall_timeout:g} s")

    # What the hub says

    def _log_in(self, own_address: str) -> None:
        request = self._settings.login_request(address=own_address)
        given = {**request.attributes, "Role": 1, "SupportProviderDictionaryDownload": 1}
        for consumers_only in "SingleOpen", "AllowSuspectData":
            given.pop(consumers_only, None)
        self.endpoint.send(attrs.evolve(request, stream_id=_LOGIN_ID, attributes=ElementList(given)))
        self._move(RtdsState.LOGGING_IN)

    def _receive(self, message: Message) -> None:
        state = state_of(message)
        closed = state if state is not None and state.closed else None
        if isinstance(message, Post):
            self._refuse_post(message)
        elif message.stream_id == _LOGIN_ID:
            if closed is not None:
                self._on_login_closed(closed)
            if self._state is RtdsState.LOGGING_IN and isinstance(message, Refresh) and message.state.ok:
                self._on_login_accepted(message)
        elif self._state is RtdsState.DOWNLOADING and message.stream_id in self._downloading:
            self._on_download(message, closed)
        elif (closed or isinstance(message, Close)) and (item := self.items.close(message.stream_id)):
            log.warn("the hub has closed an item", item=item.name, state=str(state))

    def _refuse_post(self, post: Post) -> None:
        text = "The publisher takes no posts"
        log.warn("a post from the hub was refused", why=text, item=post.name)
        if post.ack:
            ack = Ack(ack_id=post.post_id or 0, nak_code=NakCode.ACCESS_DENIED, text=text)
            ack.domain, ack.stream_id, ack.seq_num = post.domain, post.stream_id, post.seq_num
            self.endpoint.send(ack)

    def _on_login_closed(self, state: State) -> NoReturn:
        cause = f"{self.peer} {'ended' if self.logged_in else 'refused'} the login"
        self._move(RtdsState.CLOSED)
        raise LoginError(cause, self._settings.secrets().hide(state))

    def _on_login_accepted(self, message: Refresh) -> None:
        session, services = self._client.session, self.items.services
        session.receive(Request("publisher", domain=Domain.LOGIN, stream_id=_LOGIN_ID))
        session.receive(Request(domain=Domain.SOURCE, stream_id=_DIRECTORY_ID, filter=_INFO_AND_STATE))
        if not services or not login.number(message.attributes, "SupportProviderDictionaryDownload"):
            self._move(RtdsState.PUBLISHING)
            return
        self._move(RtdsState.DOWNLOADING)
        request = Request(domain=Domain.DICTIONARY, service_id=services[0].id, filter=Verbosity.NORMAL)
        for stream_id, name in _DOWNLOADS.items():
            self.endpoint.send(attrs.evolve(request, name=name, stream_id=stream_id, streaming=False))

    def _on_download(self, message: Message, closed: State | None) -> None:
        if closed is not None:
            self._do_without_dictionary(str(closed))
        elif isinstance(message, Refresh):
            try:
                self._download.add(message.payload)
                if message.complete:
                    self._downloading.remove(message.stream_id)
                if not self._downloading:
                    self._use_dictionary(self._download.build())
            except DictionaryError as error:
                self._do_without_dictionary(str(error))

    def _use_dictionary(self, theirs: Dictionary) -> None:
        if missing := [each.acronym for each in self._registry.dictionary if each.fid not in theirs]:
            log.warn(
                "the hub's dictionary lacks fields of the source's", count=len(missing), first=missing[:10]
            )
        self._hub_dictionary = theirs
        self._move(RtdsState.PUBLISHING)

    def _do_without_dictionary(self, why: str) -> None:
        log.warn("the hub's dictionary could not be downloaded, so ours is not checked against it", why=why)
        self._move(RtdsState.PUBLISHING)

    # What the gateway answers

    @property
    def unsent(self) -> int:
        return self.endpoint.unsent

    def send(self, message: Message) -> None:
        stream_id, state = message.stream_id, state_of(message)
        if stream_id == _LOGIN_ID:
            if state is not None and state.closed:
                self._client.dismiss(state.text)
            return
        if isinstance(message, Refresh):
            self._check(message.payload)
            self.endpoint.send(attrs.evolve(message, solicited=False))
            self._refreshed.add(stream_id)
        elif stream_id in self._refreshed:
            self.endpoint.send(message)
        if stream_id == _DIRECTORY_ID:
            self.items.on_directory()
        else:
            self.items.on_message(stream_id, message)

    def share(self, stream: Stream, update: Update, key: UpdateKey) -> None:
        self._check(update.payload)
        self.endpoint.share(stream, update, key)
        self.items.on_message(stream.request.stream_id, update)

    def forget(self, stream_id: int) -> None:
        self._refreshed.discard(stream_id)
        self.items.forget(stream_id)
        self.endpoint.forget(stream_id)

    def dictionary_parts(self, served: Dictionary, half: str, verbosity: int) -> list[Series]:
        return self.endpoint.dictionary_parts(served, half, verbosity)

    def _check(self, payload: Payload) -> None:
        """Raise `UsageError`, which closes the stream, if the hub's clients would misread the payload."""
        theirs = self._hub_dictionary
        if theirs is None or not contradicts(self._registry.dictionary, theirs):
            return
        if wrong := misreading(payload, {1: theirs}):
            raise UsageError(f"{wrong} by the hub's dictionary")


def _services_down(services: list[Service]) -> Update:
    status = suspect("The publisher has stopped")
    filters = {directory.STATE: ElementList({"ServiceState": 0, "AcceptingRequests": 0, "Status": status})}
    rows = [directory.service_entry(MapAction.UPDATE, each.id, filters, None) for each in services]
    payload = Map(rows, None, DataType.UINT)
    return Update(domain=Domain.SOURCE, stream_id=_DIRECTORY_ID, filter=_STATE, payload=payload)
