"""The Source Directory domain (RDM guide, chapter 4)."""

from collections.abc import Iterable
from typing import Any

import attrs

from omm.model.containers import (
    Array,
    ElementList,
    FilterAction,
    FilterEntry,
    FilterList,
    Map,
    MapAction,
    MapEntry,
)
from omm.model.messages import Message, Refresh, to_domain
from omm.model.primitives import DataType, Qos

INFO, STATE = 1, 2  # The ids of filter entries. Id N is bit N-1 of a request's filter.
ALL_FILTERS = 0x7F


@attrs.frozen
class Service:
    """What the source directory says of one service."""

    name: str
    id: int
    up: bool = True
    accepting_requests: bool = True
    capabilities: tuple[int, ...] = ()
    vendor: str = ""
    item_list: str | None = None
    dictionaries_provided: tuple[str, ...] = ()
    dictionaries_used: tuple[str, ...] = ()
    qos: tuple[Qos, ...] = (Qos(),)


def payload(services: Iterable[Service], filters: int, action: MapAction = MapAction.ADD) -> Map:
    entries = [MapEntry(action, service.id, _filter_list(service, filters)) for service in services]
    return Map(entries, key_type=DataType.UINT)


def _filter_list(service: Service, filters: int) -> FilterList:
    info = {
        "Name": service.name,
        "Vendor": service.vendor,
        "IsSource": 1,
        "Capabilities": Array(map(int, service.capabilities), DataType.UINT, 1),
        "DictionariesProvided": Array(service.dictionaries_provided, DataType.ASCII_STRING),
        "DictionariesUsed": Array(service.dictionaries_used, DataType.ASCII_STRING),
        "QoS": Array(service.qos, DataType.QOS),
    }
    if service.item_list is not None:
        info["ItemList"] = service.item_list
    state = {"ServiceState": int(service.up), "AcceptingRequests": int(service.accepting_requests)}
    parts: dict[int, dict[str, Any]] = {INFO: info, STATE: state}
    wanted = [number for number in parts if filters >> (number - 1) & 1]
    return FilterList(
        [FilterEntry(FilterAction.SET, number, ElementList(parts[number])) for number in wanted]
    )


_ELEMENTS: dict[str, tuple[str, Any]] = {
    "Name": ("name", str),
    "Vendor": ("vendor", str),
    "Capabilities": ("capabilities", lambda domains: tuple(map(to_domain, domains))),
    "DictionariesProvided": ("dictionaries_provided", tuple),
    "DictionariesUsed": ("dictionaries_used", tuple),
    "QoS": ("qos", tuple),
    "ItemList": ("item_list", str),
    "ServiceState": ("up", bool),
    "AcceptingRequests": ("accepting_requests", bool),
}


class Directory:
    """The services that a directory stream has told of so far."""

    def __init__(self) -> None:
        self.services: dict[str, Service] = {}
        self._by_id: dict[int, Service] = {}

    def apply(self, message: Message) -> None:
        if isinstance(message, Refresh) and message.clear_cache:
            self._by_id.clear()
        for entry in message.payload or ():
            if entry.action is MapAction.DELETE:
                self._by_id.pop(entry.key, None)
                continue
            changes = {
                _ELEMENTS[name][0]: _ELEMENTS[name][1](value)
                for part in entry.value
                if part.id in (INFO, STATE)
                for name, value in (part.value or {}).items()
                if name in _ELEMENTS and value is not None
            }
            self._by_id[entry.key] = attrs.evolve(
                self._by_id.get(entry.key, Service("", entry.key)), **changes
            )
        self.services = {service.name: service for service in self._by_id.values() if service.name}

    def offering(self, domain: int) -> list[Service]:
        return [service for service in self.services.values() if domain in service.capabilities]
