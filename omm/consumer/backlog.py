"""Shortens the queue of an application that has fallen behind a live source."""

from collections.abc import Iterable
from typing import Any

import attrs

from omm.consumer.events import Event, Handle
from omm.model.containers import Map, MapAction, MapEntry
from omm.model.fields import FieldList, field_list
from omm.model.messages import Domain, Message, Refresh, Status, Update, UpdateType


def merge(events: Iterable[Event]) -> list[Event]:
    """Fewer events that leave each handle with the same image and state.

    A refresh replaces all before it but the last status, and updates in a row become one.
    """
    runs: dict[Handle, list[list[tuple[int, Event]]]] = {}
    for position, event in enumerate(events):
        message = event.message
        mine = runs.setdefault(event.handle, [])
        if isinstance(message, Refresh) and message.clear_cache:
            mine[:] = [run for run in mine if isinstance(run[0][1].message, Status)][-1:]
        if mine and is_mergeable(message) and is_mergeable(mine[-1][0][1].message):
            mine[-1].append((position, event))
        else:
            mine.append([(position, event)])
    ordered = sorted((run for mine in runs.values() for run in mine), key=lambda run: run[-1][0])
    return [_merged([event for _, event in run]) for run in ordered]


def is_mergeable(message: Message) -> bool:
    return (
        isinstance(message, Update)
        and message.domain >= Domain.MARKET_PRICE
        and isinstance(message.payload, FieldList | Map)
        and not (message.do_not_conflate or message.do_not_cache)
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
