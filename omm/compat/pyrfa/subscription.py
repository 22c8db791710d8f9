"""Turns each item's messages into pyrfa's dicts, and queues those for the next `dispatchEventQueue`.

A dict has no state, so a program takes an IMAGE to be whole and Ok. A refresh is therefore passed on only when
it is complete, and in one group with a STATUS if it is not Ok.
"""

import threading
from collections import deque
from collections.abc import Container

from omm.compat.pyrfa.formatting import Row, Texts, format_fields, format_key
from omm.compat.pyrfa.parsing import ItemKey
from omm.consumer import Handle
from omm.domains.symbol_list import name_of
from omm.model import Domain, FieldList, Map, MapAction, MapEntry, Message, Refresh, Status, Update
from omm.primitives import DataState, State, StateCode, suspect

BATCH = 1000  # A dispatch takes no further group once it has this many dicts.
# These are pyrfa's words for the parts of a state, where they differ from omm's.
_WORDS = {
    "Unspecified": "UnspecifiedStreamState",
    "ClosedRecover": "ClosedRecoverable",
    "NoChange": "Unspecified",
    "NotEntitled": "NotAuthorized",
    "JitConflationStarted": "JustInTimeFilteringStarted",
    "RealtimeResumed": "TickByTickResumed",
}
_CLEARED = suspect("The provider has cleared the item")


class EventQueue:
    """Holds dicts in groups, and never splits a group. The groups of a cancelled owner are dropped."""

    def __init__(self) -> None:
        self._groups: deque[tuple[list[Row], Subscription | None]] = deque()
        self._taking = threading.Lock()

    def __len__(self) -> int:
        return len(self._groups)

    def put(self, rows: list[Row], owner: "Subscription | None" = None) -> None:
        self._groups.append((rows, owner))

    def take(self) -> tuple[Row, ...]:
        rows: list[Row] = []
        groups = self._groups
        try:
            with self._taking:
                while groups and len(rows) < BATCH:
                    group, owner = groups[0]
                    if owner is None or not owner.cancelled:
                        rows += group
                    del groups[0]
            return tuple(rows)
        except BaseException:
            # Programs catch KeyboardInterrupt around the dispatch and go on, so the rows must go back.
            groups.appendleft((rows, None))
            raise

    def has_refresh_of(self, owners: Container["Subscription | None"]) -> bool:
        return any(owner in owners and rows[0]["MTYPE"] == "REFRESH" for rows, owner in self._groups.copy())

    def clear(self) -> None:
        with self._taking:
            self._groups.clear()


class Subscription:
    """One request of the program's. `service` is the requested one, or else the one that has answered."""

    def __init__(self, key: ItemKey, queue: EventQueue) -> None:
        self.key = key
        self.service = key.service
        self.handle: Handle
        self.awaits_refresh = True
        self.cancelled = False
        self._queue = queue
        # During a refresh, this has its parts so far and the updates between them.
        self._held: list[Row] | None = None
        self._texts: Texts = {}
        self._entry_texts: dict[str, Texts] = {}

    def receive(self, message: Message) -> None:
        self.service = self.service or message.service or ""
        if isinstance(message, Update):
            rows = self._rows(message.payload, "UPDATE")
            if self._held is not None:
                self._held += rows
            elif rows:
                self._queue.put(rows, self)
        elif isinstance(message, Refresh):
            self._on_refresh(message)
        elif isinstance(message, Status):
            self._on_status(message)

    def _on_refresh(self, refresh: Refresh) -> None:
        if refresh.clear_cache:
            self._texts, self._entry_texts, self._held = {}, {}, None
        if self._held is None:
            # A program empties its book at REFRESH, which it must not do for a refresh that only adds to the book.
            replaces_image = refresh.clear_cache or self.key.domain == Domain.MARKET_PRICE
            self._held = [self._header("REFRESH")] if replaces_image else []
            if not refresh.complete and not refresh.state.ok:
                self._queue.put([self._status_row(refresh.state)], self)
        self._held += self._rows(refresh.payload, "IMAGE")
        if refresh.complete:
            rows, self._held = self._held, None
            if _is_bad(refresh.state):
                rows.append(self._status_row(refresh.state))
            if rows:
                self._queue.put(rows, self)
            self.awaits_refresh = False

    def _on_status(self, status: Status) -> None:
        state = status.state
        if status.clear_cache and (state is None or not _is_bad(state)):
            state = _CLEARED
        # During a refresh, it is the last part that says whether the item is Ok.
        if state is None or (state.ok and self._held is not None):
            return
        self._queue.put([self._status_row(state)], self)
        if state.closed:
            self._held, self.awaits_refresh = None, False

    def _rows(self, payload: object, kind: str) -> list[Row]:
        # The header comes last, because a field can be called RIC too.
        if isinstance(payload, FieldList):
            row = format_fields(payload, self._texts)
            row["RIC"], row["SERVICE"], row["MTYPE"] = self.key.name, self.service, kind
            return [row]
        return [self._entry_row(entry, kind) for entry in payload] if isinstance(payload, Map) else []

    def _entry_row(self, entry: MapEntry, kind: str) -> Row:
        is_symbol = self.key.domain == Domain.SYMBOL_LIST and isinstance(entry.key, bytes)
        key = name_of(entry.key) if is_symbol else format_key(entry.key)
        earlier = self._entry_texts.pop(key, {})
        texts = earlier if entry.action == MapAction.UPDATE else {}
        row = format_fields(entry.value, texts) if isinstance(entry.value, FieldList) else {}
        if texts:
            self._entry_texts[key] = texts
        return row | self._header(kind) | {"ACTION": MapAction(entry.action).name, "KEY": key}

    def _header(self, kind: str) -> Row:
        return {"RIC": self.key.name, "SERVICE": self.service, "MTYPE": kind}

    def _status_row(self, state: State) -> Row:
        code = state.code if 0 <= state.code <= StateCode.GAP_DETECTED else "Unknown RespCode"
        parts = {"DATA_STATE": state.data, "STREAM_STATE": state.stream, "STATUS_CODE": code}
        words: Row = {name: _WORDS.get(str(part), str(part)) for name, part in parts.items()}
        return self._header("STATUS") | {"TEXT": state.text} | words


def _is_bad(state: State) -> bool:
    return state.closed or state.data is DataState.SUSPECT
