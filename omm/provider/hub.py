"""All that one provider offers: its services and dictionaries, and the rules that its sessions keep."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Set
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs

from omm.dictionary import Dictionary
from omm.dictionary.comparing import only_adds
from omm.domains import dictionary, directory
from omm.domains.directory import Service
from omm.domains.set_definitions import SetDefinitions
from omm.errors import UsageError
from omm.model.containers import ElementList, Map, MapAction
from omm.model.messages import Ack, Domain, Generic, Post, Refresh, Request, Update, to_domain
from omm.model.primitives import DataType
from omm.model.state import State, StateCode, closed, recoverable, suspect
from omm.provider.catalog import Catalog
from omm.provider.stream import Stream

if TYPE_CHECKING:
    from omm.provider.session import ProviderSession

STANDARD = dictionary.FIELDS, dictionary.ENUMS
_FEATURES = {
    "ApplicationName": "omm",
    "ProvidePermissionProfile": 0,
    "ProvidePermissionExpressions": 0,
    "SupportBatchRequests": 7,
    "SupportViewRequests": 1,
    "SupportOptimizedPauseResume": 1,
    "SupportStandby": 1,
}


@attrs.define
class Hooks:
    """Where a publisher has its say. Each is given the message, and but for the first, the session's login."""

    login: Callable[[Request], State | Refresh | None] | None = None
    request: Callable[[Request, Request], State | None] | None = None
    post: Callable[[Post, Request], Ack | None] | None = None
    generic: Callable[[Generic, Request], Generic | None] | None = None


# Takes the message, its stream unless that is the login's, its session, and a function for the acknowledgement.
Onward = Callable[[Post | Generic, Stream | None, object, Callable[[Ack], None]], None]
Served = SetDefinitions | tuple[Dictionary, str]  # set definitions, or a dictionary and which half of it


class DictionaryHalf(NamedTuple):
    dictionary: Dictionary
    half: str


class Hub:
    """Holds what adapters publish. It does no I/O: a channel joins each session to its consumer."""

    def __init__(self) -> None:
        self.dictionary = Dictionary.builtin()
        self.dictionaries: dict[str, Served] = {name: (self.dictionary, name) for name in STANDARD}
        self.features: dict[str, Any] = dict(_FEATURES)
        self.hooks = Hooks()
        self.onward: Onward | None = None  # a gateway's, in place of the hooks for those messages
        self.catalogs: dict[str, Catalog] = {}
        self.sessions: dict[ProviderSession, None] = {}
        self.directory_streams: list[Stream] = []
        self.dictionary_streams: list[Stream] = []
        self.on_redefined: dict[str, Callable[[], None]] = {}  # by service, for one that keeps images
        self.provisional: set[str] = set()  # services whose source has yet to give a dictionary
        self._by_use: dict[tuple[str, ...], dict[int, Dictionary]] = {}  # what `dictionaries_of` has given
        self._ids = itertools.count(1)

    def add_service(
        self, name: str, vendor: str, domains: Iterable[int | str], item_list: str | None = None, **more: Any
    ) -> Catalog:
        """`more` are other attributes of the `Service`."""
        taken = {catalog.service.id for catalog in self.catalogs.values()}
        if name in self.catalogs or more.get("id") in taken:
            raise UsageError(f"there is already a service with the name or the id of {name!r}")
        names = tuple(self.dictionaries)
        own: dict[str, Any] = {"id": next(each for each in self._ids if each not in taken), "is_source": True}
        own |= {"dictionaries_provided": names, "dictionaries_used": names}
        offered = tuple(dict.fromkeys(map(to_domain, (Domain.DICTIONARY, *domains))))
        service = Service(name, capabilities=offered, vendor=vendor, item_list=item_list, **own | more)
        return self.add(Catalog(service))

    def add(self, catalog: Catalog) -> Catalog:
        parts = directory.entries(catalog.service)
        self.catalogs[catalog.service.name] = catalog
        self.announce(catalog.service, parts, MapAction.ADD)
        return catalog

    def set_dictionaries(self, served: Mapping[str, Served], withdrawn: Set[str] = frozenset()) -> None:
        """Consumers are told of a dictionary that only adds to the one before (section 5.9.3.2).

        Any other change makes them log in again, whatever the version, so that none reads new data by old names.
        """
        before = self.dictionaries
        self.dictionaries = {
            name: each for name, each in {**before, **served}.items() if name not in withdrawn
        }
        self._by_use.clear()
        if isinstance(standard := served.get(STANDARD[0]), tuple):
            self.dictionary = standard[0]
        if withdrawn or not all(
            _follows(before[name], new) for name, new in served.items() if name in before
        ):
            for session in list(self.sessions):
                session.log_out(recoverable("The dictionary has changed"))
        for stream in [each for each in self.dictionary_streams if each.request.name in served]:
            stream.status(suspect("The dictionary has a new version"))
        for translate in self.on_redefined.values() if served else ():
            translate()

    def field_dictionaries(self) -> dict[int, Dictionary]:
        """By id."""
        known = {each[0].id or 1: each[0] for each in self.dictionaries.values() if isinstance(each, tuple)}
        return known | {self.dictionary.id or 1: self.dictionary}

    def dictionaries_of(self, service: Service) -> dict[int, Dictionary]:
        """By id, those that a service's items are read by. One that it says it uses comes before the others."""
        used, served = tuple(service.dictionaries_used), self.dictionaries
        known = self._by_use.get(used)
        if known is None:
            halves = [served.get(name) for name in sorted(used, key=lambda name: name in STANDARD)]
            own = [each[0] for each in halves if isinstance(each, tuple) and each[1] == dictionary.FIELDS]
            known = self._by_use[used] = self.field_dictionaries() | {each.id or 1: each for each in own}
        return known

    def unencodable(self, service: str | None, text: str) -> State:
        """The state that ends a stream with a message that its wire cannot carry. A dictionary may change that."""
        return (recoverable if service in self.provisional else closed)(text[:300], StateCode.ERROR)

    def set_up(self, catalog: Catalog, up: bool) -> None:
        """Show a service as Up or Down. That changes no open stream (Table 24): set the items' states too."""
        if up != catalog.service.up:
            self.change(catalog, attrs.evolve(catalog.service, up=up))

    def change(self, catalog: Catalog, service: Service) -> None:
        before, after = directory.entries(catalog.service), directory.entries(service)
        catalog.service = service
        for key in before.keys() - after.keys():  # Section 4.3.1: a filter is never cleared, but set empty.
            after[key] = Map([], None, DataType.ASCII_STRING) if key == directory.LINK else ElementList()
        self.announce(service, {key: value for key, value in after.items() if before.get(key) != value})

    def delete(self, catalog: Catalog) -> None:
        """Its streams end (section 4.4.4). An item gets a status, unless the directory is known to tell it."""
        del self.catalogs[catalog.service.name]
        self.on_redefined.pop(catalog.service.name, None)
        heard = self.announce(catalog.service, {}, MapAction.DELETE)
        gone = recoverable(f"The service {catalog.service.name} was deleted")
        for stream in self.streams():
            if stream.request.service == catalog.service.name and stream.request.domain != Domain.SOURCE:
                told = id(stream.terms) in heard or stream.request.domain == Domain.DICTIONARY
                stream.end() if told else stream.status(gone, exactly=True)

    def streams(self) -> list[Stream]:
        return [stream for session in self.sessions for stream in session.streams.values()]

    def announce(
        self, service: Service, parts: Mapping[int, Any], action: MapAction = MapAction.UPDATE
    ) -> set[int]:
        """Send these filter entries to each directory stream that wants them.

        Return the ids of the terms of those consumers that will pass a status in them on to their items.
        """
        heard, transient = set(), directory.GROUP in parts or directory.DATA in parts  # Table 22
        for stream in self.directory_streams:
            if not stream.terms.allows(service.name):
                continue
            told = {key: _as_told(value, stream) for key, value in parts.items()}
            entry = directory.service_entry(action, service.id, told, stream.request.filter)
            if action == MapAction.DELETE:
                entry.value = None
            if asks_about(stream.request, service) and (entry.value or action != MapAction.UPDATE):
                update = Update(payload=Map([entry], None, DataType.UINT), **stream.key())
                update.filter = sum(1 << (each.id - 1) for each in entry.value or ())  # Table 18
                update.do_not_conflate, update.do_not_cache = True, transient
                stream.send(update)
                if stream.terms.fans_out:
                    heard.add(id(stream.terms))
        return heard


def asks_about(request: Request, service: Service) -> bool:
    """Whether a directory request covers this service."""
    return request.service in (None, service.name) and request.service_id in (None, service.id)


def _follows(old: Served, new: Served) -> bool:
    """Whether a consumer that still has `old` reads nothing wrongly."""
    if isinstance(old, tuple) and isinstance(new, tuple):
        same_kind = (old[1], old[0].id or 1) == (new[1], new[0].id or 1)
        return same_kind and _major(old[0]) == _major(new[0]) and only_adds(old[0], new[0])
    if isinstance(old, tuple) or isinstance(new, tuple):
        return False
    return _major(old) == _major(new)  # Nothing that a hub sends is laid out by a global set.


def _major(served: Dictionary | SetDefinitions) -> str:
    return served.version.partition(".")[0]


def _as_told(value: Any, stream: Stream) -> Any:
    if isinstance(value, ElementList) and isinstance(value.get("Status"), State):
        return ElementList({**value, "Status": stream.terms.as_told(value["Status"])})
    return value
