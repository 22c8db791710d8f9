"""A non-interactive provider on one connection (RDM guide, section 2.4).

It requests what it is to publish from its own gateway, as a client would, but on negative stream ids. The
answers then go to the hub as unsolicited messages.
"""

from collections.abc import Callable

from omm import log, model
from omm.channels import Address, ConnectionState, Server
from omm.channels.rssl import Link
from omm.consumer import Settings
from omm.dictionary import Dictionary, contradicts
from omm.domains import Download, Service, Verbosity, directory, login
from omm.errors import DictionaryError, LoginError, OmmError, SourceError, UsageError
from omm.model import Close, Domain, Message, Post, Refresh, Request, Update, replaced, state_of
from omm.primitives import DataType, State, suspect
from omm.provider import STANDARD, Stream
from omm.server._kernels import Outlet
from omm.server._kernels.fanout import UpdateKey
from omm.server.clients import Client
from omm.server.limits import Limits
from omm.server.protocols import RsslEndpoint, RsslProtocol, drain
from omm.server.publish.rtds_items import PublishedItems, Selection

_Hub = Server[Address]
_LOGIN_ID, _DIRECTORY_ID = 1, -1
_DOWNLOADS = {-2: STANDARD[0], -3: STANDARD[1]}
_STATE_FILTER, _INFO_AND_STATE = 0b10, 0b11
_TURN_ITEMS = 64


class RtdsSession(RsslEndpoint):
    """The endpoint of the publisher's own `Client`, so `send` and `share` are given the gateway's answers.

    `hub` has the connection's state. Once that is UP, items wait only for the download of the hub's dictionary.
    """

    def __init__(
        self, rssl: RsslProtocol, settings: Settings, chosen: Selection, limits: Limits, hub: _Hub, now: float
    ) -> None:
        super().__init__(Link.connect(*hub.address, now, rssl.options), now, rssl)
        self.hub = hub
        self._registry, self._settings, self._limits = rssl.registry, settings, limits
        self._to_hub = super().send
        self._client = Client(self._registry, self, limits, lambda _login: frozenset(chosen.services) or None)
        self.items = PublishedItems(self._registry, self._client.session, chosen)
        self._asked_at = now
        # The hub knows nothing of a stream until its first refresh.
        self._refreshed: set[int] = set()
        self._download = Download()
        self._downloading: set[int] = set()
        self._hub_dictionary: Dictionary | None = None

    @property
    def is_up(self) -> bool:
        return self.hub.state is ConnectionState.UP

    @property
    def has_work(self) -> bool:
        return self._client.can_catch_up or self._can_request

    @property
    def is_idle(self) -> bool:
        """Whether everything has been requested, and all the answers have been sent."""
        return self.is_up and not (self.items.tasks or self.has_work or self.link.unsent)

    @property
    def _can_request(self) -> bool:
        return self.is_up and not self._downloading and bool(self.items.tasks) and self._client.has_caught_up

    def poll(self, now: float, on_login: Callable[[str], object]) -> bool:
        """Read from the hub and request some items. Return whether there was work, or raise what ended it."""
        link = self.link
        self.flush(now)
        for data in link.poll(now):
            try:
                message = self.decode(data)
            except OmmError as error:
                raise SourceError(f"{link.peer}: malformed data: {error}") from None
            if self._is_acceptance(message):
                self._on_login(message, now)
                on_login(link.peer)
            else:
                self._receive(message)
        if link.error is not None or self._client.dismissal is not None:
            raise SourceError(str(link.error or f"{link.peer}: {self._client.dismissal}"))
        if self.hub.state is ConnectionState.CONNECTING and link.ready and link.socket:
            self._log_in(link.socket.getsockname()[0], now)
        self._check_time_limits(now)
        had_work = self.has_work
        self._client.catch_up(_TURN_ITEMS)
        for _ in range(_TURN_ITEMS):
            if self._can_request:
                self.items.tasks.popleft()()
        return had_work

    def close(self) -> None:
        """Take the services down, so that nothing stays Ok in the hub's cache, log out and disconnect."""
        self._client.session.close()
        if self.is_up:
            self._to_hub(_services_down(self.items.services()))
            self._to_hub(Close(domain=Domain.LOGIN, stream_id=_LOGIN_ID))
            drain([self])
        self.link.close()

    def _check_time_limits(self, now: float) -> None:
        timeout, stall_timeout = self._settings.request_timeout, self._limits.stall_timeout
        if self.hub.state is ConnectionState.LOGGING_IN and now - self._asked_at >= timeout:
            raise LoginError(f"{self.link.peer} did not answer the login in {timeout:g} seconds")
        if self._downloading and now - self._asked_at >= timeout:
            self._do_without_dictionary(f"no answer in {timeout:g} seconds")
        if now - self.drained_at >= stall_timeout:
            raise SourceError(f"{self.link.peer} has read nothing for {stall_timeout:g} s")

    # What the hub says

    def _log_in(self, own_address: str, now: float) -> None:
        request = self._settings.login_request(address=own_address)
        given = {**request.attributes, "Role": 1, "SupportProviderDictionaryDownload": 1}
        for consumers_only in "SingleOpen", "AllowSuspectData":
            given.pop(consumers_only, None)
        self._to_hub(replaced(request, stream_id=_LOGIN_ID, attributes=model.ElementList(given)))
        self.hub.log_in()
        self._asked_at = now

    def _is_acceptance(self, message: Message) -> bool:
        is_answer = self.hub.state is ConnectionState.LOGGING_IN and message.stream_id == _LOGIN_ID
        return is_answer and isinstance(message, Refresh) and message.state.ok and not message.state.closed

    def _receive(self, message: Message) -> None:
        state = state_of(message)
        closed = state if state is not None and state.closed else None
        if isinstance(message, Post):
            self._refuse_post(message)
        elif message.stream_id == _LOGIN_ID and closed is not None:
            self.link.close()
            verb = "ended" if self.is_up else "refused"
            raise LoginError(f"{self.link.peer} {verb} the login", self._settings.secrets().hide(closed))
        elif message.stream_id in self._downloading:
            self._on_download(message, closed)
        elif (closed or isinstance(message, Close)) and (item := self.items.keys.get(message.stream_id)):
            log.warn("the hub has closed an item", item=item.name, state=str(state))
            self._client.session.receive(Close(stream_id=message.stream_id))

    def _refuse_post(self, post: Post) -> None:
        text = "The publisher takes no posts"
        log.warn("a post from the hub was refused", why=text, item=post.name)
        if post.ack:
            ack = model.Ack(ack_id=post.post_id or 0, nak_code=model.NakCode.ACCESS_DENIED, text=text)
            ack.domain, ack.stream_id, ack.seq_num = post.domain, post.stream_id, post.seq_num
            self._to_hub(ack)

    def _on_login(self, answer: Message, now: float) -> None:
        self.hub.succeed()
        session, services = self._client.session, self.items.services()
        session.receive(Request("publisher", domain=Domain.LOGIN, stream_id=_LOGIN_ID))
        session.receive(Request(domain=Domain.SOURCE, stream_id=_DIRECTORY_ID, filter=_INFO_AND_STATE))
        if services and login.number(answer.attributes, "SupportProviderDictionaryDownload"):
            self._downloading, self._asked_at = set(_DOWNLOADS), now
            request = Request(domain=Domain.DICTIONARY, service_id=services[0].id, filter=Verbosity.NORMAL)
            for stream_id, name in _DOWNLOADS.items():
                self._to_hub(replaced(request, name=name, stream_id=stream_id, streaming=False))

    def _on_download(self, message: Message, closed: State | None) -> None:
        try:
            if closed is not None:
                raise DictionaryError(str(closed))
            if isinstance(message, Refresh):
                self._download.add(message.payload)
                if message.complete:
                    self._downloading.remove(message.stream_id)
            if not self._downloading:
                theirs = self._hub_dictionary = self._download.build()
                if missing := [each.acronym for each in self._registry.dictionary if each.fid not in theirs]:
                    log.warn("the hub's dictionary lacks fields", count=len(missing), first=missing[:10])
        except DictionaryError as error:
            self._do_without_dictionary(str(error))

    def _do_without_dictionary(self, why: str) -> None:
        log.warn("the hub's dictionary could not be downloaded, so ours is not checked against it", why=why)
        self._downloading.clear()

    # What the gateway answers

    def send(self, message: Message) -> None:
        stream_id, state = message.stream_id, state_of(message)
        if stream_id == _LOGIN_ID:
            if state is not None and state.closed:
                self._client.dismiss(state.text)
            return
        if isinstance(message, Refresh):
            self._check(message.payload)
            self._to_hub(replaced(message, solicited=False))
            self._refreshed.add(stream_id)
        elif stream_id in self._refreshed:
            self._to_hub(message)
        if stream_id == _DIRECTORY_ID:
            self.items.tasks.append(self.items.request_selection)
        else:
            self.items.on_message(stream_id, message)

    def share(self, stream: Stream, update: Update, key: UpdateKey) -> None:
        self._check(update.payload)
        super().share(stream, update, key)
        self.items.on_message(stream.request.stream_id, update)

    def open_outlet(self, outlet: Outlet, backlog: int) -> None:
        """Every update must pass through `share`, so the outlet stays closed."""

    def forget(self, stream_id: int) -> None:
        self._refreshed.discard(stream_id)
        self.items.forget(stream_id)
        super().forget(stream_id)

    def _check(self, payload: model.Payload) -> None:
        """Raise `UsageError`, which closes the stream, if the hub's clients would misread the payload."""
        theirs = self._hub_dictionary
        if theirs is None or not contradicts(self._registry.dictionary, theirs):
            return
        if wrong := model.misreading(payload, {1: theirs}):
            raise UsageError(f"{wrong} by the hub's dictionary")


def _services_down(services: list[Service]) -> Update:
    down = {"ServiceState": 0, "AcceptingRequests": 0, "Status": suspect("The publisher has stopped")}
    filters = {directory.STATE: model.ElementList(down)}
    rows = [directory.service_entry(model.MapAction.UPDATE, each.id, filters, None) for each in services]
    payload = model.Map(rows, None, DataType.UINT)
    return Update(domain=Domain.SOURCE, stream_id=_DIRECTORY_ID, filter=_STATE_FILTER, payload=payload)
