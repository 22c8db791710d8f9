"""All that one provider offers: its services and its dictionaries."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any, Protocol

import attrs

from omm.dictionary import Dictionary
from omm.domains import Service, SetDefinitions, Verbosity, dictionary, directory
from omm.domains.set_definitions import set_parts
from omm.errors import UsageError
from omm.model import Domain, ElementList, Map, MapAction, Request, Update, to_domain
from omm.primitives import OK, DataType, State, StateCode, closed, recoverable, suspect
from omm.provider.catalog import Catalog, NewItems
from omm.provider.dictionaries import STANDARD, DictionaryHalf, Served, can_follow, halves
from omm.provider.hooks import Hooks, Onward, Rules
from omm.provider.stream import Stream, Streams, Terms

_FEATURES = {
    "ApplicationName": "omm",
    "ProvidePermissionProfile": 0,
    "ProvidePermissionExpressions": 0,
    "SupportBatchRequests": 7,
    "SupportViewRequests": 1,
    "SupportOptimizedPauseResume": 1,
    "SupportStandby": 1,
}


class Session(Protocol):
    """What a registry needs of a `ProviderSession`."""

    streams: dict[int, Stream]

    @property
    def login(self) -> Request | None: ...

    def log_out(self, state: State) -> None: ...


class Registry:
    """Holds what adapters publish, and serves it to the streams of every session. It does no I/O.

    - `catalogs` has each service by name, and `dictionaries` has all that is served by name.
    - `dictionary` is that of the standard fields, and `features` are the attributes of the answer to a login.
    - `onward` is a gateway's function for posts and generic messages.
    - `on_redefined` has a function for each service that keeps images, to call when a dictionary has changed.
    - `provisional` names the services whose source has yet to give a dictionary.
    """

    def __init__(self) -> None:
        self.catalogs: dict[str, Catalog] = {}
        self.sessions: dict[Session, None] = {}
        self.dictionary = Dictionary.builtin()
        self.dictionaries = halves(self.dictionary)
        self.features: dict[str, object] = dict(_FEATURES)
        self.hooks = Hooks()
        self.onward: Onward | None = None
        self.on_redefined: dict[str, Callable[[], None]] = {}
        self.provisional: set[str] = set()
        self.new_items = NewItems()
        self._directory_streams: Streams = {}
        self._dictionary_streams: Streams = {}
        self._dictionaries_by_use: dict[tuple[str, ...], dict[int, Dictionary]] = {}
        self._service_ids = itertools.count(1)

    def streams(self) -> list[Stream]:
        return [stream for session in self.sessions for stream in session.streams.values()]

    def log_out(self, state: State, user: str | None = None) -> None:
        for session in list(self.sessions):
            if session.login is not None and user in (None, session.login.name):
                session.log_out(state)

    def serve(self, stream: Stream, rules: Rules) -> None:
        """Answer a request or a reissue that a session has admitted."""
        if stream.request.domain == Domain.SOURCE:
            self._serve_directory(stream)
        elif stream.request.domain == Domain.DICTIONARY:
            self._serve_dictionary(stream, rules)
        elif stream.needs_refresh:
            self.catalogs[stream.request.service or ""].serve(stream)

    def services_for(self, terms: Terms) -> list[Service]:
        return [catalog.service for name, catalog in self.catalogs.items() if terms.allows(name)]

    def add_service(
        self, name: str, vendor: str, domains: Iterable[int | str], item_list: str | None = None, **more: Any
    ) -> Catalog:
        """List a service that is a source and uses every dictionary. `more` are other attributes of the `Service`."""
        taken = {catalog.service.id for catalog in self.catalogs.values()}
        if name in self.catalogs or more.get("id") in taken:
            raise UsageError(f"there is already a service with the name or the id of {name!r}")
        service = Service(
            name,
            next(each for each in self._service_ids if each not in taken),
            capabilities=dict.fromkeys(map(to_domain, (Domain.DICTIONARY, *domains))),
            vendor=vendor,
            item_list=item_list,
            dictionaries_provided=tuple(self.dictionaries),
            dictionaries_used=tuple(self.dictionaries),
            is_source=True,
        )
        return self.add(Catalog(attrs.evolve(service, **more)))

    def add(self, catalog: Catalog) -> Catalog:
        parts = directory.entries(catalog.service)
        self.catalogs[catalog.service.name] = catalog
        catalog.new_items = self.new_items
        self.announce(catalog.service, parts, MapAction.ADD)
        return catalog

    def set_up(self, catalog: Catalog, up: bool) -> None:
        """Show a service as Up or Down. That changes no open stream (Table 24), so set the items' states too."""
        if up != catalog.service.up:
            self.change(catalog, attrs.evolve(catalog.service, up=up))

    def change(self, catalog: Catalog, service: Service) -> None:
        before, after = directory.entries(catalog.service), directory.entries(service)
        catalog.service = service
        # A filter is never cleared, but set empty (section 4.3.1).
        for key in before.keys() - after.keys():
            after[key] = Map([], None, DataType.ASCII_STRING) if key == directory.LINK else ElementList()
        self.announce(service, {key: value for key, value in after.items() if before.get(key) != value})

    def delete(self, catalog: Catalog) -> None:
        """Remove a service and end its streams (section 4.4.4), with a status unless the directory tells them."""
        name = catalog.service.name
        del self.catalogs[name]
        self.on_redefined.pop(name, None)
        told = self.announce(catalog.service, {}, MapAction.DELETE)
        for stream in self.streams():
            if stream.request.service != name or stream.request.domain == Domain.SOURCE:
                continue
            if stream.terms in told or stream.request.domain == Domain.DICTIONARY:
                stream.end()
            else:
                stream.status(recoverable(f"The service {name} was deleted"), exactly=True)

    def announce(
        self, service: Service, parts: Mapping[int, object], action: MapAction = MapAction.UPDATE
    ) -> set[Terms]:
        """Send these filter entries to each directory stream that wants them.

        Return the terms of the consumers that got them and will pass a status in them on to their items.
        """
        told = set()
        is_transient = directory.GROUP in parts or directory.DATA in parts  # See Table 22.
        for stream in list(self._directory_streams):
            if not (stream.terms.allows(service.name) and _asks_about(stream.request, service)):
                continue
            own = {key: _as_told(value, stream.terms) for key, value in parts.items()}
            entry = directory.service_entry(action, service.id, own, stream.request.filter)
            if action == MapAction.DELETE:
                entry.value = None
            if entry.value or action != MapAction.UPDATE:
                update = Update(payload=Map([entry], None, DataType.UINT), **stream.key())
                update.filter = sum(1 << (each.id - 1) for each in entry.value or ())  # See Table 18.
                update.do_not_conflate, update.do_not_cache = True, is_transient
                stream.send(update)
                if stream.terms.fans_out:
                    told.add(stream.terms)
        return told

    def _serve_directory(self, stream: Stream) -> None:
        stream.move_to(self._directory_streams)
        if stream.wants_refresh:
            services = [each for each in self.services_for(stream.terms) if _asks_about(stream.request, each)]
            stream.refresh([directory.payload(services, stream.request.filter)], OK)

    def set_dictionaries(self, served: Mapping[str, Served], withdrawn: Set[str] = frozenset()) -> None:
        """Serve these by name. Consumers are told of one that only adds to the one before (section 5.9.3.2).

        Any other change makes them log in again, whatever the version, so that none reads new data by old names.
        """
        before = self.dictionaries
        self.dictionaries = {
            name: each for name, each in {**before, **served}.items() if name not in withdrawn
        }
        self._dictionaries_by_use.clear()
        if isinstance(standard := served.get(dictionary.FIELDS), DictionaryHalf):
            self.dictionary = standard.dictionary
        if withdrawn or not all(can_follow(before[name], served[name]) for name in served.keys() & before):
            self.log_out(recoverable("The dictionary has changed"))
        for stream in [each for each in self._dictionary_streams if each.request.name in served]:
            stream.status(suspect("The dictionary has a new version"))
        if served:
            for on_redefined in self.on_redefined.values():
                on_redefined()

    def field_dictionaries(self) -> dict[int, Dictionary]:
        served = [each.dictionary for each in self.dictionaries.values() if isinstance(each, DictionaryHalf)]
        return {each.id or 1: each for each in (*served, self.dictionary)}

    def dictionaries_of(self, service: Service) -> dict[int, Dictionary]:
        """Return the dictionaries that read a service's items, by id. One that the service names has precedence."""
        used = tuple(service.dictionaries_used)
        if used not in self._dictionaries_by_use:
            known = self.field_dictionaries()
            for served in map(self.dictionaries.get, sorted(used, key=lambda name: name in STANDARD)):
                if isinstance(served, DictionaryHalf) and served.half == dictionary.FIELDS:
                    known[served.dictionary.id or 1] = served.dictionary
            self._dictionaries_by_use[used] = known
        return self._dictionaries_by_use[used]

    def _serve_dictionary(self, stream: Stream, rules: Rules) -> None:
        request = stream.request
        served = self.dictionaries.get(request.name or "")
        if served is None:
            text = f"There is no dictionary {request.name!r}; there are {' and '.join(self.dictionaries)}"
            stream.status(closed(text, StateCode.NOT_FOUND))
        elif stream.wants_refresh:
            stream.move_to(self._dictionary_streams)
            verbosity = Verbosity.NORMAL if request.filter is None else request.filter
            if isinstance(served, SetDefinitions):
                stream.refresh(list(set_parts(served, verbosity == Verbosity.INFO)), OK)
            else:
                stream.refresh(list(rules.dictionary_parts(*served, verbosity)), OK)


def _asks_about(request: Request, service: Service) -> bool:
    return request.service in (None, service.name) and request.service_id in (None, service.id)


def _as_told(value: object, terms: Terms) -> object:
    if isinstance(value, ElementList) and isinstance(value.get("Status"), State):
        return ElementList({**value, "Status": terms.as_told(value["Status"])})
    return value
