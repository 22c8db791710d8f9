"""The directory as RFA gives it, with each service's name for its key where the wire has its id."""

from collections.abc import Iterable
from typing import Any

import attrs

from omm.domains.directory import Service
from omm.model.containers import ElementList, FilterList, Map, MapAction, MapEntry
from omm.model.primitives import DataType

_INFO = 1  # the filter that has the name


class ServiceNames:
    """For one handle. It remembers each name, since an update or a deletion has only the id."""

    def __init__(self) -> None:
        self._names: dict[Any, str] = {}  # as the handle has been told them
        self._present: dict[Any, str] = {}

    def learn(self, services: Iterable[Service]) -> None:
        """The present services, for a handle whose filter leaves their names out."""
        self._present = {each.id: each.name for each in services}

    def keyed(self, payload: Any) -> Any:
        if not isinstance(payload, Map):
            return payload
        entries = [attrs.evolve(entry, key=self._name(entry)) for entry in payload]
        return attrs.evolve(payload, entries=entries, key_type=DataType.ASCII_STRING)

    def _name(self, entry: MapEntry) -> str:
        before = self._names.pop(entry.key, None)
        if entry.action is MapAction.ADD:
            before = self._present.get(entry.key, before)
        name = _given_name(entry.value) or before or self._present.get(entry.key, str(entry.key))
        if entry.action is not MapAction.DELETE:
            self._names[entry.key] = name
        return name


def _given_name(filters: object) -> str | None:
    for each in filters if isinstance(filters, FilterList) else ():
        if (
            each.id == _INFO
            and isinstance(each.value, ElementList)
            and isinstance(each.value.get("Name"), str)
        ):
            return str(each.value["Name"])
    return None
