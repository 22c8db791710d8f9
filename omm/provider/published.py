"""The services and items of an `omm.Provider`."""

import threading
from collections.abc import Mapping
from typing import Any

import attrs

from omm.domains import directory
from omm.domains.directory import Service
from omm.errors import UsageError
from omm.model.cache import Cache
from omm.model.containers import Container, ElementList, Map, MapAction, MapEntry, kind_of
from omm.model.fields import FieldList
from omm.model.messages import Domain, Generic, Message, Refresh, Update, UpdateType, domain_name, to_domain
from omm.model.state import OK, DataState, State, StreamState, following, suspect
from omm.provider.catalog import Catalog
from omm.provider.hub import Hub
from omm.provider.item import PART_SIZE, Item

_FIELD_LISTS = Domain.MARKET_PRICE, Domain.YIELD_CURVE  # Other standard domains are maps.


def check_attributes(attributes: Mapping[str, Any], *fixed: str) -> None:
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
        raise UsageError(f"a service's attribute is of the wrong type in {dict(attributes)!r}") from None


def _check_state(state: object) -> None:
    if not isinstance(state, State):
        raise UsageError(f"a state is an omm.State, such as omm.State('Open', 'Suspect'), not {state!r}")


def _check_group(group: object) -> None:
    if not isinstance(group, bytes):
        raise UsageError(f"a group's id is bytes, not {group!r}")


def _check_item_state(state: State) -> None:
    _check_state(state)
    if state.stream in (StreamState.REDIRECTED, StreamState.UNSPECIFIED):
        raise UsageError(f"an item's state cannot be {state.stream}")


class PublishedService:
    """From `Provider.add_service`. A request for an item that it does not have ends NotFound."""

    def __init__(self, hub: Hub, catalog: Catalog, lock: threading.RLock) -> None:
        self._hub = hub
        self._catalog = catalog
        self._lock = lock
        self._items: dict[tuple[int, str], PublishedItem] = {}
        self._outage: State | None = None  # the state of every item while the service is down
        self._settle()
        if not catalog.service.up:
            self.set_up(False)

    def publish(
        self,
        name: str,
        payload: Any = None,
        *,
        domain: int | str = Domain.MARKET_PRICE,
        state: State = OK,
        group: bytes = b"",
        part_size: int = PART_SIZE,
    ) -> "PublishedItem":
        """Offer an item, or give it a new image, which its subscribers get as a refresh.

        With no payload, subscribers wait Suspect for the first one.
        """
        number = to_domain(domain)
        _check_item_state(state)
        if not (
            isinstance(name, str)
            and isinstance(group, bytes)
            and isinstance(part_size, int)
            and part_size > 0
        ):
            raise UsageError(
                "an item needs a str for its name, bytes for its group, and a part_size of 1 or more"
            )
        with self._lock:
            self._check_listed()
            if number not in self._catalog.service.capabilities or number <= Domain.DICTIONARY:
                raise UsageError(
                    f"{self._catalog.service.name} does not offer items of {domain_name(number)}"
                )
            item = self._items.get((number, name)) or PublishedItem(self, number, name)
            image = None if payload is None else item._payload(payload, MapAction.ADD)
            if image is None and state != OK:
                item._check_could_be(state)
            item._item.group, item._item.part_size = group, part_size
            if image is not None:
                item._refresh(image, state)
            elif state != OK:
                item._set_state(state)
            if (number, name) not in self._items and not item._ended:
                self._items[number, name] = item
                self._catalog.add(number, name, item._item)
            return item

    def set_up(self, up: bool, text: str = "") -> None:
        """Take the service down, which makes its items Suspect with `text`, or bring it up, which refreshes them."""
        with self._lock:
            self._check_listed()
            if up and self._outage is None and self._catalog.service.up:
                return
            self._outage = (
                None if up else suspect(text or f"The service {self._catalog.service.name} is down")
            )
            self._hub.set_up(self._catalog, bool(up))
            if self._outage is not None:
                self._fan_out(
                    list(self._items.values()), self._outage, directory.STATE, self._state_elements()
                )
            self._settle()
            for item in list(self._items.values()) if up else ():
                item._item.refresh(item._state) if item._item.has_image else item._item.set_state(item._state)

    def change(self, **attributes: Any) -> None:
        """Change attributes of the `Service` in the directory. No open stream changes with them."""
        check_attributes(attributes, "name", "id")
        with self._lock:
            self._check_listed()
            self._hub.change(self._catalog, attrs.evolve(self._catalog.service, **attributes))
            self._settle()

    def set_state(self, state: State, group: bytes | None = None) -> None:
        """Set the state of every item, or of a group's, by one message in the directory."""
        _check_state(state)
        _check_group(b"" if group is None else group)
        if state.stream not in (StreamState.OPEN, StreamState.CLOSED_RECOVER):
            raise UsageError(
                f"the state of a service or a group is Open or ClosedRecover, not {state.stream}"
            )
        with self._lock:
            self._check_listed()
            items = [item for item in self._items.values() if group in (None, item._item.group)]
            for item in items:
                item._state = following(item._state, state)
            if self._outage is None:
                elements = self._state_elements() if group is None else {"Group": group}
                self._fan_out(items, state, directory.STATE if group is None else directory.GROUP, elements)

    def merge_group(self, group: bytes, into: bytes) -> None:
        _check_group(group)
        _check_group(into)
        with self._lock:
            self._check_listed()
            for item in self._items.values():
                if item._item.group == group:
                    item._item.group = into
            self._announce(directory.GROUP, {"Group": group, "MergedToGroup": into})

    def broadcast(self, data: Any, type: int = 4) -> None:
        """Send `data` in the directory's Data filter. Consumers give it to each open item as an update."""
        if not isinstance(data, Container | bytes | str) or not isinstance(type, int):
            raise UsageError(
                "broadcast takes a container, such as omm.FieldList, or bytes or text, and a number"
            )
        with self._lock:
            self._check_listed()
            self._announce(directory.DATA, {"Type": type, "Data": data})

    def delete(self) -> None:
        """Remove the service from the directory. Consumers wait for another of its name."""
        with self._lock:
            if self._hub.catalogs.get(self._catalog.service.name) is self._catalog:
                self._hub.delete(self._catalog)

    def _check_listed(self) -> None:
        if self._hub.catalogs.get(self._catalog.service.name) is not self._catalog:
            raise UsageError(f"the service {self._catalog.service.name} was deleted")

    def _settle(self) -> None:
        service = self._catalog.service
        why = self._outage.text if self._outage else f"The service {service.name} is down"
        self._catalog.settle(set(service.capabilities) if service.up else set(), why)

    def _state_elements(self) -> dict[str, Any]:
        return dict(directory.entries(self._catalog.service)[directory.STATE])

    def _announce(self, filter_id: int, elements: Mapping[str, Any]) -> set[int]:
        return self._hub.announce(self._catalog.service, {filter_id: ElementList(elements)})

    def _fan_out(
        self, items: "list[PublishedItem]", state: State, filter_id: int, elements: dict[str, Any]
    ) -> None:
        """A stream that the directory's status does not reach gets one of its own."""
        heard = self._announce(filter_id, elements | {"Status": state})
        for item in (each._item for each in items):
            if item.has_image or not state.ok:
                item.state = following(item.state, state)
            for stream in item.streams.copy():
                if not stream.has_image or stream.wants_refresh or stream.is_stale:
                    item.serve(stream)
                elif id(stream.terms) not in heard:
                    stream.status(state)
                elif stream.terms.as_told(state).closed:
                    stream.end()


class PublishedItem:
    """From `PublishedService.publish`. It keeps the image, so that a late subscriber gets the present one."""

    def __init__(self, service: PublishedService, domain: int, name: str) -> None:
        self._service = service
        self._key = domain, name
        self._cache = Cache()
        self._item = Item(lambda: self._cache.payload, "Waiting for the item's first image")
        self._state = self._item.state
        self._item.state = service._outage or self._state
        self._ended = False

    @property
    def watched(self) -> bool:
        """Whether any consumer has it open."""
        return bool(self._item.streams)

    def update(self, payload: Any, **members: Any) -> None:
        """Change the image and tell subscribers. The keywords are those of an `Update`."""
        with self._service._lock:
            self._check_open()
            if self._cache.head is None:
                raise UsageError(f"{self._key[1]} has no image to update: publish one first")
            message = Update(payload=self._payload(payload, MapAction.UPDATE), **members)
            if not isinstance(message.update_type, int):
                message.update_type = UpdateType.parse(message.update_type)
            if not message.do_not_cache:
                if kind_of(message.payload) is not kind_of(self._cache.head):
                    kinds = kind_of(self._cache.head).__name__, kind_of(message.payload).__name__
                    raise UsageError("the image is a {}, so an update cannot be a {}".format(*kinds))
                if isinstance(message.payload, Map):
                    message.payload = self._exact(message.payload)
                self._cache.apply(message)
            for stream in self._item.streams:
                if stream.flowing:
                    stream.forward(message)

    def set_state(self, state: State) -> None:
        """Closed withdraws the item. ClosedRecover keeps it, for a later state or image to bring back."""
        _check_item_state(state)
        with self._service._lock:
            self._check_open()
            self._check_could_be(state)
            self._set_state(state)

    def redirect(self, name: str, service: str | None = None) -> None:
        """Withdraw the item, and send its subscribers to another name, or service."""
        if not isinstance(name, str) or not name or not isinstance(service, str | None):
            raise UsageError("a redirect needs the name of an item, and can have that of a service")
        with self._service._lock:
            self._check_open()
            self._withdraw()
            moved = State(StreamState.REDIRECTED, DataState.SUSPECT, text=f"Redirected to {name}")
            for stream in self._item.streams.copy():
                stream.status(moved, name=name, service=service or stream.request.service)

    def send(self, message: Refresh | Generic) -> None:
        """Send subscribers a generic message, or one part of a refresh that you make yourself."""
        if not isinstance(message, Refresh | Generic):
            raise UsageError("send takes a Generic or a Refresh; for the rest, use update or set_state")
        with self._service._lock:
            self._check_open()
            if isinstance(message, Refresh):
                _check_item_state(message.state)
                payload = None if message.payload is None else self._payload(message.payload, MapAction.ADD)
                self._part(attrs.evolve(message, payload=payload, group_id=self._item.group))
            else:
                for stream in self._item.streams:
                    stream.forward(message)

    def _part(self, message: Refresh) -> None:
        item = self._item
        if message.clear_cache:
            self._cache.clear()
        self._cache.apply(message)
        self._state, item.has_image = following(self._state, message.state), message.complete
        state = self._service._outage or self._state
        item.state = state if message.complete else suspect("A refresh is under way")
        for stream in item.streams.copy():
            if stream.flowing or (message.clear_cache and not stream.held):
                stream.part(attrs.evolve(message, state=state))
            elif message.complete:  # It came late, or is not getting the updates between the parts.
                item.send_image(stream)

    def _refresh(self, image: Any, state: State) -> None:
        self._cache.clear()
        self._cache.apply(Message(payload=image))
        if state.closed:
            self._item.has_image = True
            for stream in self._item.streams:  # One that is told Suspect instead is owed this image.
                stream.missed = True
                stream.review()
            self._set_state(state)
        else:
            self._state = following(self._state, state)
            self._item.refresh(self._service._outage or self._state)

    def _set_state(self, state: State) -> None:
        self._state = following(self._state, state)
        if state.stream is StreamState.CLOSED:
            self._withdraw()
        self._item.set_state(self._state if self._ended else self._service._outage or self._state)

    def _withdraw(self) -> None:
        self._ended = True
        self._service._items.pop(self._key, None)
        self._service._catalog.remove(*self._key, self._item)

    def _check_could_be(self, state: State) -> None:
        if state.ok and not self._item.has_image:
            raise UsageError(f"{self._key[1]} has no image that could be Ok: publish one first")

    def _check_open(self) -> None:
        self._service._check_listed()
        if self._ended:
            raise UsageError(f"{self._key[1]} was withdrawn: publish it again")

    def _payload(self, payload: Any, action: MapAction) -> Any:
        """A dict is fields. In a domain of maps it is the fields by key, where None deletes, and a list is keys."""
        if isinstance(payload, Message):
            raise UsageError(f"give the payload, and not the {type(payload).__name__} that holds it")
        if isinstance(payload, Container | bytes):
            return payload
        dictionary, domain = self._service._hub.dictionary, self._key[0]
        if domain == Domain.SYMBOL_LIST and isinstance(payload, list | tuple):
            payload = {name: {} for name in payload}
        if not isinstance(payload, Mapping):
            raise UsageError(f"a payload is a container or a dict, not {payload!r:.80}")
        is_map = isinstance(self._cache.head, Map) or any(isinstance(each, dict) for each in payload.values())
        if domain in _FIELD_LISTS or (domain >= 128 and not is_map):
            return FieldList(payload, dictionary)
        entries = []
        for key, fields in payload.items():
            if not isinstance(fields, Mapping | None):
                raise UsageError(
                    f"{domain_name(domain)} is a map: give each key a dict of fields, not {fields!r:.80}"
                )
            value = FieldList(fields, dictionary) if isinstance(fields, dict) else fields
            entries.append(MapEntry(MapAction.DELETE if fields is None else action, key, value))
        return Map(entries)

    def _exact(self, change: Map) -> Map:
        """The same change, with ADD only for a key that subscribers lack, and the others only for one they have."""
        entries: list[MapEntry] = []
        present: dict[Any, bool] = {}
        for entry in change:
            known = present.get(entry.key, entry.key in self._cache.rows)
            if known and entry.action == MapAction.ADD:
                entries.append(MapEntry(MapAction.DELETE, entry.key))
            if known or entry.action != MapAction.DELETE:
                entries.append(entry if known else MapEntry(MapAction.ADD, entry.key, entry.value))
            present[entry.key] = entry.action != MapAction.DELETE
        return attrs.evolve(change, entries=entries)
