"""The Source Directory domain (RDM guide, chapter 4): services, and their form in messages."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import attrs

from omm.domains.login import number
from omm.model import (
    Array,
    Domain,
    ElementList,
    FilterAction,
    FilterEntry,
    FilterList,
    Generic,
    Map,
    MapAction,
    MapEntry,
    Value,
    to_domain,
)
from omm.primitives import DataType, Named, Qos, Rate, State, StreamState, Timeliness

# These are the ids of the filters. Id N is bit N-1 of a request's filter.
INFO, STATE, GROUP, LOAD, DATA, LINK, MULTICAST = range(1, 8)
ALL_FILTERS = 0x7F
SERVICE_IDS = range(65536)
CONSUMER_STATUS = "ConsumerStatus"
NO_GROUP = b"\0\0"  # Table 51 requires a group, and this is what the vendor's providers send for none.


class MirroringMode(Named):
    """How a consumer uses a service that another provider mirrors."""

    ACTIVE_NO_STANDBY = 0
    ACTIVE_WITH_STANDBY = 1
    STANDBY = 2


class Link(NamedTuple):
    """One upstream source of a service.

    `up` is its state, which `code` and `text` explain. `type` is 1 if it is interactive, and 2 if it broadcasts.
    """

    up: bool = True
    type: int = 1
    code: int = 0
    text: str = ""


def _domains(domains: Iterable[int | str]) -> tuple[int, ...]:
    return tuple(map(to_domain, domains))


@attrs.frozen
class Service:
    """One entry of the source directory. It is immutable.

    - `name`, `id`, `vendor`: what the service is called, its number, and who supplies its data.
    - `up`, `accepting_requests`: its state.
    - `capabilities`: the domains that it offers.
    - `item_list`: the name of its symbol list, or `None`.
    - `dictionaries_provided`, `dictionaries_used`: the dictionaries that it serves, and those that its data needs.
    - `qos`, `supports_qos_range`: its qualities of service, and whether a request may give a range of them.
    - `is_source`: the provider is the origin of the data, and does not pass it on from another.
    - `out_of_band_snapshots`: snapshots are served even at the open limit.
    - `accepting_consumer_status`: it takes messages about mirroring.
    - `open_limit`, `open_window`, `load_factor`: the most items that a consumer may have open, the most that may
      await a refresh, and how busy the service is. Each is `None` if it is not given.
    - `links`: a `Link` for each upstream source, by name.
    - `multicast`: the sequenced multicast filter as an `ElementList`, or `None`.
    """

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
    """Return whether to send a request (Tables 26 and 33). A service that is down may take it, and hold it."""
    return service.accepting_requests and service.open_window != 0


def best_qos(offered: Sequence[Qos], best: Qos | None, worst: Qos | None) -> Qos | None:
    """Return the best quality of service on offer from `best` to `worst` (Table 23), or None.

    With only `best` it must be that one. With neither, any will do.
    """
    lowest = (0.0, 0.0) if best is None else _cost(best)
    highest = _cost(worst) if worst else (math.inf, math.inf) if best is None else lowest
    for qos in sorted(offered, key=_cost):
        delay, period = _cost(qos)
        if lowest[0] <= delay <= highest[0] and lowest[1] <= period <= highest[1]:
            return qos
    return None


@lru_cache(maxsize=64)
def _cost(qos: Qos) -> tuple[float, float]:
    """Return a delay and a period, where lower is better. Unspecified is the best, and unknown the worst."""
    delays = {Timeliness.DELAYED: qos.time_info + 1.0, Timeliness.DELAYED_UNKNOWN: math.inf}
    periods = {Rate.TIME_CONFLATED: qos.rate_info + 1.0, Rate.JIT_CONFLATED: math.inf}
    return delays.get(qos.timeliness, 0.0), periods.get(qos.rate, 0.0)


class Notice(NamedTuple):
    """The transient part of a directory message (section 4.4.3), for the open items of a `group` or else of all."""

    state: State | None = None
    group: bytes | None = None
    merged_to: bytes | None = None
    data: Value = None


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


def _items(array: object) -> list[object]:
    if not isinstance(array, Array):
        raise TypeError
    return [each for each in array if each is not None]


def _texts(array: object) -> tuple[str, ...]:
    return tuple(map(_text, _items(array)))


def _capabilities(array: object) -> list[int]:
    return [each for each in map(_count, _items(array)) if 0 < each < 256]


def _qualities(array: object) -> tuple[Qos, ...]:
    """Read qualities of service. What is not specified is real time, tick by tick (Table 23)."""
    qualities = []
    for qos in [each for each in _items(array) if isinstance(each, Qos)] or [Qos()]:
        timeliness, rate = qos.timeliness or Timeliness.REALTIME, qos.rate or Rate.TICK_BY_TICK
        qualities.append(attrs.evolve(qos, timeliness=timeliness, rate=rate))
    return tuple(qualities)


_name_array = partial(Array, item_type=DataType.ASCII_STRING)
_domain_array = partial(Array, item_type=DataType.UINT, item_length=1)
# Each element of a filter has its attribute of `Service`, a reader that raises TypeError at nonsense, and a writer.
_ELEMENTS: dict[int, dict[str, tuple[str, Callable[[object], object], Callable[..., object]]]] = {
    INFO: {
        "Name": ("name", _text, str),
        "Vendor": ("vendor", _text, str),
        "IsSource": ("is_source", _flag, int),
        "Capabilities": ("capabilities", _capabilities, lambda each: _domain_array(map(int, each))),
        "DictionariesProvided": ("dictionaries_provided", _texts, _name_array),
        "DictionariesUsed": ("dictionaries_used", _texts, _name_array),
        "QoS": ("qos", _qualities, partial(Array, item_type=DataType.QOS)),
        "SupportsQoSRange": ("supports_qos_range", _flag, int),
        "ItemList": ("item_list", _text, str),
        "SupportsOutOfBandSnapshots": ("out_of_band_snapshots", _flag, int),
        "AcceptingConsumerStatus": ("accepting_consumer_status", _flag, int),
    },
    STATE: {
        "ServiceState": ("up", _flag, int),
        "AcceptingRequests": ("accepting_requests", _flag, int),
    },
    LOAD: {
        "OpenLimit": ("open_limit", _count, _count),
        "OpenWindow": ("open_window", _count, _count),
        "LoadFactor": ("load_factor", _count, _count),
    },
}
_DEFAULTS = Service("", 0)
_REQUIRED = "name", "capabilities", "up"  # These have no default to go back to.


def selects(filters: int | None, filter_id: int) -> bool:
    return filters is None or (filter_id > 0 and bool(filters >> (filter_id - 1) & 1))


def elements(service: Service, filter_id: int) -> ElementList:
    values = {}
    for name, (attribute, _, write) in _ELEMENTS[filter_id].items():
        if (value := getattr(service, attribute)) is not None:
            values[name] = write(value)
    return ElementList(values)


def entries(service: Service) -> dict[int, ElementList | Map]:
    """Return the value of each lasting filter that the service has, by id."""
    parts: dict[int, ElementList | Map] = {key: each for key in _ELEMENTS if (each := elements(service, key))}
    if service.links:
        rows = []
        for name, (up, kind, code, text) in service.links.items():
            row = ElementList({"LinkState": int(up), "Type": kind, "LinkCode": code, "Text": text})
            rows.append(MapEntry(MapAction.ADD, name, row))
        parts[LINK] = Map(rows, None, DataType.ASCII_STRING)
    if service.multicast is not None:
        parts[MULTICAST] = service.multicast
    return parts


def service_entry(
    action: MapAction, service_id: int, parts: Mapping[int, object], filters: int | None
) -> MapEntry:
    wanted = [filter_id for filter_id in sorted(parts) if selects(filters, filter_id)]
    chosen = [FilterEntry(FilterAction.SET, filter_id, parts[filter_id]) for filter_id in wanted]
    return MapEntry(action, service_id, FilterList(chosen))


def payload(services: Iterable[Service], filters: int | None) -> Map:
    rows = [service_entry(MapAction.ADD, each.id, entries(each), filters) for each in services]
    return Map(rows, key_type=DataType.UINT)


def changed(service: Service, filters: FilterList, on_bad: Callable[[str], object]) -> Service:
    """Return the service after these filter entries. An element that makes no sense is skipped and told to `on_bad`."""
    for entry in filters:
        value = None if entry.action == FilterAction.CLEAR else entry.value
        said = value if isinstance(value, ElementList) else ElementList()
        # An UPDATE keeps what it leaves out. Any other action puts that back to its default.
        base = service if entry.action == FilterAction.UPDATE else _DEFAULTS
        changes: dict[str, Any] = {}
        for name, (attribute, read, _) in _ELEMENTS.get(entry.id, {}).items():
            if said.get(name) is not None:
                try:
                    changes[attribute] = read(said[name])
                except TypeError:
                    on_bad(name)
            elif attribute not in _REQUIRED:
                changes[attribute] = getattr(base, attribute)
        if entry.id == LINK:
            changes["links"] = _changed_links(dict(base.links), value)
        elif entry.id == MULTICAST:
            changes["multicast"] = ElementList({**(base.multicast or {}), **said}) or None
        service = attrs.evolve(service, **changes)
    return service


def _changed_links(links: dict[str, Link], change: object) -> dict[str, Link]:
    for entry in change if isinstance(change, Map) else ():
        before, said = links.pop(str(entry.key), Link()), entry.value
        if entry.action != MapAction.DELETE:
            base = before if entry.action == MapAction.UPDATE else Link()
            text = said.get("Text") if isinstance(said, ElementList) else None
            links[str(entry.key)] = Link(
                bool(number(said, "LinkState", base.up)),
                int(number(said, "Type", base.type)),
                int(number(said, "LinkCode", base.code)),
                str(text) if isinstance(text, str) else base.text,
            )
    return links


def notices(filters: FilterList) -> Iterator[Notice]:
    for entry in filters:
        said = entry.value
        if not isinstance(said, ElementList):
            continue
        state = said["Status"] if isinstance(said.get("Status"), State) else None
        if state is not None:
            # The directory can only leave items open, or close them until they recover (Tables 24 and 25).
            stream = StreamState.CLOSED_RECOVER if state.closed else StreamState.OPEN
            state = attrs.evolve(state, stream=stream)
        if entry.id == STATE and state is not None:
            yield Notice(state)
        elif entry.id == GROUP and "Group" in said and isinstance(said["Group"], bytes | None):
            target = said.get("MergedToGroup")
            # On a wire, the empty group id is a blank.
            yield Notice(state, said["Group"] or b"", target if isinstance(target, bytes) else None)
        elif entry.id == DATA and said.get("Data") is not None:
            yield Notice(data=said["Data"])


def consumer_status(modes: Mapping[int, MirroringMode]) -> Generic:
    """Return the message that says how the consumer uses each of these services, by id (section 4.3.2)."""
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
        """Bring `services` into line with `by_id`. Of two services with one name, the earlier has it."""
        services: dict[str, Service] = {}
        for service in self.by_id.values():
            if service.name:
                services.setdefault(service.name, service)
        self.services = services

    def offering(self, domain: int) -> list[Service]:
        return [service for service in self.services.values() if domain in service.capabilities]
