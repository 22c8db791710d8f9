"""The Source Directory domain (RDM guide, chapter 4): services, and their form in messages."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from omm.domains.qos import best_match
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
from omm.model.messages import Domain, Generic, to_domain
from omm.model.names import Named
from omm.model.primitives import DataType, Qos, Rate, Timeliness
from omm.model.state import State, StreamState

INFO, STATE, GROUP, LOAD, DATA, LINK, MULTICAST = range(1, 8)  # Filter id N is bit N-1 of a request's filter.
ALL_FILTERS = 0x7F
SERVICE_IDS = range(65536)
CONSUMER_STATUS = "ConsumerStatus"
NO_GROUP = b"\0\0"  # Table 51 requires a group, and this is what the vendor's providers send for none.


class MirroringMode(Named):
    ACTIVE_NO_STANDBY = 0
    ACTIVE_WITH_STANDBY = 1
    STANDBY = 2


class Link(NamedTuple):
    """One upstream source of a service (Table 28)."""

    up: bool = True
    type: int = 1
    code: int = 0
    text: str = ""


def _domains(domains: Iterable[int | str]) -> tuple[int, ...]:
    return tuple(map(to_domain, domains))


@attrs.frozen
class Service:
    """What the source directory says of one service."""

    name: str
    id: int
    up: bool = True
    accepting_requests: bool = True
    capabilities: tuple[int, ...] = attrs.field(default=(), converter=_domains)
    vendor: str = ""
    item_list: str | None = None
    dictionaries_provided: tuple[str, ...] = ()
    dictionaries_used: tuple[str, ...] = ()
    qos: tuple[Qos, ...] = (Qos(),)
    is_source: bool = False
    supports_qos_range: bool = False
    out_of_band_snapshots: bool = True
    accepting_consumer_status: bool = True
    open_limit: int | None = None
    open_window: int | None = None
    load_factor: int | None = None
    links: Mapping[str, Link] = attrs.field(factory=dict, hash=False)
    multicast: ElementList | None = attrs.field(default=None, hash=False)


def takes_requests(service: Service) -> bool:
    """Table 33 and Table 26. A service that is down may still take a request, and hold it."""
    return service.accepting_requests and service.open_window != 0


class Notice(NamedTuple):
    """The transient part of a directory message, for a service's open items (section 4.4.3)."""

    state: State | None = None
    group: bytes | None = None  # None for the whole service
    merged_to: bytes | None = None
    data: Any = None


def _array_of(item_type: DataType, length: int = 0) -> Callable[[Iterable[Any]], Array]:
    return lambda items: Array(items, item_type, length)


def _count(value: object) -> int:
    if not isinstance(value, int) or value < 0:
        raise TypeError
    return int(value)


def _flag(value: object) -> bool:
    return bool(_count(value))


def _text(value: object) -> str:
    if not isinstance(value, str | bytes):
        raise TypeError
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _items(array: object) -> list[Any]:
    """Those that are not blank."""
    if not isinstance(array, Array):
        raise TypeError
    return [each for each in array if each is not None]


def _texts(array: object) -> tuple[str, ...]:
    return tuple(map(_text, _items(array)))


def _capabilities(array: object) -> tuple[int, ...]:
    return _domains(each for each in map(_count, _items(array)) if 0 < each < 256)


def _qualities(array: object) -> tuple[Qos, ...]:
    """Table 23: what is not specified is real time, tick by tick."""
    return tuple(
        attrs.evolve(
            each, timeliness=each.timeliness or Timeliness.REALTIME, rate=each.rate or Rate.TICK_BY_TICK
        )
        for each in _items(array)
        if isinstance(each, Qos)
    ) or (Qos(),)


_NAMES = _array_of(DataType.ASCII_STRING)
# For each element of a filter: the attribute of `Service`, how to read it, and how to write it.
_ELEMENTS: dict[int, dict[str, tuple[str, Callable[[Any], Any], Callable[[Any], Any]]]] = {
    INFO: {
        "Name": ("name", _text, str),
        "Vendor": ("vendor", _text, str),
        "IsSource": ("is_source", _flag, int),
        "Capabilities": (
            "capabilities",
            _capabilities,
            lambda domains: Array(map(int, domains), DataType.UINT, 1),
        ),
        "DictionariesProvided": ("dictionaries_provided", _texts, _NAMES),
        "DictionariesUsed": ("dictionaries_used", _texts, _NAMES),
        "QoS": ("qos", _qualities, _array_of(DataType.QOS)),
        "SupportsQoSRange": ("supports_qos_range", _flag, int),
        "ItemList": ("item_list", _text, str),
        "SupportsOutOfBandSnapshots": ("out_of_band_snapshots", _flag, int),
        "AcceptingConsumerStatus": ("accepting_consumer_status", _flag, int),
    },
    STATE: {"ServiceState": ("up", _flag, int), "AcceptingRequests": ("accepting_requests", _flag, int)},
    LOAD: {
        "OpenLimit": ("open_limit", _count, _count),
        "OpenWindow": ("open_window", _count, _count),
        "LoadFactor": ("load_factor", _count, _count),
    },
}
_REQUIRED = "name", "capabilities", "up"  # These have no default to go back to.
_LINK_ELEMENTS = {"LinkState": bool, "Type": int, "LinkCode": int, "Text": str}  # in the order of `Link`


def selects(filters: int | None, filter_id: int) -> bool:
    return filters is None or (filter_id > 0 and bool(filters >> (filter_id - 1) & 1))


def entries(service: Service) -> dict[int, Any]:
    """The value of each lasting filter that the service has."""
    parts: dict[int, Any] = {}
    for filter_id, elements in _ELEMENTS.items():
        values = {
            name: write(value)
            for name, (attribute, _, write) in elements.items()
            if (value := getattr(service, attribute)) is not None
        }
        if values:
            parts[filter_id] = ElementList(values)
    if service.links:
        rows = [MapEntry(MapAction.ADD, name, _link_row(link)) for name, link in service.links.items()]
        parts[LINK] = Map(rows, None, DataType.ASCII_STRING)
    if service.multicast is not None:
        parts[MULTICAST] = service.multicast
    return parts


def _link_row(link: Link) -> ElementList:
    return ElementList(dict(zip(_LINK_ELEMENTS, (int(link.up), *link[1:]), strict=True)))


def service_entry(
    action: MapAction, service_id: int, parts: Mapping[int, Any], filters: int | None
) -> MapEntry:
    chosen = [
        FilterEntry(FilterAction.SET, filter_id, value)
        for filter_id, value in sorted(parts.items())
        if selects(filters, filter_id)
    ]
    return MapEntry(action, service_id, FilterList(chosen))


def payload(services: Iterable[Service], filters: int | None) -> Map:
    rows = [service_entry(MapAction.ADD, each.id, entries(each), filters) for each in services]
    return Map(rows, key_type=DataType.UINT)


def changed(service: Service, filters: FilterList, on_bad: Callable[[str], object]) -> Service:
    """`service` after these filter entries. An element that makes no sense is left out, and named to `on_bad`."""
    blank = Service("", 0)
    for entry in filters:
        value, keep = (
            None if entry.action == FilterAction.CLEAR else entry.value,
            entry.action == FilterAction.UPDATE,
        )
        changes: dict[str, Any] = {}
        for name, (attribute, read, _) in _ELEMENTS.get(entry.id, {}).items():
            if isinstance(value, ElementList) and value.get(name) is not None:
                try:
                    changes[attribute] = read(value[name])
                except TypeError:
                    on_bad(name)
            elif not keep and attribute not in _REQUIRED:
                changes[attribute] = getattr(blank, attribute)
        if entry.id == LINK:
            changes["links"] = _links(dict(service.links) if keep else {}, value)
        elif entry.id == MULTICAST:
            known = dict(service.multicast or {}) if keep else {}
            known |= value if isinstance(value, ElementList) else {}
            changes["multicast"] = ElementList(known) if known else None
        service = attrs.evolve(service, **changes)
    return service


def _links(links: dict[str, Link], change: object) -> dict[str, Link]:
    for entry in change if isinstance(change, Map) else ():
        before = links.pop(str(entry.key), Link())
        if entry.action != MapAction.DELETE:
            said = entry.value if isinstance(entry.value, ElementList) else ElementList()
            values: list[Any] = [
                kind(said[name]) if isinstance(said.get(name), str if kind is str else int) else old
                for (name, kind), old in zip(
                    _LINK_ELEMENTS.items(),
                    before if entry.action == MapAction.UPDATE else Link(),
                    strict=True,
                )
            ]
            links[str(entry.key)] = Link(*values)
    return links


def notices(filters: FilterList) -> Iterator[Notice]:
    for entry in filters:
        said = entry.value
        if not isinstance(said, ElementList):
            continue
        state = _allowed(said["Status"]) if isinstance(said.get("Status"), State) else None
        if entry.id == STATE and state is not None:
            yield Notice(state)
        elif entry.id == GROUP and isinstance(said.get("Group"), bytes):
            target = said.get("MergedToGroup")
            yield Notice(state, said["Group"], target if isinstance(target, bytes) else None)
        elif entry.id == DATA and said.get("Data") is not None:
            yield Notice(data=said["Data"])


def _allowed(state: State) -> State:
    """Tables 24 and 25: the directory can leave items open, or close them until they recover."""
    return attrs.evolve(state, stream=StreamState.CLOSED_RECOVER if state.closed else StreamState.OPEN)


def consumer_status(modes: Mapping[int, MirroringMode]) -> Generic:
    """Section 4.3.2: how the consumer uses each of these services, by id."""
    rows = [
        MapEntry(MapAction.ADD, service_id, ElementList({"SourceMirroringMode": int(mode)}))
        for service_id, mode in modes.items()
    ]
    return Generic(CONSUMER_STATUS, domain=Domain.SOURCE, payload=Map(rows, None, DataType.UINT))


class Directory:
    """The services that are known. `services` is replaced at each change, so any thread may read it."""

    def __init__(self) -> None:
        self.by_id: dict[int, Service] = {}
        self.services: dict[str, Service] = {}

    def publish(self) -> None:
        """Bring `services` into line with `by_id`. Of two with one name, the earlier has it."""
        services: dict[str, Service] = {}
        for service in self.by_id.values():
            if service.name:
                services.setdefault(service.name, service)
        self.services = services

    def offering(self, domain: int) -> list[Service]:
        return [service for service in self.services.values() if domain in service.capabilities]


best_qos = best_match
