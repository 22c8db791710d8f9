"""Reads the entries of a directory message. The active server's directory and a standby's both use this."""

from collections.abc import Callable

import attrs

from omm.domains import Directory, Notice, Service, directory
from omm.model import Domain, ElementList, FilterList, Map, MapAction, MapEntry, Request


def directory_request(stream_id: int) -> Request:
    return Request(domain=Domain.SOURCE, stream_id=stream_id, filter=directory.ALL_FILTERS)


def valid_entries(payload: object) -> tuple[list[MapEntry], bool]:
    """Return the entries that make sense, and whether that is all of the payload."""
    given = list(payload) if isinstance(payload, Map) else []
    entries = [
        each if each.value or each.action == MapAction.DELETE else attrs.evolve(each, value=FilterList())
        for each in given
        if isinstance(each.key, int)
        and each.key in directory.SERVICE_IDS
        and isinstance(each.value, FilterList | None)
    ]
    return entries, len(entries) == len(given) and isinstance(payload, Map | None)


def apply_entry(known: Directory, entry: MapEntry, on_bad_element: Callable[[str], None]) -> Service | None:
    """Return the service that a valid entry has changed or deleted. The caller then publishes the directory."""
    if entry.action == MapAction.DELETE:
        return known.by_id.pop(entry.key, None)
    service = known.by_id.get(entry.key)
    # Only an ADD that has the Info filter can stand for the whole service.
    is_whole = entry.action == MapAction.ADD and any(each.id == directory.INFO for each in entry.value)
    base = Service("", entry.key) if is_whole or service is None else service
    service = known.by_id[entry.key] = directory.changed(base, entry.value, on_bad_element)
    return service


def notices_in(entry: MapEntry) -> list[Notice]:
    """What a valid entry says of its service's items. On a wire, the empty group id is a blank."""
    filters = [] if entry.action == MapAction.DELETE else list(entry.value)
    for at, each in enumerate(filters):
        is_group = each.id == directory.GROUP and isinstance(each.value, ElementList)
        if is_group and each.value.get("Group", b"") is None:
            filters[at] = attrs.evolve(each, value=ElementList({**each.value, "Group": b""}))
    return list(directory.notices(FilterList(filters)))
