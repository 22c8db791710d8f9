"""A non-interactive provider on one connection (RDM guide, section 2.4), with no I/O and no clock.

It requests what it is to publish from its own gateway, as a client would, but on negative stream ids. The
answers then go to the hub as unsolicited messages.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import attrs

from omm import log
from omm.dictionary import Dictionary
from omm.dictionary.comparing import contradicts
from omm.dictionary.payloads import misreading
from omm.domains import dictionary, directory, login, symbol_list
from omm.domains.dictionary import Verbosity
from omm.domains.directory import Service
from omm.errors import DictionaryError, UsageError
from omm.model.containers import ElementList, Map, MapAction, Series
from omm.model.messages import Ack, Close, Domain, Message, NakCode, Post, Refresh, Request, Status, Update
from omm.model.primitives import DataType
from omm.model.state import State, StateCode, closed, suspect
from omm.provider import STANDARD, Hub, Stream
from omm.server.clients.client import Client
from omm.server.limits import Limits
from omm.server.protocols.wire import Key, Outlet

LOGIN_ID, DIRECTORY_ID = 1, -1
_DOWNLOADS = {-2: STANDARD[0], -3: STANDARD[1]}
_FILTERS = 0b11  # Info and State
_RIC = 1
_STEPS = 64  # items opened in one turn
_UNLISTED = closed("The item left the symbol list", StateCode.NOT_FOUND)
_STOPPED = suspect("The publisher has stopped")
_Item = tuple[str, int, str]  # a service, a domain and a name


@attrs.frozen
class Selection:
    """What to publish. With no `items`, those of the symbol lists. With no `services` or `domains`, all."""

    items: tuple[str, ...] = ()
    services: tuple[str, ...] = ()
    domains: tuple[int, ...] = ()
    dictionary: bool = False


class Publisher:
    """It is its client's outlet, in front of the connection's."""

    def __init__(
        self, hub: Hub, outlet: Outlet, request: Request, selection: Selection, limits: Limits
    ) -> None:
        self.peer = outlet.peer
        self.logged_in = False
        self.publishing = False
        self.refusal: State | None = None  # of the login, at once or later
        self._hub = hub
        self._outlet = outlet
        self._selection = selection
        self._limits = limits
        chosen = frozenset(selection.services) or None
        self.client = Client(hub, self, limits, lambda _login: chosen, lambda: None)
        self._ids = itertools.count(min(_DOWNLOADS) - 1, -1)
        # A stream cannot open or end in the middle of a send.
        self._chores: deque[Callable[[], object]] = deque()
        self._open: dict[_Item, int] = {}
        self._items: dict[int, _Item] = {}
        self._published: set[int] = set()  # The hub has had a refresh on these.
        self._lists: dict[int, set[str]] = {}  # the names of each symbol list that is followed
        self._before: dict[int, set[str]] = {}  # and those that it had when its refresh began
        self._awaited: set[int] = set()
        self._download = dictionary.Download()
        self._theirs: Dictionary | None = None  # the hub's, once it has been downloaded
        asked = {**request.attributes, "Role": 1, "SupportProviderDictionaryDownload": 1}
        attributes = {
            name: each for name, each in asked.items() if name not in ("SingleOpen", "AllowSuspectData")
        }
        outlet.send(attrs.evolve(request, stream_id=LOGIN_ID, attributes=ElementList(attributes)))

    @property
    def unsent(self) -> int:
        return self._outlet.unsent

    @property
    def has_chores(self) -> bool:
        return self.client.has_chores or (bool(self._chores) and self.unsent <= self._limits.backlog // 4)

    def work(self) -> None:
        self.client.tidy(_STEPS)
        for _ in range(_STEPS):
            if self._chores and self.unsent <= self._limits.backlog // 4:
                self._chores.popleft()()

    def close(self) -> None:
        """Take the services down, so that nothing stays Ok in the hub's cache, and log out."""
        self.client.session.close()
        if self.logged_in and self.refusal is None:
            down = {
                directory.STATE: ElementList({"ServiceState": 0, "AcceptingRequests": 0, "Status": _STOPPED})
            }
            rows = [
                directory.service_entry(MapAction.UPDATE, each.id, down, None) for each in self._services()
            ]
            payload = Map(rows, None, DataType.UINT)
            self._outlet.send(
                Update(domain=Domain.SOURCE, stream_id=DIRECTORY_ID, filter=0b10, payload=payload)
            )
            self._outlet.send(Close(domain=Domain.LOGIN, stream_id=LOGIN_ID))

    # What the hub says

    def receive(self, message: Message) -> None:
        state = message.state if isinstance(message, Refresh | Status) else None
        if isinstance(message, Post):
            self._refuse_post(message)
        elif message.stream_id == LOGIN_ID:
            if state is not None and state.closed:
                self.refusal = state
            elif isinstance(message, Refresh) and message.state.ok and not self.logged_in:
                self._begin(bool(login.number(message.attributes, "SupportProviderDictionaryDownload")))
        elif message.stream_id in self._awaited:
            self._on_download(message, state)
        elif message.stream_id in self._items and (isinstance(message, Close) or (state and state.closed)):
            log.warn("the hub has closed an item", item=self._items[message.stream_id][2], state=str(state))
            self._end(message.stream_id)

    def _refuse_post(self, post: Post) -> None:
        text = "The publisher takes no posts"
        log.warn("a post from the hub was refused", why=text, item=post.name)
        if post.ack:
            key: dict[str, Any] = {name: getattr(post, name) for name in ("domain", "stream_id", "seq_num")}
            self._outlet.send(Ack(ack_id=post.post_id or 0, nak_code=NakCode.ACCESS_DENIED, text=text, **key))

    def _begin(self, offers_dictionary: bool) -> None:
        self.logged_in = True
        session = self.client.session
        session.receive(Request("publisher", domain=Domain.LOGIN, stream_id=LOGIN_ID))
        session.receive(Request(domain=Domain.SOURCE, stream_id=DIRECTORY_ID, filter=_FILTERS))
        for service in self._services()[:1] if offers_dictionary else ():
            self._awaited = set(_DOWNLOADS)
            for stream_id, name in _DOWNLOADS.items():
                key: dict[str, Any] = {
                    "service_id": service.id,
                    "stream_id": stream_id,
                    "filter": Verbosity.NORMAL,
                }
                self._outlet.send(Request(name, domain=Domain.DICTIONARY, streaming=False, **key))
        self.publishing = not self._awaited

    def _on_download(self, message: Message, state: State | None) -> None:
        try:
            if state is not None and state.closed:
                raise DictionaryError(str(state))
            if isinstance(message, Refresh):
                self._download.add(message.payload)
                self._awaited -= {message.stream_id} if message.complete else set()
        except DictionaryError as error:
            self.do_without_dictionary(str(error))
            return
        if not self._awaited:
            theirs = self._theirs = self._download.build()
            if missing := [each.acronym for each in self._hub.dictionary if each.fid not in theirs]:
                log.warn(
                    "the hub's dictionary lacks fields of the source's",
                    count=len(missing),
                    first=missing[:10],
                )
            self._publish()

    def do_without_dictionary(self, why: str) -> None:
        log.warn("the hub's dictionary could not be downloaded, so ours is not checked against it", why=why)
        self._awaited.clear()
        self._publish()

    def _publish(self) -> None:
        self.publishing = True
        self._chores.append(self._review)

    # What is asked of the gateway

    def _services(self) -> list[Service]:
        chosen = self._selection.services
        return [each.service for name, each in self._hub.catalogs.items() if not chosen or name in chosen]

    def _review(self) -> None:
        """Open what the services call for. One that was deleted has ended its streams without a word."""
        if not self.publishing:
            return
        for stream_id in [each for each in self._items if each not in self.client.session.streams]:
            self._end(stream_id)
        services = self._services()
        for service in services[:1] if self._selection.dictionary else ():
            for name in self._hub.dictionaries:
                self._request((service.name, Domain.DICTIONARY, name), filter=Verbosity.NORMAL)
        for service in services:
            for name in self._selection.items:
                self._want(service, name)
        for service in () if self._selection.items else self._listing():
            self._request((service.name, Domain.SYMBOL_LIST, service.item_list or ""))
        for stream_id, names in self._lists.items():
            for service, name in itertools.product(self._partners(stream_id), names):
                self._want(service, name)

    def _listing(self) -> list[Service]:
        return [
            each for each in self._services() if each.item_list and Domain.SYMBOL_LIST in each.capabilities
        ]

    def _partners(self, stream_id: int) -> list[Service]:
        """A list's items are on its own service, and on those of the same vendor that have no list."""
        listing = self._listing()
        own = [each for each in listing if each.name == self._items[stream_id][0]]
        return own + [
            each for each in self._services() if own and each not in listing and each.vendor == own[0].vendor
        ]

    def _domains(self, service: Service) -> list[int]:
        offered, chosen = service.capabilities, self._selection.domains
        if chosen:
            return [each for each in offered if each in chosen]
        return [each for each in offered if each not in (Domain.DICTIONARY, Domain.SYMBOL_LIST)]

    def _want(self, service: Service, name: str) -> None:
        self._chores += (
            partial(self._request, (service.name, each, name)) for each in self._domains(service)
        )

    def _request(self, item: _Item, **more: Any) -> None:
        if item not in self._open:
            stream_id = self._open[item] = next(self._ids)
            self._items[stream_id] = service, domain, name = item
            if domain == Domain.SYMBOL_LIST and not self._selection.items and item in self._followed():
                self._lists[stream_id] = set()
            more["name_type"] = None if domain == Domain.DICTIONARY else _RIC
            self.client.session.receive(
                Request(
                    name, domain=domain, service=service, stream_id=stream_id, key_in_updates=True, **more
                )
            )

    def _followed(self) -> list[_Item]:
        return [(each.name, Domain.SYMBOL_LIST, each.item_list or "") for each in self._listing()]

    def _withdraw(self, item: _Item) -> None:
        if (stream := self.client.session.streams.get(self._open.get(item, 0))) is not None:
            stream.status(_UNLISTED)

    def _end(self, stream_id: int) -> None:
        self._forget(stream_id)
        self.client.session.receive(Close(stream_id=stream_id))

    def _forget(self, stream_id: int) -> None:
        del self._open[self._items.pop(stream_id)]
        self._published.discard(stream_id)
        self._lists.pop(stream_id, None)
        self._before.pop(stream_id, None)

    # What the gateway answers

    def send(self, message: Message) -> None:
        stream_id, state = message.stream_id, message.state if isinstance(message, Refresh | Status) else None
        if stream_id == LOGIN_ID:
            if state is not None and state.closed:
                self.client.dismissal = state.text
            return
        if isinstance(message, Refresh):
            self._check(message.payload)
            self._outlet.send(attrs.evolve(message, solicited=False))
            self._published.add(stream_id)
        elif stream_id in self._published:  # The hub has no item before its first refresh.
            self._outlet.send(message)
        if stream_id == DIRECTORY_ID:
            self._chores.append(self._review)
        elif state is not None and state.closed and stream_id in self._items:
            self._on_closed(stream_id, state)
        elif stream_id in self._lists and isinstance(message, Refresh | Update):
            self._on_list(stream_id, message)

    def share(self, stream: Stream, update: Update, key: Key) -> None:
        self._check(update.payload)
        self._outlet.share(stream, update, key)
        if stream.request.stream_id in self._lists:
            self._on_list(stream.request.stream_id, update)

    def forget(self, stream_id: int) -> None:
        self._outlet.forget(stream_id)

    def dictionary_parts(self, served: Dictionary, half: str, verbosity: int) -> Iterable[Series]:
        return self._outlet.dictionary_parts(served, half, verbosity)

    def _check(self, payload: object) -> None:
        if self._theirs is None or not contradicts(self._hub.dictionary, self._theirs):
            return
        if wrong := misreading(payload, {1: self._theirs}):
            raise UsageError(f"{wrong} by the hub's dictionary")

    def _on_closed(self, stream_id: int, state: State) -> None:
        """An item need not exist in every domain, so only a name that is in none is worth a word."""
        name = self._items[stream_id][2]
        self._forget(stream_id)
        if name in self._selection.items:
            self._chores.append(partial(self._miss, name, state))

    def _miss(self, name: str, state: State) -> None:
        if all(each[2] != name for each in self._open):
            log.warn("an item is not published", item=name, state=str(state))

    def _on_list(self, stream_id: int, message: Refresh | Update) -> None:
        names, partners, gone = self._lists[stream_id], self._partners(stream_id), set[str]()
        if isinstance(message, Refresh) and message.clear_cache:
            self._before.setdefault(stream_id, set()).update(names)
            names.clear()
        for entry in message.payload if isinstance(message.payload, Map) else ():
            name = symbol_list.name_of(entry.key)
            if entry.action == MapAction.DELETE:
                names.discard(name)
                gone.add(name)
            elif name not in names:
                names.add(name)
                for service in partners:
                    self._want(service, name)
        if isinstance(message, Refresh) and message.complete:
            gone |= self._before.pop(stream_id, set())
        for service, name in itertools.product(partners, gone - names):
            self._chores += (
                partial(self._withdraw, (service.name, each, name)) for each in self._domains(service)
            )
