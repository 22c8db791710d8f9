"""Serves a list from all its gateways at once, since each may know other instruments of the service."""

import attrs

from omm.channels.nats.consumer.gateway_stream import GatewayStream
from omm.channels.nats.consumer.gateways import Gateway
from omm.channels.nats.consumer.item import BACK_OFF, NO_GATEWAY, Entries, Item, Offer
from omm.channels.nats.subjects import ItemKey
from omm.domains import Image
from omm.model import Domain, Map, MapAction, MapEntry, MapKey, Message, Refresh, Status, Update
from omm.primitives import OK, State, StreamState, suspect
from omm.provider import Stream, parts_of

_GATEWAY_GONE = suspect("A gateway that had some of the entries is gone")


@attrs.define(eq=False)
class _Part:
    """One gateway's list.

    Attributes:
        refused_before: The gateway refused the list last time, so its silence casts no doubt.
        whole: The gateway has given a whole refresh, and no other is under way.
    """

    source: GatewayStream
    refused_before: bool
    image: Image = attrs.Factory(Image)
    answered: bool = False
    whole: bool = False


class MergedList(Item):
    """An entry comes from the first gateway that has it. Those of a lost gateway stay, and make the list Suspect."""

    def __init__(self, stream: Stream, key: ItemKey, has_usual_qos: bool, offer: Offer) -> None:
        super().__init__(stream, key, has_usual_qos, offer)
        self._parts: dict[Gateway, _Part] = {}
        # Until the gateways are asked again, these say why each refused the list or failed to give it.
        self._refusals: dict[Gateway, State] = {}
        self._failures: dict[Gateway, State] = {}
        self._shown: Entries = {}
        # The consumer gets this part's summary, or its whole payload if that is no map.
        self._primary: _Part | None = None
        self._merge_is_planned = False
        # The entries of each lost gateway. After a reconnection, every gateway of before counts as lost.
        earlier = self.history.lists.get(self.key.path)
        self._leftovers = earlier() if earlier else []
        self.history.lists[self.key.path] = self._entries_by_gateway

    def refresh(self) -> None:
        if self._parts:
            self._merge()
        else:
            self.try_gateways()

    def try_gateways(self) -> None:
        """Ask for the list at every gateway that is not giving it."""
        refusals, self._refusals, self._failures = self._refusals, {}, {}
        for gateway in () if self.closed else self.gateways():
            if gateway not in self._parts:
                self._parts[gateway] = _Part(self.open(gateway), refused_before=gateway in refusals)
        self._merge()

    def close(self) -> None:
        super().close()
        self.history.lists.pop(self.key.path, None)
        for part in self._parts.values():
            part.source.close()

    def on_lost(self, source: GatewayStream, why: State) -> None:
        part = self._parts.pop(source.gateway)
        if why.stream is StreamState.CLOSED:
            self._refusals[source.gateway] = why
            if part.whole and not self._parts:
                self.history.served.discard(self.key.path)
            # The gateway may have a symbol list later.
            if self._parts and self.stream.request.domain == Domain.SYMBOL_LIST:
                self.retry_later()
        else:
            self._leftovers.append(self._shown_from(part))
            if not (part.whole or part.refused_before):
                self._failures[source.gateway] = suspect(why.text, why.code)
            self.retry_later()
        self._merge()

    def on_message(self, source: GatewayStream, message: Message) -> None:
        part = self._parts[source.gateway]
        state = message.state if isinstance(message, Refresh | Status) else None
        if state is not None and state.closed:
            is_redirect = state.stream is StreamState.REDIRECTED
            source.fail(attrs.evolve(state, stream=StreamState.CLOSED) if is_redirect else state)
            return
        changed = part.image.apply(message)
        if isinstance(message, Refresh):
            # A gateway that has some of a lost gateway's entries is taken to be that one again.
            if message.complete and not part.whole:
                entries = part.image.entries
                self._leftovers = [each for each in self._leftovers if each.keys().isdisjoint(entries)]
            part.whole = message.complete
        if isinstance(message, Update) and changed:
            self._on_update(part, message)
        elif isinstance(message, Refresh | Status) and changed:
            if isinstance(message, Status) and state is not None and state.ok and not part.whole:
                source.refresh()
            part.answered = True
            self._merge(must_refresh=isinstance(message, Refresh) and part is self._primary)

    # The whole list

    def _entries_by_gateway(self) -> list[Entries]:
        return self._leftovers + [self._shown_from(part) for part in self._parts.values()]

    def _shown_from(self, part: _Part) -> Entries:
        return {key: self._shown[key] for key in part.image.entries if key in self._shown}

    def _whole_parts(self) -> list[_Part]:
        """The parts that can supply entries, with those that are Ok first."""
        whole = [each for each in self._parts.values() if each.whole]
        return sorted(whole, key=lambda each: not each.image.state.ok)

    def _merge(self, must_refresh: bool = False) -> None:
        """Give the consumer a refresh if the merged entries have changed, or a status if only the state has."""
        stream, self._merge_is_planned = self.stream, False
        is_first = self.reported is None
        if self.closed or (is_first and not all(each.answered for each in self._parts.values())):
            return
        if not self._parts:
            self._report_no_gateway()
            return
        # A gateway that has not been heard yet may have more entries.
        if is_first and self.undiscovered_for > 0:
            self.timers.set((self, "merge"), self.undiscovered_for, self._merge)
            return
        parts = self._whole_parts()
        state = self._merged_state(parts)
        entries: Entries = {}
        for each in [*self._leftovers, *(part.image.entries for part in reversed(parts))]:
            entries |= each
        must_refresh |= bool(parts) and self._make_primary(parts[0])
        if parts and (must_refresh or entries != self._shown or stream.wants_refresh or stream.is_stale):
            self._shown, self.reported, payload = entries, state, parts[0].image.payload
            self.history.served.add(self.key.path)
            if isinstance(payload, Map):
                added = [MapEntry(MapAction.ADD, *each) for each in entries.items()]
                payload = attrs.evolve(payload, entries=added)
            stream.refresh(parts_of(payload), state)
        else:
            self.report(state)

    def _make_primary(self, part: _Part) -> bool:
        """Return whether that changes what the consumer has, apart from the entries."""
        before, self._primary = self._primary, part
        if before is None or part is before:
            return before is None
        return not isinstance(part.image.payload, Map) or before.image.fields != part.image.fields

    def _report_no_gateway(self) -> None:
        if self._refusals and len(self._refusals) >= len(self.gateways()):
            self.refuse(next(iter(self._refusals.values())))
        else:
            self.report(NO_GATEWAY)

    def _merged_state(self, parts: list[_Part]) -> State:
        """A part that is not Ok does no harm if a part that is Ok has all its entries. Nor do such leftovers."""
        if parts and not isinstance(parts[0].image.payload, Map):
            return parts[0].image.state
        true = [each.image.entries for each in parts if each.image.state.ok]
        for part in self._parts.values():
            entries = part.image.entries
            is_covered = entries and any(entries.keys() <= each.keys() for each in true)
            if not (part.image.state.ok or is_covered or (part.refused_before and not part.answered)):
                return part.image.state
        for gateway in self.gateways():
            if gateway in self._failures:
                return self._failures[gateway]
        uncovered = (
            {key: value for key, value in entries.items() if not any(key in each for each in true)}
            for entries in self._leftovers
        )
        self._leftovers = list(filter(None, uncovered))
        return _GATEWAY_GONE if self._leftovers or not parts else OK

    # One update

    def _on_update(self, part: _Part, update: Update) -> None:
        if isinstance(update.payload, Map):
            update.payload = self._merged_changes(part, update.payload)
            if not update.payload.entries and update.payload.summary is None:
                return
            # The consumer must not take a Suspect gateway's change as true.
            if not part.image.state.ok and self.reported == OK:
                self.report(part.image.state)
        elif part is not self._primary:
            return
        if self.stream.flowing:
            self.stream.forward(update)

    def _merged_changes(self, part: _Part, changes: Map) -> Map:
        """What one gateway's changes, which its part has had, do to the merged list."""
        parts = self._whole_parts()
        # That a Suspect gateway still has an entry is no reason to keep what an Ok gateway has deleted.
        if part.image.state.ok:
            deletes = [each for each in changes if each.action is MapAction.DELETE]
            for other in parts:
                if not other.image.state.ok:
                    other.image.apply(Update(payload=Map(deletes, None, changes.key_type)))
        merged = (self._merge_entry(key, parts) for key in dict.fromkeys(each.key for each in changes))
        entries = [each for each in merged if each is not None]
        # An Ok gateway may now have caught up with a Suspect one. To tell takes a look at every entry, so it waits.
        if self.reported != OK and len(parts) > 1 and not self._merge_is_planned:
            self._merge_is_planned = True
            self.timers.set((self, "merge"), BACK_OFF.first, self._merge)
        summary = changes.summary if part is self._primary else None
        return attrs.evolve(changes, entries=entries, summary=summary)

    def _merge_entry(self, key: MapKey, parts: list[_Part]) -> MapEntry | None:
        """Bring one entry of the merged list up to date, and return the change, if there is one."""
        for entries in self._leftovers:
            entries.pop(key, None)
        for part in parts:
            if key in part.image.entries:
                value = part.image.entries[key]
                if key in self._shown and self._shown[key] == value:
                    return None
                self._shown[key] = value
                return MapEntry(MapAction.ADD, key, value)
        if key not in self._shown:
            return None
        del self._shown[key]
        return MapEntry(MapAction.DELETE, key)
