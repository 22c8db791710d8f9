"""Keeps what a pyrfa provider has submitted, as the services and the items of an `omm.Provider`."""

from collections.abc import Collection, Iterable

from omm.compat.pyrfa.parsing import ItemKey
from omm.model import (
    Cache,
    DataType,
    Domain,
    FieldList,
    Map,
    MapAction,
    MapEntry,
    Refresh,
    State,
    StateCode,
    StreamState,
    Update,
    closed,
    suspect,
)
from omm.provider import Provider, PublishedItem, PublishedService

DOMAINS = Domain.MARKET_PRICE, Domain.MARKET_BY_ORDER, Domain.MARKET_BY_PRICE, Domain.SYMBOL_LIST
CLOSED = closed("The provider has closed the item", StateCode.NONE)
STALE = suspect("The provider has marked the item stale")


class ItemStore:
    """`items` has those that have an image. Hooks run under `lock`, so a caller holds it to make several steps one."""

    def __init__(self, provider: Provider, vendor: str) -> None:
        self.lock = provider.runtime.lock
        self.services: dict[str, PublishedService] = {}
        self.items: dict[ItemKey, PublishedItem] = {}
        self._provider, self._vendor = provider, vendor
        self._domains: dict[str, set[int]] = {}
        self._down: set[str] = set()

    def is_down(self, service: str) -> bool:
        return service in self._down

    def offer(self, service: str, domains: Iterable[int]) -> PublishedService:
        """List a service in the directory, or add to its domains."""
        with self.lock:
            offered, wanted = self._domains.setdefault(service, set()), set(domains)
            if service not in self.services:
                self.services[service] = self._provider.add_service(
                    service, sorted(wanted), vendor=self._vendor
                )
            elif wanted - offered:
                self.services[service].change(capabilities=(Domain.DICTIONARY, *sorted(offered | wanted)))
            offered |= wanted
            return self.services[service]

    def put(self, key: ItemKey, payload: FieldList | Map, is_image: bool) -> None:
        """Publish an image or an update. An item's first payload is its image, whatever it is called."""
        with self.lock:
            if key in self.items and not is_image:
                self.items[key].update(payload)
                return
            service = self.offer(key.service, [key.domain])
            self.items[key] = service.publish(key.name, as_image(payload), domain=key.domain)

    def forget(self, key: ItemKey) -> None:
        """Make an item's next payload its image."""
        self.items.pop(key, None)

    def mark(self, state: State, names: Collection[str] | None, service: str | None) -> None:
        """Give a state to the items with these names on this service. `None` stands for all."""
        with self.lock:
            for key in select(self.items, names, service):
                self.items[key].set_state(state)
                if state.stream is StreamState.CLOSED:
                    del self.items[key]

    def set_up(self, service: str, up: bool) -> None:
        with self.lock:
            self.offer(service, ()).set_up(up)
            if up:
                self._down.discard(service)
            else:
                self._down.add(service)
                # An image from before an outage is of unknown age, so it stays Suspect until the next IMAGE.
                self.mark(suspect(f"Waiting for a new image since {service} was down"), None, service)


def select(keys: Iterable[ItemKey], names: Collection[str] | None, service: str | None) -> list[ItemKey]:
    return [key for key in keys if service in (None, key.service) and (names is None or key.name in names)]


def as_image(payload: FieldList | Map) -> FieldList | Map:
    """Return the map that results when a map's entries are applied to an empty one. A field list stays as it is."""
    if not isinstance(payload, Map):
        return payload
    cache = Cache()
    cache.apply(Refresh(payload=Map([], None, DataType.BUFFER)))
    for entry in payload:
        is_new = entry.action is MapAction.UPDATE and entry.key not in cache.rows
        change = MapEntry(MapAction.ADD, entry.key, entry.value) if is_new else entry
        cache.apply(Update(payload=Map([change], None, DataType.BUFFER), do_not_ripple=True))
    image = cache.payload
    assert isinstance(image, Map)
    return image
