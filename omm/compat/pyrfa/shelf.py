"""What a pyrfa provider has submitted, as the services and items of an `omm.Provider`."""

import itertools
from collections.abc import Iterable
from typing import Any

from omm.compat.pyrfa.parsing import Record
from omm.dictionary import Dictionary
from omm.errors import UsageError
from omm.model.cache import Cache
from omm.model.containers import Map, MapAction, MapEntry
from omm.model.messages import Domain, Refresh, Update
from omm.model.primitives import DataType
from omm.model.state import State, StateCode, StreamState, closed, suspect
from omm.provider import Provider, PublishedItem, PublishedService

DOMAINS = Domain.MARKET_PRICE, Domain.MARKET_BY_ORDER, Domain.MARKET_BY_PRICE, Domain.SYMBOL_LIST
CLOSED = closed("The provider has closed the item", StateCode.NONE)
STALE = suspect("The provider has marked the item stale")
Key = tuple[str, int, str]  # a service, a domain and a name


class Shelf:
    """What the two kinds of provider share. `service` is the one in the configuration."""

    def __init__(self, service: str, vendor: str, dictionary: Dictionary, **hooks: Any) -> None:
        self.service, self.dictionary = service, dictionary
        self._vendor = vendor
        self._provider = Provider(dictionary=dictionary, **hooks)
        self._lock = self._provider._lock  # Hooks run under it.
        self._services: dict[str, PublishedService] = {}
        self._domains: dict[str, set[int]] = {}
        self._down: set[str] = set()
        self._items: dict[Key, PublishedItem] = {}  # those that have an image

    def close(self) -> None:
        self._provider.close()

    def offer(self, service: str, domains: Iterable[int]) -> PublishedService:
        """List a service, or add to its domains."""
        with self._lock:
            offered, wanted = self._domains.setdefault(service, set()), set(domains)
            if service not in self._services:
                self._services[service] = self._provider.add_service(
                    service, sorted(wanted), vendor=self._vendor
                )
            elif wanted - offered:
                self._services[service].change(capabilities=(Domain.DICTIONARY, *sorted(offered | wanted)))
            offered |= wanted
            return self._services[service]

    def submit(self, domain: Domain, records: list[Record], service: str) -> None:
        """An item's entries that follow one another are one message, so that nobody sees half of them."""
        with self._lock:
            for (name, own, session, is_image), run in itertools.groupby(records, lambda each: each[:4]):
                group, key = list(run), (own or service, domain, name)
                entries = [each.entry for each in group if each.entry is not None]
                for payload in (
                    [Map(entries, None, DataType.BUFFER)] if entries else [each.fields for each in group]
                ):
                    self._put(key, payload, is_image, session)

    def _put(self, key: Key, payload: Any, is_image: bool, session: str) -> None:
        if session:
            raise UsageError("only an interactive provider has a SESSIONID to submit to")
        item = self._items.get(key)
        if item is not None and not is_image:
            item.update(payload)
            return
        service = self.offer(key[0], [key[1]])
        self._items[key] = service.publish(key[2], as_image(payload), domain=key[1])
        if is_image and key[0] in self._down:
            self.set_up(key[0], True)

    def mark(self, state: State, names: Iterable[str] | None = None, where: str | None = None) -> None:
        """Close these items or make them stale; by default all. `where` is their service, if only one."""
        chosen = None if names is None else set(names)
        with self._lock:
            for key, item in list(self._items.items()):
                if where in (None, key[0]) and (chosen is None or key[2] in chosen):
                    item.set_state(state)
                    if state.stream is StreamState.CLOSED:
                        del self._items[key]

    def set_up(self, service: str, up: bool) -> None:
        """An image from before an outage is of unknown age, so it stays Suspect until the next IMAGE."""
        with self._lock:
            self.offer(service, ()).set_up(up)
            if up:
                self._down.discard(service)
            else:
                self._down.add(service)
                Shelf.mark(self, suspect(f"Waiting for a new image since {service} was down"), None, service)


def as_image(payload: Any) -> Any:
    """What a map's entries come to, when they are applied to an empty one."""
    if not isinstance(payload, Map):
        return payload
    cache = Cache()
    cache.apply(Refresh(payload=Map([], None, DataType.BUFFER)))
    for entry in payload:
        is_new = entry.action is MapAction.UPDATE and entry.key not in cache.rows
        own = MapEntry(MapAction.ADD, entry.key, entry.value) if is_new else entry
        cache.apply(Update(payload=Map([own], None, DataType.BUFFER), do_not_ripple=True))
    return cache.payload
