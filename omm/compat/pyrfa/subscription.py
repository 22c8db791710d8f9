"""One item's messages as pyrfa's dicts.

A dict has no state, so a program takes an IMAGE to be whole and Ok. A refresh is therefore passed on only when
it is complete, in one group with the STATUS that says so if it is not Ok.
"""

from collections import deque
from collections.abc import Callable

from omm.codecs.rwf import WireFields
from omm.compat.pyrfa.spelling import Row, Speller, Texts, key_text
from omm.compat.pyrfa.wire_rows import WireRows
from omm.consumer import Event
from omm.dictionary import Dictionary
from omm.domains.symbol_list import name_of
from omm.model.containers import Map, MapAction
from omm.model.fields import FieldList
from omm.model.messages import Domain, Message, Refresh, Status, Update
from omm.model.state import DataState, State, suspect

_STREAM_STATES = "UnspecifiedStreamState", "Open", "NonStreaming", "ClosedRecoverable", "Closed", "Redirected"
_DATA_STATES = "Unspecified", "Ok", "Suspect"
_CODES = (
    "None",
    "NotFound",
    "Timeout",
    "NotAuthorized",
    "InvalidArgument",
    "UsageError",
    "Preempted",
    "JustInTimeFilteringStarted",
    "TickByTickResumed",
    "FailoverStarted",
    "FailoverCompleted",
    "GapDetected",
)
_ACTIONS = {action: action.name for action in MapAction}
_CLEARED = suspect("The provider has cleared the item")

Group = tuple["Subscription | None", list[Row]]  # dicts that one call returns together


class Subscription:
    """`service` is empty if the request left it to the consumer. `emit` takes each group."""

    __slots__ = (
        "_by_key",
        "_dictionary",
        "_emit",
        "_held",
        "_speller",
        "_texts",
        "_wire",
        "awaited",
        "cancelled",
        "domain",
        "name",
        "service",
    )

    def __init__(
        self, domain: Domain, name: str, service: str, speller: Speller, emit: Callable[[Group], None]
    ) -> None:
        self.domain, self.name, self.service = domain, name, service
        self.awaited = True  # The refresh that was asked for has not all come.
        self.cancelled = False
        self._speller = speller
        self._dictionary: Dictionary | None = None  # that `_wire` is for
        self._wire: WireRows
        self._emit = emit
        self._held: list[Row] | None = None  # the parts of a refresh so far, and the updates between them
        self._texts: Texts = {}
        self._by_key: dict[str, Texts] = {}

    def receive(self, message: Message) -> None:
        if isinstance(message, Update):
            rows = self._rows(message.payload, "UPDATE")
            if self._held is not None:
                self._held += rows
            elif rows:
                self._emit((self, rows))
            return
        self.service = self.service or message.service or ""
        if isinstance(message, Refresh):
            self._refresh(message)
        elif isinstance(message, Status):
            self._status(message)

    def tell(self, state: State) -> None:
        self._emit((self, [self._status_row(state)]))

    def _refresh(self, message: Refresh) -> None:
        if message.clear_cache:
            self._texts, self._by_key, self._held = {}, {}, None
        if self._held is None:
            # A program empties its book at REFRESH, which it must not do for one that only adds to it.
            starts = message.clear_cache or self.domain is Domain.MARKET_PRICE
            self._held = [self._head("REFRESH")] if starts else []
            if not message.complete and not message.state.ok:
                self.tell(message.state)
        self._held += self._rows(message.payload, "IMAGE")
        if message.complete:
            rows, self._held = self._held, None
            if message.state.closed or message.state.data is DataState.SUSPECT:
                rows.append(self._status_row(message.state))
            self._emit((self, rows))
            self.awaited = False

    def _status(self, message: Status) -> None:
        state = message.state
        if message.clear_cache and (state is None or not (state.closed or state.data is DataState.SUSPECT)):
            state = _CLEARED
        if state is None or (state.ok and self._held is not None):  # The last part will say whether it is.
            return
        self.tell(state)
        if state.closed:
            self._held, self.awaited = None, False

    def _rows(self, payload: object, kind: str) -> list[Row]:
        if isinstance(payload, FieldList):
            return [self._row(payload, self._texts, kind)]
        if not isinstance(payload, Map):
            return []
        rows, by_key, is_list = [], self._by_key, self.domain is Domain.SYMBOL_LIST
        for entry in payload:
            key = name_of(entry.key) if is_list and isinstance(entry.key, bytes) else key_text(entry.key)
            texts = by_key.pop(key, None)
            if entry.action is not MapAction.UPDATE or texts is None:
                texts = {}
            row = (
                self._row(entry.value, texts, kind)
                if isinstance(entry.value, FieldList)
                else self._head(kind)
            )
            row["ACTION"], row["KEY"] = _ACTIONS[entry.action], key
            if texts:
                by_key[key] = texts
            rows.append(row)
        return rows

    def _row(self, fields: FieldList, texts: Texts, kind: str) -> Row:
        row = None
        if type(fields) is WireFields:
            if fields._dictionary is not self._dictionary:
                self._wire, self._dictionary = self._speller.wire_rows(fields._dictionary), fields._dictionary
            row = self._wire.row(fields, texts)
        if row is None:
            row = self._speller.row(fields, texts)
        row["RIC"], row["SERVICE"], row["MTYPE"] = self.name, self.service, kind  # A field can be RIC too.
        return row

    def _head(self, kind: str) -> Row:
        return {"RIC": self.name, "SERVICE": self.service, "MTYPE": kind}

    def _status_row(self, state: State) -> Row:
        return self._head("STATUS") | {
            "TEXT": state.text,
            "DATA_STATE": _DATA_STATES[state.data],
            "STREAM_STATE": _STREAM_STATES[state.stream],
            "STATUS_CODE": _CODES[state.code] if state.code < len(_CODES) else "Unknown RespCode",
        }


class Outbox:
    """The groups that wait for the program. `other` gets each event that is no update."""

    __slots__ = ("_other", "ready")

    def __init__(self, other: Callable[[Event], None]) -> None:
        self.ready: deque[Group] = deque()
        self._other = other

    def on_item(self, event: Event) -> None:
        """The event's closure is its subscription."""
        subscription = event.closure
        subscription.receive(event.message)
        if type(event.message) is not Update:
            self._other(event)

    def take(self, enough: int) -> tuple[Row, ...]:
        """Programs catch KeyboardInterrupt around the dispatch and go on, so an interrupt puts the rows back."""
        rows: list[Row] = []
        ready = self.ready
        try:
            while ready and len(rows) < enough:
                subscription, group = ready[0]
                if subscription is None or not subscription.cancelled:
                    rows += group
                del ready[0]
            return tuple(rows)
        except BaseException:
            ready.appendleft((None, rows))
            raise
