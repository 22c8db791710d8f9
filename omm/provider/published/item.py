"""The image and the state of a published item, and how each change reaches its subscribers.

An update or a part of a refresh must not be applied twice. So each is first worked out, which changes nothing, and
then committed, which does no harm twice. Ctrl-C therefore leaves a change made whole or not at all.
"""

from collections.abc import Callable, Set
from functools import lru_cache
from typing import Any

import attrs

from omm.domains.directory import NO_GROUP
from omm.errors import UsageError
from omm.model import (
    Cache,
    CacheChange,
    Domain,
    FieldKey,
    FieldList,
    Generic,
    Map,
    MapAction,
    Message,
    Refresh,
    Update,
    undefined,
)
from omm.primitives import OK, DataState, EnumValue, State, StreamState, following, suspect
from omm.provider.item import Item
from omm.provider.published.store import ServiceStore, with_allowed_keys, with_exact_actions
from omm.provider.stream import Terms


class PublishedItem:
    """An item, from `PublishedService.publish`. It keeps its image, so that a late subscriber gets the present one."""

    def __init__(self, service: ServiceStore["PublishedItem"], domain: int, name: str) -> None:
        self._service = service
        self._runtime = service.runtime
        self._domain = domain
        self._name = name
        self._cache = Cache()
        self._item = Item(self._payload, "Waiting for the item's first image")
        # This is the publisher's word. During an outage, subscribers are told the outage's state instead.
        self._state = self._item.state
        self._item.state = self._shown_state()
        self._withdrawn = False
        # Every subscriber's refresh has had these fields. Only a whole MarketPrice image keeps the set.
        self._announced: frozenset[FieldKey] | None = None

    @property
    def watched(self) -> bool:
        """Whether any consumer has the item open."""
        return bool(self._item.streams)

    def update(self, payload: object, **members: Any) -> None:
        """Change the image by a [payload](provider.md#payloads), and tell subscribers. The keywords are `Update`'s."""
        update = Update(**members)
        with self._runtime.lock:
            self._check_open()
            update.payload = self._as_change(payload, is_cached=not update.do_not_cache)
            if self._announced is not None and isinstance(update.payload, FieldList):
                self._announce_fields(update.payload, self._announced)
            prepared = self._cache.prepare(Message() if update.do_not_cache else update)
            self._runtime.complete(lambda: self._commit_update(update, prepared))

    def set_state(self, state: State) -> None:
        """Set the state. `Closed` withdraws the item. `ClosedRecover` keeps it for a later state or image."""
        check_item_state(state)
        self._complete(lambda: self._set_state(state))

    def redirect(self, name: str, service: str | None = None) -> None:
        """Withdraw the item, and send its subscribers to another name, which may be in another service."""
        if not isinstance(name, str) or not name or not isinstance(service, str | None):
            raise UsageError("a redirect needs the name of an item, and can have that of a service")
        self._complete(lambda: self._redirect(name, service))

    def send(self, message: Refresh | Generic) -> None:
        """Send subscribers a `Generic`, or one part of a `Refresh` that you make yourself."""
        if not isinstance(message, Refresh | Generic):
            raise UsageError("send takes a Generic or a Refresh; for the rest, use update or set_state")
        if isinstance(message, Generic):
            self._complete(lambda: self._forward(message))
            return
        check_item_state(message.state)
        with self._runtime.lock:
            self._check_open()
            payload = message.payload
            if payload is not None:
                payload = self._converted(payload, MapAction.ADD, adds_to_image=not message.clear_cache)
            part = attrs.evolve(message, payload=payload, group_id=self._item.group)
            cache = Cache() if part.clear_cache else self._cache
            prepared = cache.prepare(part)
            self._runtime.complete(lambda: self._commit_part(part, cache, prepared))

    # The item's service calls the following, under the lock.

    def is_in(self, group: bytes) -> bool:
        """Return whether the item is in this group. This is not part of the API."""
        return (self._item.group or NO_GROUP) == (group or NO_GROUP)

    def owes_image(self) -> bool:
        """Return whether a subscriber holds an image that has missed a change. This is not part of the API."""
        return any(stream.is_stale for stream in self._item.streams)

    def offer(self, payload: object, state: State, group: bytes, part_size: int) -> None:
        """Take a new image or state, and offer the item if it is new. This is not part of the API."""
        image = None if payload is None else self._converted(payload, MapAction.ADD, adds_to_image=False)
        if image is None and state != OK:
            self._check_possible(state)
        if not self.is_in(group) and (image is None or state.closed):
            self.move_to_group(group, set())  # No refresh will tell subscribers of the group.
        self._item.group, self._item.part_size = group, part_size
        if image is not None:
            self._refresh(image, state)
        elif state != OK:
            self._set_state(state)
        if (self._domain, self._name) not in self._service.items and not self._withdrawn:
            self._service.catalog.add(self._domain, self._name, self._item)
            self._service.items[self._domain, self._name] = self

    def note_state(self, state: State) -> None:
        """Take a state of the service or the group, and tell nobody. This is not part of the API."""
        self._state = following(self._state, state)

    def tell_state(self, state: State, told: Set[Terms]) -> None:
        """Send such a state, unless the directory has `told` the consumer. This is not part of the API."""
        item = self._item
        if item.has_image or not state.ok:
            item.state = following(item.state, state)
        for stream in list(item.streams):
            if not stream.has_image or stream.needs_refresh:
                item.serve(stream)
            elif stream.terms not in told:
                stream.status(state)
            elif stream.terms.as_told(state).closed:
                stream.end()

    def move_to_group(self, group: bytes, told: Set[Terms]) -> None:
        """Change the group, and say so unless the directory has `told` the consumer. This is not part of the API."""
        self._item.group = group
        for stream in list(self._item.streams):
            if stream.has_image and stream.terms not in told:
                stream.status(None, group_id=group or NO_GROUP)

    def restore(self) -> None:
        """Send the publisher's own state again after an outage. This is not part of the API."""
        if self._item.has_image:
            self._item.refresh(self._state)
        else:
            self._item.set_state(self._state)

    def translate(self) -> None:
        """Move the image to the ids that a new dictionary gives its fields. This is not part of the API."""
        translation, before = self._service.translation(), self._cache.payload
        image = translation.apply(before)
        # The state comes first, since a second call after Ctrl-C would find nothing lost in the new image.
        if translation.lost:
            lost = min(translation.lost)
            self._set_state(suspect(f"The new dictionary cannot hold {lost}: publish the item again"))
        self._replace_image(image, self._item.has_image)
        if self._item.has_image and not translation.lost and undefined(before) != undefined(image):
            # Subscribers have the fields that had no name as bytes, and the enum values as bare numbers.
            self._item.refresh(self._item.state)

    def _check_open(self) -> None:
        self._service.check_listed()
        if self._withdrawn:
            raise UsageError(f"{self._name} was withdrawn: publish it again")

    def _complete(self, change: Callable[[], None]) -> None:
        with self._runtime.lock:
            self._check_open()
            self._runtime.complete(change)

    def _as_change(self, payload: object, is_cached: bool) -> object:
        head = self._cache.head
        if head is None:
            raise UsageError(f"{self._name} has no image to update: publish one first")
        change = self._converted(payload, MapAction.UPDATE, adds_to_image=True)
        if is_cached and type(change) is not type(head):
            kind, wrong = type(head).__name__, type(change).__name__
            raise UsageError(f"the image is a {kind}, so an update cannot be a {wrong}")
        return with_exact_actions(change, self._cache) if is_cached and isinstance(change, Map) else change

    def _commit_update(self, update: Update, change: CacheChange) -> None:
        self._cache.commit(change)
        self._forward(update)

    def _forward(self, message: Update | Generic) -> None:
        for stream in list(self._item.streams):
            if stream.flowing or isinstance(message, Generic):
                stream.forward(message)

    def _announce_fields(self, change: FieldList, announced: frozenset[FieldKey]) -> None:
        """Send each new field blank in a refresh, since an update may not bring one (RDM guide, section 6.2.2)."""
        values = change.values_by_id
        if announced.issuperset(values):
            return
        new = [fid for fid in values if fid not in announced and _can_be_blank(fid, values[fid])]
        if new:
            self._runtime.complete(lambda: self._send_blanks(new, change))
        self._announced = _shared(announced.union(values))

    def _send_blanks(self, new: list[FieldKey], change: FieldList) -> None:
        blanks = {fid: None for fid in new if fid not in self._cache.head.values_by_id}
        self._cache.apply(Message(payload=FieldList.from_ids(blanks, change.dictionary)))
        for stream in list(self._item.streams):
            if stream.flowing and (stream.view is None or not stream.view.isdisjoint(new)):
                self._item.send_image(stream)

    def _commit_part(self, part: Refresh, cache: Cache, change: CacheChange) -> None:
        item = self._item
        cache.commit(change)
        self._hold(cache, part.complete)
        if part.permission_data is not None:
            item.permission_data = part.permission_data
        self.note_state(part.state)
        item.state = self._shown_state() if part.complete else suspect("A refresh is under way")
        for stream in list(item.streams):
            gets_parts = stream.flowing or (part.clear_cache and not stream.held)
            if gets_parts:
                stream.part(attrs.evolve(part, state=self._shown_state()))
            # A stream that came late, missed something or asked again between the parts needs the whole image.
            if part.complete and (stream.wants_refresh or not gets_parts):
                item.send_image(stream)

    def _redirect(self, name: str, service: str | None) -> None:
        self._withdraw()
        moved = State(StreamState.REDIRECTED, DataState.SUSPECT, text=f"Redirected to {name}")
        for stream in list(self._item.streams):
            stream.status(moved, name=name, service=service or stream.request.service)

    def _refresh(self, image: object, state: State) -> None:
        self._replace_image(image, True)
        if state.closed:
            # A consumer that is told Suspect in place of this state is owed the image later.
            for stream in self._item.streams:
                stream.miss()
            self._set_state(state)
        else:
            self.note_state(state)
            self._item.refresh(self._shown_state())

    def _payload(self) -> Any:
        return self._cache.payload

    def _replace_image(self, image: object, is_whole: bool) -> None:
        cache = Cache()
        cache.apply(Message(payload=image))
        self._hold(cache, is_whole)

    def _hold(self, cache: Cache, is_whole: bool) -> None:
        self._cache, self._item.has_image = cache, is_whole
        is_tracked = is_whole and self._domain == Domain.MARKET_PRICE and isinstance(cache.head, FieldList)
        self._announced = _shared(frozenset(cache.head.values_by_id)) if is_tracked else None

    def _check_possible(self, state: State) -> None:
        if state.ok and not self._item.has_image:
            raise UsageError(f"{self._name} has no image that could be Ok: publish one first")

    def _set_state(self, state: State) -> None:
        self._check_possible(state)
        self.note_state(state)
        if state.stream is StreamState.CLOSED:
            self._withdraw()
        self._item.set_state(self._state if self._withdrawn else self._shown_state())

    def _shown_state(self) -> State:
        return self._service.outage or self._state

    def _withdraw(self) -> None:
        self._service.catalog.remove(self._domain, self._name, self._item)
        self._service.items.pop((self._domain, self._name), None)
        self._withdrawn = True

    def _converted(self, payload: object, action: MapAction, adds_to_image: bool) -> object:
        is_map = isinstance(self._cache.head, Map)
        made = self._service.container(payload, action, self._domain, is_map)
        image = self._cache if adds_to_image else None
        return with_allowed_keys(made, self._domain, image) if isinstance(made, Map) else made


def _can_be_blank(fid: FieldKey, value: object) -> bool:
    """pyrfa 8.5.3 crashes on a blank enum with a negative id, so such a field comes first in its update."""
    return not (isinstance(value, EnumValue) and isinstance(fid, int) and fid < 0)


def check_item_state(state: State) -> None:
    check_state(state)
    if state.stream in (StreamState.REDIRECTED, StreamState.UNSPECIFIED):
        raise UsageError(f"an item's state cannot be {state.stream}")


def check_state(state: object) -> None:
    if not isinstance(state, State):
        raise UsageError(f"a state is an omm.State, such as omm.State('Open', 'Suspect'), not {state!r}")


@lru_cache(maxsize=256)
def _shared(fields: frozenset[FieldKey]) -> frozenset[FieldKey]:
    """Most items of a service have the same fields, so they keep one set between them."""
    return fields
