"""Decides which items go to an RTDS, and keeps those open at the gateway as its symbol lists change."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import attrs

from omm import log, model
from omm.domains import Service, Verbosity, symbol_list
from omm.errors import UsageError
from omm.model import Domain, Message, Refresh, Request, Update, state_of
from omm.primitives import State, StateCode, StreamState, closed
from omm.provider import ProviderSession, Registry

_RIC = 1
# The directory and the downloads have the stream ids above this.
_FIRST_ID = -4


class ItemKey(NamedTuple):
    service: str
    domain: int
    name: str


@attrs.frozen
class Selection:
    """What to publish. No `items` means those of the symbol lists, and no `services` or `domains` means all."""

    items: tuple[str, ...] = ()
    services: tuple[str, ...] = ()
    domains: tuple[int, ...] = ()
    dictionary: bool = False
    # These items are published as well. One that the source closes for good is removed.
    added: dict[ItemKey, None] = attrs.Factory(dict)

    def services_in(self, registry: Registry) -> list[Service]:
        catalogs = registry.catalogs.items()
        return [each.service for name, each in catalogs if not self.services or name in self.services]

    def domains_of(self, service: Service) -> list[int]:
        if self.domains:
            return [each for each in service.capabilities if each in self.domains]
        return [each for each in service.capabilities if each not in (Domain.DICTIONARY, Domain.SYMBOL_LIST)]

    def check(self, registry: Registry) -> None:
        """Raise `UsageError` if this names something that the registry does not offer."""
        for name in set(self.services) - registry.catalogs.keys():
            raise UsageError(f"there is no service {name!r}; the services are {', '.join(registry.catalogs)}")
        services = self.services_in(registry)
        offered = {domain for each in services for domain in each.capabilities} - {Domain.DICTIONARY}
        for domain in set(self.domains) - offered:
            raise UsageError(f"the source has no items of {model.domain_name(domain)}")
        if not self.items and not any(each.item_list for each in services):
            raise UsageError("there is no symbol list among the services: name the items")


@attrs.define
class _SymbolList:
    service: str
    names: set[str] = attrs.Factory(set)
    # The list had these names when the refresh that is under way began.
    before_refresh: set[str] = attrs.Factory(set)


class PublishedItems:
    """A stream cannot open or end in the middle of a send, so each such step waits in `tasks`."""

    def __init__(self, registry: Registry, session: ProviderSession, selection: Selection) -> None:
        self._registry, self._session, self._selection = registry, session, selection
        self.tasks: deque[Callable[[], None]] = deque(partial(self._request, key) for key in selection.added)
        self.keys: dict[int, ItemKey] = {}
        self._stream_ids: dict[ItemKey, int] = {}
        self._ids = itertools.count(_FIRST_ID, -1)
        self._lists: dict[int, _SymbolList] = {}
        self.services = partial(selection.services_in, registry)

    def add(self, key: ItemKey) -> None:
        self.tasks.append(partial(self._request, key))

    def forget(self, stream_id: int) -> None:
        if (key := self.keys.pop(stream_id, None)) is not None:
            del self._stream_ids[key]
            self._lists.pop(stream_id, None)

    def on_message(self, stream_id: int, message: Message) -> None:
        state = state_of(message)
        if state is not None and state.closed and (key := self.keys.get(stream_id)):
            self.forget(stream_id)
            if state.stream is StreamState.CLOSED:
                self._selection.added.pop(key, None)
            if key.name in self._selection.items:
                self.tasks.append(partial(self._warn_if_missing, key.name, state))
        elif stream_id in self._lists and isinstance(message, Refresh | Update):
            self._on_list(self._lists[stream_id], message)

    def request_selection(self) -> None:
        services, selection = self.services(), self._selection
        if selection.dictionary and services:
            for name in self._registry.dictionaries:
                self._request(ItemKey(services[0].name, Domain.DICTIONARY, name))
        self._queue(self._request, services, selection.items)
        for service in () if selection.items else filter(_has_list, services):
            self._request(ItemKey(service.name, Domain.SYMBOL_LIST, service.item_list or ""), follow=True)
        for each in self._lists.values():
            self._queue(self._request, self._services_of(each), each.names)

    def _on_list(self, known: _SymbolList, message: Refresh | Update) -> None:
        services, gone = self._services_of(known), set[str]()
        if isinstance(message, Refresh) and message.clear_cache:
            known.before_refresh |= known.names
            known.names.clear()
        for entry in message.payload if isinstance(message.payload, model.Map) else ():
            name = symbol_list.name_of(entry.key)
            if entry.action == model.MapAction.DELETE:
                known.names.discard(name)
                gone.add(name)
            elif name not in known.names:
                known.names.add(name)
                self._queue(self._request, services, [name])
        if isinstance(message, Refresh) and message.complete:
            gone, known.before_refresh = gone | known.before_refresh, set()
        self._queue(self._withdraw, services, gone - known.names)

    def _services_of(self, known: _SymbolList) -> list[Service]:
        """A list's items are on its own service, and on the services of the same vendor that have no list."""
        services = self.services()
        own = [each for each in services if each.name == known.service and _has_list(each)]
        vendors = {each.vendor for each in own}
        return own + [each for each in services if each.vendor in vendors and not _has_list(each)]

    def _queue(self, task: Callable[[ItemKey], None], services: list[Service], names: Iterable[str]) -> None:
        for service, name in itertools.product(services, names):
            for domain in self._selection.domains_of(service):
                self.tasks.append(partial(task, ItemKey(service.name, domain, name)))

    def _request(self, key: ItemKey, follow: bool = False) -> None:
        if key in self._stream_ids:
            return
        stream_id = self._stream_ids[key] = next(self._ids)
        self.keys[stream_id] = key
        if follow:
            self._lists[stream_id] = _SymbolList(key.service)
        service, domain, name = key
        request = Request(name, domain=domain, service=service, stream_id=stream_id, key_in_updates=True)
        if domain == Domain.DICTIONARY:
            request.filter = Verbosity.NORMAL
        else:
            request.name_type = _RIC
        self._session.receive(request)

    def _withdraw(self, key: ItemKey) -> None:
        if (stream := self._session.streams.get(self._stream_ids.get(key, 0))) is not None:
            stream.status(closed("The item left the symbol list", StateCode.NOT_FOUND))

    def _warn_if_missing(self, name: str, state: State) -> None:
        """An item need not exist in every domain, so only a name that is in none is worth a warning."""
        if all(each.name != name for each in self._stream_ids):
            log.warn("an item is not published", item=name, state=str(state))


def _has_list(service: Service) -> bool:
    return bool(service.item_list) and Domain.SYMBOL_LIST in service.capabilities
