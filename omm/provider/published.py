"""The services and items of an `omm.Provider`."""

import threading
from collections.abc import Mapping
from typing import Any

import attrs

from omm.dictionary.payloads import misreading, translated, undefined
from omm.domains import directory
from omm.domains.directory import NO_GROUP, Service
from omm.errors import UsageError
from omm.model.cache import Cache
from omm.model.containers import Container, ElementList, Map, MapAction, kind_of
from omm.model.fields import FieldList
from omm.model.messages import (
    Domain,
    Generic,
    Message,
    Refresh,
    Status,
    Update,
    UpdateType,
    domain_name,
    to_domain,
)
from omm.model.primitives import EnumValue
from omm.model.quick import field_list
from omm.model.state import OK, DataState, State, StreamState, following, suspect
from omm.provider import payloads
from omm.provider.catalog import Catalog
from omm.provider.hub import Hub
from omm.provider.interruption import INTERRUPTS, publishing, repeatable
from omm.provider.item import PART_SIZE, Item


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


def _is_group(group: bytes) -> bool:
    """The directory cannot name the items that have no group, since each transport spells that its own way."""
    return group not in (b"", NO_GROUP)


def _check_item_state(state: State) -> None:
    _check_state(state)
    if state.stream in (StreamState.REDIRECTED, StreamState.UNSPECIFIED):
        raise UsageError(f"an item's state cannot be {state.stream}")


def _holding(image: Any) -> Cache:
    cache = Cache()
    cache.apply(Message(payload=image))
    return cache


class PublishedService:
    """From `Provider.add_service`. A request for an item that it does not have ends NotFound."""

    def __init__(self, hub: Hub, catalog: Catalog, lock: threading.RLock) -> None:
        self._hub = hub
        self._catalog = catalog
        self._lock = lock
        self._items: dict[tuple[int, str], PublishedItem] = {}
        self._outage: State | None = None  # the state of every item while the service is down
        self._is_restored = True  # No item is left in the state of an outage.
        self._given_by_id: set[int] = set()  # These fields keep their ids under another dictionary.
        hub.on_redefined[catalog.service.name] = self._translate
        self._settle()
        if not catalog.service.up:
            self.set_up(False)

    @repeatable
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
        self._check_listed()
        if number not in self._catalog.service.capabilities or number <= Domain.DICTIONARY:
            raise UsageError(f"{self._catalog.service.name} does not offer items of {domain_name(number)}")
        item = self._items.get((number, name)) or PublishedItem(self, number, name)
        image = None if payload is None else item._payload(payload, MapAction.ADD, False)
        if image is None and state != OK:
            item._check_could_be(state)
        item._item.group, item._item.part_size = group, part_size
        if image is not None:
            item._refresh(image, state)
        elif state != OK:
            item._set_state(state)
        if (number, name) not in self._items and not item._ended:
            self._catalog.add(number, name, item._item)
            self._items[number, name] = item
        return item

    @repeatable
    def set_up(self, up: bool, text: str = "") -> None:
        """Take the service down, which makes its items Suspect with `text`, or bring it up, which refreshes them."""
        self._check_listed()
        if up and self._is_restored and self._catalog.service.up:
            return
        self._is_restored = False
        self._outage = None if up else suspect(text or f"The service {self._catalog.service.name} is down")
        self._hub.set_up(self._catalog, bool(up))
        if self._outage is not None:
            heard = self._announce(directory.STATE, self._state_elements() | {"Status": self._outage})
            self._fan_out(list(self._items.values()), self._outage, heard)
        self._settle()
        for item in list(self._items.values()) if up else ():
            item._item.refresh(item._state) if item._item.has_image else item._item.set_state(item._state)
        self._is_restored = bool(up)

    @repeatable
    def change(self, **attributes: Any) -> None:
        """Change attributes of the `Service` in the directory. No open stream changes with them."""
        check_attributes(attributes, "name", "id")
        self._check_listed()
        self._hub.change(self._catalog, attrs.evolve(self._catalog.service, **attributes))
        self._settle()

    @repeatable
    def set_state(self, state: State, group: bytes | None = None) -> None:
        """Set the state of every item, or of a group's, by one message in the directory."""
        _check_state(state)
        _check_group(b"" if group is None else group)
        if state.stream not in (StreamState.OPEN, StreamState.CLOSED_RECOVER):
            raise UsageError(
                f"the state of a service or a group is Open or ClosedRecover, not {state.stream}"
            )
        self._check_listed()
        items = list(self._items.values()) if group is None else self._members(group)
        for item in items:
            item._state = following(item._state, state)
        if self._outage is not None:
            return
        if group is None:
            heard = self._announce(directory.STATE, self._state_elements() | {"Status": state})
        elif _is_group(group):
            heard = self._announce(directory.GROUP, {"Group": group, "Status": state})
        else:
            heard = set()
        self._fan_out(items, state, heard)

    @repeatable
    def merge_group(self, group: bytes, into: bytes) -> None:
        _check_group(group)
        _check_group(into)
        self._check_listed()
        heard: set[int] = set()
        if _is_group(group) and _is_group(into):
            heard = self._announce(directory.GROUP, {"Group": group, "MergedToGroup": into})
        for item in (each._item for each in self._members(group)):
            item.group = into
            for stream in item.streams:
                if stream.has_image and id(stream.terms) not in heard:
                    moved = Status(group_id=into or NO_GROUP, private=stream.request.private, **stream.key())
                    stream.send(moved)

    @publishing
    def broadcast(self, data: Any, type: int = 4) -> None:
        """Send `data` in the directory's Data filter. Consumers give it to each open item as an update."""
        if not isinstance(data, Container | bytes | str) or not isinstance(type, int):
            raise UsageError(
                "broadcast takes a container, such as omm.FieldList, or bytes or text, and a number"
            )
        self._check_listed()
        self._announce(directory.DATA, {"Type": type, "Data": data})

    @repeatable
    def delete(self) -> None:
        """Remove the service from the directory. Consumers wait for another of its name."""
        if self._hub.catalogs.get(self._catalog.service.name) is self._catalog:
            self._hub.delete(self._catalog)

    def _translate(self) -> None:
        """There is another dictionary, so each image moves to the ids that its names have in that."""
        known = self._hub.dictionaries_of(self._catalog.service)
        for item in self._items.values():
            lost: set[str] = set()
            nameless = undefined(item._cache.payload)
            if (image := translated(item._cache.payload, known, self._given_by_id, lost)) is not None:
                item._cache = _holding(image)
                item._note_fields(item._item.has_image)
            if lost:
                item._set_state(
                    suspect(f"The new dictionary cannot hold {min(lost)}: publish the item again")
                )
            elif item._item.has_image and nameless != undefined(image):
                # Subscribers have those fields as bytes, and those enum values as bare numbers.
                item._item.refresh(item._item.state)

    def _value(self, payload: Any) -> Any:
        """A dict as fields, or a container as it is."""
        known = self._hub.dictionaries_of(self._catalog.service)
        if not isinstance(payload, Container | bytes):
            self._given_by_id.update([key for key in payload if isinstance(key, int)])
            return FieldList(payload, known[self._hub.dictionary.id or 1])
        # Only ids go over RSSL, so a field list made by another dictionary must agree with the one served.
        if wrong := misreading(payload, known):
            raise UsageError(f"{wrong} by the provider's dictionary: make the field list with that one")
        return payload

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

    def _members(self, group: bytes) -> "list[PublishedItem]":
        return [
            each for each in self._items.values() if (each._item.group or NO_GROUP) == (group or NO_GROUP)
        ]

    def _fan_out(self, items: "list[PublishedItem]", state: State, heard: set[int]) -> None:
        """A stream gets a status of its own, unless its consumer has `heard` the one in the directory."""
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
        self._hub, self._lock = service._hub, service._lock
        self._key = domain, name
        self._cache = Cache()
        self._item = Item(lambda: self._cache.payload, "Waiting for the item's first image")
        self._state = self._item.state
        self._item.state = service._outage or self._state
        self._ended = False
        self._fields: set[int] | None = None  # those that every subscriber's MarketPrice refresh has had

    @property
    def watched(self) -> bool:
        """Whether any consumer has it open."""
        return bool(self._item.streams)

    @publishing
    def update(self, payload: Any, **members: Any) -> None:
        """Change the image and tell subscribers. The keywords are those of an `Update`."""
        self._check_open()
        if self._cache.head is None:
            raise UsageError(f"{self._key[1]} has no image to update: publish one first")
        message = Update(payload=self._payload(payload, MapAction.UPDATE, True), **members)
        if not isinstance(message.update_type, int):
            message.update_type = UpdateType.parse(message.update_type)
        if not message.do_not_cache:
            if kind_of(message.payload) is not kind_of(self._cache.head):
                kinds = kind_of(self._cache.head).__name__, kind_of(message.payload).__name__
                raise UsageError("the image is a {}, so an update cannot be a {}".format(*kinds))
            if isinstance(message.payload, Map):
                message.payload = payloads.exact(message.payload, self._cache)
        if self._fields is not None and isinstance(message.payload, FieldList):
            self._introduce(message.payload, self._fields)
        if not message.do_not_cache:
            self._store(message)
        for stream in self._item.streams:
            if stream.flowing:
                stream.forward(message)

    @repeatable
    def set_state(self, state: State) -> None:
        """Closed withdraws the item. ClosedRecover keeps it, for a later state or image to bring back."""
        _check_item_state(state)
        self._check_open()
        self._check_could_be(state)
        self._set_state(state)

    @repeatable
    def redirect(self, name: str, service: str | None = None) -> None:
        """Withdraw the item, and send its subscribers to another name, or service."""
        if not isinstance(name, str) or not name or not isinstance(service, str | None):
            raise UsageError("a redirect needs the name of an item, and can have that of a service")
        self._check_open()
        self._withdraw()
        moved = State(StreamState.REDIRECTED, DataState.SUSPECT, text=f"Redirected to {name}")
        for stream in self._item.streams.copy():
            stream.status(moved, name=name, service=service or stream.request.service)

    @repeatable
    def send(self, message: Refresh | Generic) -> None:
        """Send subscribers a generic message, or one part of a refresh that you make yourself."""
        if not isinstance(message, Refresh | Generic):
            raise UsageError("send takes a Generic or a Refresh; for the rest, use update or set_state")
        self._check_open()
        if isinstance(message, Refresh):
            _check_item_state(message.state)
            payload = message.payload
            if payload is not None:
                payload = self._payload(payload, MapAction.ADD, not message.clear_cache)
            self._part(attrs.evolve(message, payload=payload, group_id=self._item.group))
        else:
            for stream in self._item.streams:
                stream.forward(message)

    def _store(self, message: Update) -> None:
        """An interrupt leaves no image with only some of a map's entries changed."""
        head = self._cache.head
        try:
            self._cache.apply(message)
        except INTERRUPTS:
            if self._cache.head is head:  # The cache replaces that last of all.
                self._cache.apply(message)
            raise

    def _introduce(self, change: FieldList, known: set[int]) -> None:
        """Section 6.2.2: a new field comes first in a refresh. It is blank there, so the update is still news."""
        new = [fid for fid in change._values if fid not in known]
        known.update(new)
        # pyrfa 8.5.3 crashes on a blank enum with a negative id, so such a field comes first in its update.
        if new := [fid for fid in new if fid >= 0 or not isinstance(change[fid], EnumValue)]:
            blanks = {fid: None for fid in new if fid not in self._cache.head._values}
            self._cache.apply(Message(payload=field_list(blanks, change._dictionary)))
            for stream in self._item.streams.copy():
                if stream.flowing and (stream.view is None or not stream.view.isdisjoint(new)):
                    self._item.send_image(stream)

    def _note_fields(self, whole: bool) -> None:
        image = self._cache.head
        applies = whole and self._key[0] == Domain.MARKET_PRICE and isinstance(image, FieldList)
        self._fields = set(image._values) if applies else None

    def _part(self, message: Refresh) -> None:
        item = self._item
        if message.clear_cache:
            self._cache.clear()
        self._cache.apply(message)
        self._note_fields(message.complete)
        if message.permission_data is not None:
            item.permission_data = message.permission_data
        self._state, item.has_image = following(self._state, message.state), message.complete
        state = self._service._outage or self._state
        item.state = state if message.complete else suspect("A refresh is under way")
        for stream in item.streams.copy():
            if stream.flowing or (message.clear_cache and not stream.held):
                stream.part(attrs.evolve(message, state=state))
            elif message.complete:  # It came late, or is not getting the updates between the parts.
                item.send_image(stream)

    def _refresh(self, image: Any, state: State) -> None:
        self._cache = _holding(image)
        self._note_fields(True)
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
        self._service._catalog.remove(*self._key, self._item)
        self._service._items.pop(self._key, None)
        self._ended = True

    def _check_could_be(self, state: State) -> None:
        if state.ok and not self._item.has_image:
            raise UsageError(f"{self._key[1]} has no image that could be Ok: publish one first")

    def _check_open(self) -> None:
        self._service._check_listed()
        if self._ended:
            raise UsageError(f"{self._key[1]} was withdrawn: publish it again")

    def _payload(self, payload: Any, action: MapAction, adds_to_image: bool) -> Any:
        domain, is_map = self._key[0], isinstance(self._cache.head, Map)
        made = payloads.container(payload, action, domain, self._service._value, is_map)
        return payloads.keyed(made, domain, self._cache if adds_to_image else None)
