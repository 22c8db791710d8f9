"""What the two kinds of provider share: submitted data is kept as the services and items of an `omm.Provider`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable

from omm.compat.config import Connection, Login
from omm.compat.pyrfa.clients import Clients
from omm.compat.pyrfa.formatting import Row
from omm.compat.pyrfa.parsing import ItemKey, Submission
from omm.dictionary import Dictionary
from omm.model import Cache, Domain, FieldList, Map, Refresh
from omm.primitives import State, StateCode, StreamState, closed, suspect
from omm.provider import Provider, PublishedItem, PublishedService

CLOSED = closed("The provider has closed the item", StateCode.NONE)
STALE = suspect("The provider has marked the item stale")


class PyrfaProvider(ABC):
    """`items` has those that have an image. Hooks run under `lock`, which makes several steps one."""

    clients: Clients | None = None

    def __init__(self, provider: Provider, connection: Connection, dictionary: Dictionary) -> None:
        self.provider, self.dictionary = provider, dictionary
        self.lock = provider.runtime.lock
        self.services: dict[str, PublishedService] = {}
        self.services_down: set[str] = set()
        self.items: dict[ItemKey, PublishedItem] = {}
        self._vendor = connection.get("vendorName") or ""
        self._domains: dict[str, set[int]] = {}

    @property
    def logged_in(self) -> bool:
        return False

    @abstractmethod
    def log_in(self, login: Login) -> None: ...

    @abstractmethod
    def dispatch(self, seconds: float) -> tuple[Row, ...]: ...

    def close(self) -> None:
        self.provider.close()

    def offer(self, service: str, domains: Iterable[int]) -> PublishedService:
        """List a service in the directory, or add to its domains."""
        with self.lock:
            offered, wanted = self._domains.setdefault(service, set()), set(domains)
            if service not in self.services:
                self.services[service] = self.provider.add_service(
                    service, sorted(wanted), vendor=self._vendor
                )
            elif wanted - offered:
                self.services[service].change(capabilities=(Domain.DICTIONARY, *sorted(offered | wanted)))
            offered |= wanted
            return self.services[service]

    def submit(self, submissions: Iterable[Submission]) -> None:
        with self.lock:
            for submission in submissions:
                self.publish(submission)

    def publish(self, submission: Submission) -> None:
        """Publish an image or an update. An item's first payload is its image, whatever it is called."""
        key, payload, is_image, _ = submission
        if key in self.items and not is_image:
            self.items[key].update(payload)
            return
        service = self.offer(key.service, [key.domain])
        self.items[key] = service.publish(key.name, as_image(payload), domain=key.domain)
        if is_image and key.service in self.services_down:
            self.set_up(key.service, True)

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
                self.services_down.discard(service)
            else:
                self.services_down.add(service)
                # An image from before an outage is of unknown age, so it stays Suspect until the next IMAGE.
                for key in select(self.items, None, service):
                    self.items[key].set_state(suspect(f"Waiting for a new image since {service} was down"))


def select(keys: Iterable[ItemKey], names: Collection[str] | None, service: str | None) -> list[ItemKey]:
    return [key for key in keys if service in (None, key.service) and (names is None or key.name in names)]


def as_image(payload: FieldList | Map) -> FieldList | Map:
    """Return what results when a payload is applied to an empty item, whatever the actions of its entries."""
    cache = Cache()
    cache.apply(Refresh(payload=payload))
    image: FieldList | Map = cache.payload
    return image
