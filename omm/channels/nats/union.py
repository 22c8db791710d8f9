"""Serves a list from all its gateways at once, since each may know other instruments of the service."""

from typing import Any

import attrs

from omm.channels.nats.following import NO_GATEWAY, RETRY, Following, Scope
from omm.channels.nats.roster import Gateway
from omm.channels.nats.subjects import ItemKey
from omm.channels.nats.tap import Tap
from omm.domains.images import Image
from omm.model.containers import Map, MapAction, MapEntry
from omm.model.messages import Domain, Message, Refresh, Status, Update
from omm.model.state import OK, State, StreamState, suspect
from omm.provider import Stream, parts_of

_ORPHANED = suspect("A gateway that had some of the entries is gone")
_ABSENT = object()


@attrs.define(eq=False)
class _Part:
    """One gateway's list."""

    tap: Tap
    refused_before: bool  # Then its silence casts no doubt.
    image: Image = attrs.Factory(Image)
    answered: bool = False
    whole: bool = False  # It has had a whole refresh, and no other is under way.


class Union(Following):
    """An entry comes from the first gateway that has it. Those of a lost gateway stay, and make the list Suspect."""

    def __init__(self, stream: Stream, key: ItemKey, scope: Scope) -> None:
        super().__init__(stream, key, scope)
        self._parts: dict[Gateway, _Part] = {}
        self._refusals: dict[Gateway, State] = {}
        self._unheard: dict[
            Gateway, State
        ] = {}  # why each failed to give its entries, until it is asked again
        self._shown: dict[Any, Any] = {}
        self._lead: _Part | None = None  # whose summary is shown, or whose payload if that is no map
        earlier = scope.lists.get(key.path)
        self._orphans = earlier() if earlier else []  # the entries of each lost gateway
        scope.lists[key.path] = self._holdings
        self._closed = self._due = False

    def _holdings(self) -> list[dict[Any, Any]]:
        return self._orphans + [self._shown_of(part) for part in self._parts.values()]

    def _shown_of(self, part: _Part) -> dict[Any, Any]:
        return {key: self._shown[key] for key in part.image.entries if key in self._shown}

    def refresh(self) -> None:
        self._settle() if self._parts else self.review()

    def review(self) -> None:
        refusals, self._refusals, self._unheard = self._refusals, {}, {}
        for gateway in () if self._closed else self._ranked():
            if gateway not in self._parts:
                tap = Tap(self._scope.exchange, gateway, self._key, self._on_message, self._on_lost)
                self._parts[gateway] = _Part(tap, gateway in refusals)
        self._settle()

    def close(self) -> None:
        super().close()
        self._closed = True
        self._scope.lists.pop(self._key.path, None)
        for part in self._parts.values():
            part.tap.close()

    def _on_lost(self, tap: Tap, why: State) -> None:
        part = self._parts.pop(tap.gateway)
        if why.stream is StreamState.CLOSED:
            self._refusals[tap.gateway] = why
            if part.whole and not self._parts:
                self._scope.served.discard(self._key.path)
            # It may have the list later.
            if self._parts and self._stream.request.domain == Domain.SYMBOL_LIST:
                self._retry_later()
        else:
            self._orphans.append(self._shown_of(part))
            if not (part.whole or part.refused_before):
                self._unheard[tap.gateway] = suspect(why.text, why.code)
            self._retry_later()
        self._settle()

    def _on_message(self, tap: Tap, message: Message) -> None:
        part, state = self._parts[tap.gateway], getattr(message, "state", None)
        if state is not None and state.closed:
            tap.fail(
                state
                if state.stream is not StreamState.REDIRECTED
                else attrs.evolve(state, stream=StreamState.CLOSED)
            )
            return
        changed = part.image.apply(message)
        if isinstance(message, Refresh):
            # A gateway that has some of a lost one's is that one again.
            if message.complete and not part.whole:
                self._orphans = [rows for rows in self._orphans if rows.keys().isdisjoint(part.image.entries)]
            part.whole = message.complete
        if isinstance(message, Update) and changed:
            self._update(part, message)
        elif isinstance(message, Refresh | Status) and changed:
            if isinstance(message, Status) and state is not None and state.ok and not part.whole:
                tap.ask()
            part.answered = True
            self._settle(isinstance(message, Refresh) and part is self._lead)

    def _in_order(self) -> list[_Part]:
        return sorted(
            (each for each in self._parts.values() if each.whole), key=lambda each: not each.image.state.ok
        )

    def _state(self, parts: list[_Part]) -> State:
        """A list that is not Ok does no harm if one that is has all its entries."""
        if parts and not isinstance(parts[0].image.payload, Map):
            return parts[0].image.state
        true = [each.image.entries for each in parts if each.image.state.ok]
        for part in self._parts.values():
            entries = part.image.entries
            covered = entries and any(entries.keys() <= each.keys() for each in true)
            if not (part.image.state.ok or covered or (part.refused_before and not part.answered)):
                return part.image.state
        for gateway in self._unheard.keys() & self._scope.gateways():
            return self._unheard[gateway]
        left = (
            {key: rows[key] for key in rows if not any(key in each for each in true)}
            for rows in self._orphans
        )
        self._orphans = list(filter(None, left))
        return _ORPHANED if self._orphans or not parts else OK

    def _settle(self, anew: bool = False) -> None:
        stream, parts, self._due = self._stream, self._in_order(), False
        if self._closed or (self._told is None and not all(each.answered for each in self._parts.values())):
            return
        if not self._parts:
            refused = self._refusals and len(self._refusals) >= len(self._scope.gateways())
            self._refuse(next(iter(self._refusals.values()))) if refused else self._doubt(NO_GATEWAY)
            return
        if self._told is None and (wait := self._scope.settled_at - self._timers.now) > 0:
            # A gateway that has not been heard yet may have more entries.
            self._timers.set((self, "settle"), wait, self._settle)
            return
        state = self._state(parts)
        rows = {key: row for each in self._orphans for key, row in each.items()}
        if parts and parts[0] is not self._lead:
            before, self._lead = self._lead, parts[0]
            head = self._lead.image.payload
            anew |= (
                before is None or not isinstance(head, Map) or before.image.fields != self._lead.image.fields
            )
        for part in reversed(parts):
            rows |= part.image.entries
        if parts and (anew or rows != self._shown or stream.wants_refresh or stream.is_stale):
            self._shown, self._told, first = rows, state, parts[0].image.payload
            self._scope.served.add(self._key.path)
            if isinstance(first, Map):
                first = attrs.evolve(first, entries=[MapEntry(MapAction.ADD, *each) for each in rows.items()])
            stream.refresh(parts_of(first), state)
        elif state != self._told:
            self._told = state
            stream.status(state)

    def _update(self, part: _Part, update: Update) -> None:
        parts, changes = self._in_order(), update.payload
        if not isinstance(changes, Map) and part is not self._lead:
            return
        if isinstance(changes, Map):
            deletes = Map(
                [each for each in changes if each.action is MapAction.DELETE], None, changes.key_type
            )
            for other in parts if part.image.state.ok else ():
                if not other.image.state.ok:  # What it still has is no reason to keep an entry.
                    other.image.apply(Update(payload=deletes))
            summary = changes.summary if part is self._lead else None
            entries = []
            for key in dict.fromkeys(each.key for each in changes):
                for rows in self._orphans:
                    rows.pop(key, None)
                row = next((each.image.entries[key] for each in parts if key in each.image.entries), _ABSENT)
                before = self._shown.get(key, _ABSENT)
                if row is _ABSENT and before is not _ABSENT:
                    entries.append(MapEntry(MapAction.DELETE, key))
                    del self._shown[key]
                elif row is not _ABSENT and (before is _ABSENT or row != before):
                    entries.append(MapEntry(MapAction.ADD, key, row))
                    self._shown[key] = row
            if self._told != OK and len(parts) > 1:
                self._settle_soon()
            if not entries and summary is None:
                return
            update.payload = attrs.evolve(changes, entries=entries, summary=summary)
            if not part.image.state.ok and self._told == OK:  # The list must not take this as true.
                self._told = part.image.state
                self._stream.status(self._told)
        if self._stream.flowing:
            self._stream.forward(update)

    def _settle_soon(self) -> None:
        """An Ok gateway may have caught up with one that is not. It takes a look at every entry, so not each time."""
        if not self._due:
            self._due = True
            self._timers.set((self, "settle"), RETRY, self._settle)
