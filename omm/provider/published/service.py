"""A publisher's handle on one service."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import attrs

from omm.domains import directory
from omm.domains.directory import NO_GROUP, Service
from omm.errors import UsageError
from omm.model import Container, Domain, ElementList, domain_name, to_domain
from omm.primitives import OK, State, StreamState, suspect
from omm.provider.catalog import Catalog
from omm.provider.item import PART_SIZE
from omm.provider.published.item import PublishedItem, check_item_state, check_state
from omm.provider.published.runtime import Runtime
from omm.provider.published.store import ServiceStore
from omm.provider.stream import Terms

T = TypeVar("T")


def check_attributes(given: Mapping[str, object], *fixed: str) -> dict[str, Any]:
    attributes: dict[str, Any] = dict(given)
    known = [name for name in attrs.fields_dict(Service) if name not in fixed]
    for name in attributes.keys() - known:
        raise UsageError(
            f"{name!r} is not an attribute that a service can be given; those are {', '.join(known)}"
        )
    if attributes.get("id", 0) not in directory.SERVICE_IDS:
        raise UsageError(f"a service's id is a number up to 65535, not {attributes['id']!r}")
    try:
        directory.entries(attrs.evolve(Service("", 0), **attributes))
    except (AttributeError, TypeError, ValueError):
        raise UsageError(f"a service's attribute is of the wrong type in {attributes!r}") from None
    return attributes


def _check_group(group: object) -> None:
    if not isinstance(group, bytes):
        raise UsageError(f"a group's id is bytes, not {group!r}")


def _is_group(group: bytes) -> bool:
    """The directory cannot name the items that have no group, since each transport writes that in its own way."""
    return group not in (b"", NO_GROUP)


class PublishedService:
    """A service, from `Provider.add_service`. A request for an item that it has not published ends `NotFound`."""

    def __init__(self, runtime: Runtime, catalog: Catalog) -> None:
        self._registry = runtime.registry
        self._catalog = catalog
        self._store = ServiceStore[PublishedItem](runtime, catalog)
        self._registry.on_redefined[catalog.service.name] = self._translate
        self._settle()
        if not catalog.service.up:
            self.set_up(False)

    def publish(
        self,
        name: str,
        payload: object = None,
        *,
        domain: int | str = Domain.MARKET_PRICE,
        state: State = OK,
        group: bytes = b"",
        part_size: int = PART_SIZE,
    ) -> PublishedItem:
        """Offer an item, or give it a new image, which its subscribers get as a refresh. Return its `PublishedItem`.

        With no [payload](provider.md#payloads), subscribers wait Suspect for the first one. `group` is the id of the
        item's group. A map is refreshed in parts of `part_size` entries.
        """
        number = to_domain(domain)
        check_item_state(state)
        has_part_size = isinstance(part_size, int) and part_size > 0
        if not (isinstance(name, str) and isinstance(group, bytes) and has_part_size):
            raise UsageError(
                "an item needs a str for its name, bytes for its group, and a part_size of 1 or more"
            )

        def change() -> PublishedItem:
            service = self._catalog.service
            if number not in service.capabilities or number <= Domain.DICTIONARY:
                raise UsageError(f"{service.name} does not offer items of {domain_name(number)}")
            item = self._store.items.get((number, name)) or PublishedItem(self._store, number, name)
            item.offer(payload, state, group, part_size)
            return item

        return self._complete(change)

    def set_up(self, up: bool, text: str = "") -> None:
        """Take the service down, which makes its items Suspect with `text`, or bring it up, which refreshes them."""
        self._complete(self._bring_up if up else lambda: self._take_down(text))

    def change(self, **attributes: object) -> None:
        """Change attributes of the `Service`, such as `accepting_requests` or `links`. No open stream changes."""
        checked = check_attributes(attributes, "name", "id")

        def change() -> None:
            self._registry.change(self._catalog, attrs.evolve(self._catalog.service, **checked))
            self._settle()

        self._complete(change)

    def set_state(self, state: State, group: bytes | None = None) -> None:
        """Set the state of every item, or of a group's items, by one message in the directory.

        A consumer that is not omm also gets a status for each item, since RFA would leave its items Ok. Items with
        no group, which the `group` of `b""` selects, get only such a status. An Ok also goes item by item while a
        subscriber is owed a new image.
        """
        check_state(state)
        _check_group(b"" if group is None else group)
        if state.stream not in (StreamState.OPEN, StreamState.CLOSED_RECOVER):
            raise UsageError(
                f"the state of a service or a group is Open or ClosedRecover, not {state.stream}"
            )

        def change() -> None:
            for item in self._items(group):
                item.note_state(state)
            if self._store.outage is None:
                self._tell_state(state, group)

        self._complete(change)

    def merge_group(self, group: bytes, into: bytes) -> None:
        """Move the items of one group into another."""
        _check_group(group)
        _check_group(into)

        def change() -> None:
            told: set[Terms] = set()
            if _is_group(group) and _is_group(into):
                told = self._announce(directory.GROUP, {"Group": group, "MergedToGroup": into})
            for item in self._items(group):
                item.move_to_group(into, told)

        self._complete(change)

    def broadcast(self, data: Container | bytes | str, type: int = 4) -> None:
        """Send `data` and its `type` in the directory's Data filter. Consumers give it to each item as an update."""
        if not isinstance(data, Container | bytes | str) or not isinstance(type, int):
            raise UsageError(
                "broadcast takes a container, such as omm.FieldList, or bytes or text, and a number"
            )
        self._complete(lambda: self._announce(directory.DATA, {"Type": type, "Data": data}))

    def delete(self) -> None:
        """Remove the service from the directory. Consumers wait for another service of its name."""
        with self._store.runtime.lock:
            if self._registry.catalogs.get(self._catalog.service.name) is self._catalog:
                self._complete(lambda: self._registry.delete(self._catalog))

    def _complete(self, change: Callable[[], T]) -> T:
        with self._store.runtime.lock:
            self._store.check_listed()
            return self._store.runtime.complete(change)

    def _take_down(self, text: str) -> None:
        self._store.outage = outage = suspect(text or f"The service {self._catalog.service.name} is down")
        self._registry.set_up(self._catalog, False)
        self._tell_state(outage, None)
        self._settle()

    def _bring_up(self) -> None:
        was_down = self._store.outage is not None or not self._catalog.service.up
        self._registry.set_up(self._catalog, True)
        self._settle()
        for item in self._items(None) if was_down else ():
            item.restore()
        # The outage ends last, so that a second call restores any item that Ctrl-C has left in it.
        self._store.outage = None

    def _tell_state(self, state: State, group: bytes | None) -> None:
        items, told = self._items(group), set[Terms]()
        # An Ok in the directory would reach an old image before the refresh that replaces it.
        uses_directory = not (state.ok and any(item.owes_image() for item in items))
        if uses_directory and group is None:
            elements = directory.elements(self._catalog.service, directory.STATE)
            told = self._announce(directory.STATE, {**elements, "Status": state})
        elif uses_directory and group is not None and _is_group(group):
            told = self._announce(directory.GROUP, {"Group": group, "Status": state})
        for item in items:
            item.tell_state(state, told)

    def _translate(self) -> None:
        for item in self._items(None):
            item.translate()

    def _settle(self) -> None:
        """Make requests for unknown items wait while the service is down, and refuse them while it is up."""
        service, outage = self._catalog.service, self._store.outage
        why = outage.text if outage else f"The service {service.name} is down"
        self._catalog.settle(set(service.capabilities) if service.up else set(), why)

    def _announce(self, filter_id: int, elements: Mapping[str, object]) -> set[Terms]:
        return self._registry.announce(self._catalog.service, {filter_id: ElementList(elements)})

    def _items(self, group: bytes | None) -> list[PublishedItem]:
        return [item for item in self._store.items.values() if group is None or item.is_in(group)]
