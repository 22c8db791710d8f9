"""Shortens the queue of an application that has fallen behind a live source."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import attrs

from omm.consumer.events import Event, Handle
from omm.model.containers import Container, Map, MapAction, MapEntry
from omm.model.fields import FieldList, field_list
from omm.model.messages import Domain, Message, Refresh, Status, Update, UpdateType
from omm.model.rmtes import Rmtes

_OF_THE_IMAGE = Refresh, Update, Status
_FEW = 16


def merge(events: Iterable[Event]) -> list[Event]:
    """Fewer events that leave each handle with the same image and state.

    A refresh replaces all before it but the last status, and updates in a row become one.
    """
    runs: dict[Handle, list[list[tuple[int, Event]]]] = {}
    for position, event in enumerate(events):
        message = event.message
        mine = runs.setdefault(event.handle, [])
        if isinstance(message, Refresh) and message.clear_cache and not message.do_not_cache:
            status = [run for run in mine if isinstance(run[0][1].message, Status)][-1:]
            mine[:] = [run for run in mine if not isinstance(run[0][1].message, _OF_THE_IMAGE)] + status
        if mine and message.domain >= Domain.MARKET_PRICE and _can_join(mine[-1][0][1].message, message):
            mine[-1].append((position, event))
        else:
            mine.append([(position, event)])
    ordered = sorted((run for mine in runs.values() for run in mine), key=lambda run: run[-1][0])
    return [_merged([event for _, event in run]) for run in ordered]


def behind(events: Collection[Event], any_update: bool, limit: int) -> dict[Handle, None]:
    """The handles that should lose their updates and get a refresh.

    That is each with an update, or unless `any_update`, with several unmerged ones in a queue that is too long.
    """
    counts = Counter(event.handle for event in events if isinstance(event.message, Update))
    return {
        handle: None
        for handle, count in counts.items()
        if handle._open
        and handle._stream is not None
        and (any_update or (len(events) > limit and count > _FEW))
    }


def is_superseded(event: Event, restarted: Collection[Handle]) -> bool:
    return event.handle in restarted and isinstance(event.message, _OF_THE_IMAGE)


def without_paused(events: Collection[Event]) -> list[Event]:
    """Leaves out the updates of paused handles, but for those that lie between the parts of a refresh."""
    in_parts = {
        event.handle
        for event in events
        if isinstance(event.message, Refresh) and not event.message.clear_cache
    }

    def is_paused(handle: Handle) -> bool:
        listening = handle._stream is not None and handle in handle._stream.listeners
        return (
            handle._paused
            and handle._request.domain != Domain.SOURCE
            and not (handle in in_parts or listening)
        )

    return [event for event in events if not (isinstance(event.message, Update) and is_paused(event.handle))]


def _can_join(first: Message, second: Message) -> bool:
    return type(first.payload) is type(second.payload) and _is_mergeable(second) and _is_mergeable(first)


def _is_mergeable(message: Message) -> bool:
    if not isinstance(message, Update) or message.do_not_conflate or message.do_not_cache:
        return False
    payload = message.payload
    if isinstance(payload, Map):
        return all(
            each is None or _is_flat(each) for each in (payload.summary, *(entry.value for entry in payload))
        )
    return _is_flat(payload)


def _is_flat(fields: object) -> bool:
    """Whether each value replaces the one before it, as a nested container or a partial text does not."""
    return isinstance(fields, FieldList) and not any(
        isinstance(value, Container) or (isinstance(value, Rmtes) and value.partial)
        for value in fields._values.values()
    )


def _merged(events: list[Event]) -> Event:
    last = events[-1]
    if len(events) == 1:
        return last
    updates: list[Any] = [event.message for event in events]
    payloads = [update.payload for update in updates]
    types = {update.update_type for update in updates}
    update = attrs.evolve(
        updates[-1],
        payload=_merged_maps(payloads) if isinstance(payloads[0], Map) else _merged_fields(payloads),
        update_type=types.pop() if len(types) == 1 else UpdateType.MULTIPLE,
        conflation_count=sum(update.conflation_count or 1 for update in updates),
    )
    return Event(last.handle, last.closure, update)


def _merged_fields(lists: list[FieldList | None]) -> FieldList | None:
    present = [fields for fields in lists if fields is not None]
    values = {fid: value for fields in present for fid, value in fields._values.items()}
    return field_list(values, present[-1]._dictionary) if present else None


def _merged_maps(maps: list[Map]) -> Map:
    deleted: dict[Any, MapEntry] = {}  # keys that the application has, and must lose
    changed: dict[Any, MapEntry] = {}
    for each in maps:
        for entry in each:
            earlier = changed.pop(entry.key, None)
            if entry.action == MapAction.DELETE:
                if earlier is None or earlier.action == MapAction.UPDATE:
                    deleted[entry.key] = entry
            elif entry.action == MapAction.UPDATE and earlier is not None:
                value = _merged_fields([earlier.value, entry.value])
                changed[entry.key] = MapEntry(earlier.action, entry.key, value)
            else:
                changed[entry.key] = entry
    summary = _merged_fields([each.summary for each in maps])
    return Map([*deleted.values(), *changed.values()], summary, maps[-1].key_type)
