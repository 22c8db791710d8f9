"""Conflation: fewer events for an application that has fallen behind a live source."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache

import attrs

from omm.consumer.watchlist import Event, Stream, Subscription
from omm.dictionary import Dictionary
from omm.domains.market_price import has_true_trades
from omm.model import (
    Container,
    Domain,
    FieldList,
    Generic,
    Map,
    MapAction,
    MapEntry,
    MapKey,
    Message,
    Refresh,
    Status,
    Update,
    UpdateType,
    ripples,
)
from omm.primitives import DataState, Rmtes

# A refresh replaces a merged update that deletes more rows than this, and more than the queue's limit.
MANY_ROWS = 10_000
_FEW_EVENTS = 16  # A subscription with no more than this to read is never restarted to make room.
_OF_THE_IMAGE = Refresh, Update, Status
StreamOf = Callable[[Subscription], Stream | None]
_Run = list[tuple[int, Event]]  # These events of one handle, with their places in the queue, become one.
# Many providers give a trade no update type, and the Matching feed has its trades in a book's summary.
# So fields are known by name: of trades, of irregular and corrected trades, of halts and phases, and of news.
_OF_AN_EVENT = re.compile(
    r"TRD(PRC|VOL|TIM)|TRADE_ID|SALTIM|PRIMACT_|ACT_TP_|VALUE_TS1$|BLK(PRC|VOL)|ODD_(PRC|TRDVOL)"
    r"|IRG|CAN_|CTRDTIM|INS(PRC|VOL|TIM|_TRDID)"
    r"|TRD_STATUS|MKT_STATUS|INST_PHASE|HALT_"
    r"|NEWS|BCAST_TEXT|FRAGMENT"
)
_OF_STATE = frozenset(range(Domain.MARKET_PRICE, Domain.SYMBOL_LIST + 1))
_OF_STATE |= {Domain.YIELD_CURVE, Domain.REFERENCE_DATA}


def merge(events: Iterable[Event], exact: bool, stream_of: StreamOf) -> list[Event]:
    """Fewer events that leave each handle with the same image and state, and with every trade.

    A refresh replaces the changes of state before it, and such changes in a row become one. `exact` is the
    provider's word that it never adds a map's key that the consumer has.
    """
    runs: dict[Subscription, list[_Run]] = {}
    for position, event in enumerate(events):
        message = event.message
        own = runs.setdefault(event.handle.subscription, [])
        if isinstance(message, Refresh) and message.clear_cache and not message.do_not_cache:
            _supersede(own)
        if own and message.domain >= Domain.MARKET_PRICE and _can_join(own[-1][0][1].message, message):
            own[-1].append((position, event))
        else:
            own.append([(position, event)])
    pieces = [
        piece for each, own in runs.items() for run in own for piece in _cut_for_ripples(run, stream_of(each))
    ]
    return [_merged([event for _, event in run], exact) for run in sorted(pieces, key=lambda run: run[-1][0])]


def _supersede(runs: list[_Run]) -> None:
    """Take from the end all that a new image stands for. The latest doubt stays, since trades may be missing there."""
    doubt = None
    while runs and isinstance(message := runs[-1][0][1].message, _OF_THE_IMAGE) and not is_event(message):
        position, event = runs.pop()[0]
        state = None if isinstance(message, Update) else message.state
        if doubt is None and state and state.data is DataState.SUSPECT and not has_true_trades(state):
            if isinstance(message, Refresh):
                message = Status(message.name, domain=message.domain, service=message.service, state=state)
            doubt = position, Event(event.handle, event.closure, message)
    if doubt is not None:
        runs.append([doubt])


def _cut_for_ripples(run: _Run, stream: Stream | None) -> Iterator[_Run]:
    """Keep a field's last values in updates of their own, as many as the provider's image has room for."""
    first, end = run[0][1], len(run)
    if end > 1 and stream and stream.ripples and ripples(first.message):
        room = {fid: depth + 1 for fid, depth in stream.ripples.items()}
        held: set[int] = set()  # The piece that ends at `end` has these fields.
        for at in reversed(range(end)):
            fids = room.keys() & run[at][1].message.fields.values_by_id.keys()
            if any(room[fid] > 0 for fid in fids & held):
                yield run[at + 1 : end]
                end, held = at + 1, set()
            for fid in fids - held:
                room[fid] -= 1
            held |= fids
    yield run[:end]


def behind(
    events: Collection[Event], any_update: bool, limit: int, stream_of: StreamOf
) -> dict[Subscription, None]:
    """The subscriptions that should lose their updates and get a refresh.

    With `any_update`, that is each with an update. Otherwise it is those with the most to read, and only as many
    as bring the queue within its limit.
    """
    counts: Counter[Subscription] = Counter()
    late: dict[Subscription, None] = {}
    for event in events:
        subscription, message = event.handle.subscription, event.message
        is_whole_refresh = isinstance(message, Refresh) and message.complete
        counts[subscription] += is_whole_refresh or isinstance(message, Update | Status | Generic)
        if isinstance(message, Update) and stream_of(subscription) is not None:
            is_huge = message.conflation_count and _deletions(message.payload) > max(limit, MANY_ROWS)
            if any_update or is_huge:
                late[subscription] = None
    left = len(events)
    for subscription, count in counts.most_common():
        if left <= limit or count <= _FEW_EVENTS:
            break
        late[subscription] = None
        left -= count
    return {
        each: None
        for each in late
        if each.open and (stream_of(each) is not None or each.request.domain in (Domain.LOGIN, Domain.SOURCE))
    }


def _deletions(payload: object) -> int:
    return sum(entry.action == MapAction.DELETE for entry in payload) if isinstance(payload, Map) else 0


def without_paused(events: Collection[Event], stream_of: StreamOf) -> list[Event]:
    """Leave out a paused handle's updates, unless a status or a later part of a refresh may vouch for them."""
    vouched = {
        event.handle
        for event in events
        if isinstance(event.message, Status)
        or (isinstance(event.message, Refresh) and not event.message.clear_cache)
    }

    def is_unwanted(event: Event) -> bool:
        subscription = event.handle.subscription
        if not (subscription.paused and isinstance(event.message, Update)) or event.handle in vouched:
            return False
        stream = stream_of(subscription)
        is_listening = stream is not None and subscription in stream.listeners
        return subscription.request.domain != Domain.SOURCE and not is_listening

    return [event for event in events if not is_unwanted(event)]


def _can_join(first: Message, second: Message) -> bool:
    same_kind = isinstance(first.payload, Map) == isinstance(second.payload, Map)
    return same_kind and ripples(first) == ripples(second) and _is_mergeable(second) and _is_mergeable(first)


def _is_mergeable(message: Message) -> bool:
    if not isinstance(message, Update) or message.permission_data is not None or is_event(message):
        return False
    payload = message.payload
    if isinstance(payload, Map):
        return all(entry.permission_data is None for entry in payload) and all(
            each is None or _is_flat(each) for each in (payload.summary, *(entry.value for entry in payload))
        )
    return _is_flat(payload)


def _is_flat(fields: object) -> bool:
    """Whether each value replaces the one before it, as a nested container or a partial text does not."""
    return isinstance(fields, FieldList) and not any(
        isinstance(value, Container) or (isinstance(value, Rmtes) and value.partial)
        for value in fields.values_by_id.values()
    )


def _merged(events: list[Event], exact: bool) -> Event:
    last = events[-1]
    if len(events) == 1:
        return last
    updates = [event.message for event in events if isinstance(event.message, Update)]
    payloads = [update.payload for update in updates]
    types = {update.update_type for update in updates}
    update = attrs.evolve(
        updates[-1],
        payload=_merged_maps(payloads, exact) if isinstance(payloads[0], Map) else _merged_fields(payloads),
        update_type=updates[-1].update_type if len(types) == 1 else UpdateType.MULTIPLE,
        do_not_ripple=updates[-1].do_not_ripple or (len(types) > 1 and not ripples(updates[-1])),
        conflation_count=sum(update.conflation_count or 1 for update in updates),
    )
    return Event(last.handle, last.closure, update)


def _merged_fields(lists: list[FieldList | None]) -> FieldList | None:
    present = [fields for fields in lists if fields is not None]
    values = {fid: value for fields in present for fid, value in fields.values_by_id.items()}
    return FieldList.from_ids(values, present[-1].dictionary) if present else None


def _merged_maps(maps: list[Map], exact: bool) -> Map:
    deleted: dict[MapKey, MapEntry] = {}  # The application has these keys, and must lose them.
    changed: dict[MapKey, MapEntry] = {}
    for each in maps:
        for entry in each:
            earlier = changed.get(entry.key)  # An entry keeps its place, which can be an order's rank.
            if entry.action == MapAction.DELETE:
                changed.pop(entry.key, None)
                if not exact or earlier is None or earlier.action == MapAction.UPDATE:
                    deleted[entry.key] = entry
            elif entry.action == MapAction.UPDATE and earlier is not None:
                value = _merged_fields([earlier.value, entry.value])
                changed[entry.key] = MapEntry(earlier.action, entry.key, value)
            else:
                changed[entry.key] = entry
    summary = _merged_fields([each.summary for each in maps])
    keyed = next((each for each in maps if each.entries), maps[-1])
    return Map([*deleted.values(), *changed.values()], summary, keyed.key_type, None, keyed.key_field_id)


def is_event(message: Message) -> bool:
    """Whether the message is an update that no later message makes good."""
    if not isinstance(message, Update):
        return False
    if message.do_not_conflate or message.do_not_cache:
        return True
    kind = message.update_type
    untyped = kind == UpdateType.UNSPECIFIED or (kind == UpdateType.MULTIPLE and message.conflation_count)
    if kind != UpdateType.QUOTE and not (untyped and message.domain in _OF_STATE):
        return True
    payload = message.payload
    parts = (payload.summary, *(entry.value for entry in payload)) if isinstance(payload, Map) else (payload,)
    return any(isinstance(part, FieldList) and _has_event_field(part) for part in parts)


def _has_event_field(fields: FieldList) -> bool:
    """A blank reports nothing. A field from JSON that the dictionary lacks has its name in place of an id."""
    ids = _event_fields(fields.dictionary)
    return any(
        value is not None and (_OF_AN_EVENT.match(key) if isinstance(key, str) else key in ids)
        for key, value in fields.values_by_id.items()
    )


@lru_cache(maxsize=8)
def _event_fields(dictionary: Dictionary) -> frozenset[int]:
    """The standard ids count too, since a dictionary may lack a field that its provider sends."""
    return frozenset(
        field.fid for field in (*Dictionary.builtin(), *dictionary) if _OF_AN_EVENT.match(field.acronym)
    )
