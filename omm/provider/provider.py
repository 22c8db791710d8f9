"""A provider: its services and dictionary, and the sessions that consumers have with it."""

from collections.abc import Callable, Iterable

import attrs

from omm.dictionary import Dictionary
from omm.domains import dictionary, directory, login
from omm.domains.directory import Service
from omm.model.containers import MapAction
from omm.model.messages import Close, Domain, Message, Request, UpdateType
from omm.model.state import OK, StateCode, closed
from omm.provider.catalog import Catalog
from omm.provider.item import Stream

_DICTIONARIES = dictionary.FIELDS, dictionary.ENUMS


class Provider:
    """Holds what adapters publish. It does no I/O: a channel joins each session to its consumer."""

    def __init__(self) -> None:
        self.dictionary = Dictionary.builtin()
        self.catalogs: dict[str, Catalog] = {}
        self.directory_streams: list[Stream] = []

    def add_service(
        self, name: str, vendor: str, domains: Iterable[int], item_list: str | None = None
    ) -> Catalog:
        service = Service(
            name,
            len(self.catalogs) + 1,
            capabilities=(Domain.DICTIONARY, *domains),
            vendor=vendor,
            item_list=item_list,
            dictionaries_provided=_DICTIONARIES,
            dictionaries_used=_DICTIONARIES,
        )
        catalog = self.catalogs[name] = Catalog(service)
        self._announce(service, MapAction.ADD, directory.ALL_FILTERS)
        return catalog

    def set_up(self, catalog: Catalog, up: bool) -> None:
        """Show a service as Up or Down. That changes no open stream (Table 24): set the items' states too."""
        if up != catalog.service.up:
            catalog.service = attrs.evolve(catalog.service, up=up)
            self._announce(catalog.service, MapAction.UPDATE, 1 << (directory.STATE - 1))

    def _announce(self, service: Service, action: MapAction, changed: int) -> None:
        for stream in self.directory_streams:
            filters = _filters(stream.request) & changed
            if filters and stream.request.service in (None, service.name):
                stream.update(directory.payload([service], filters, action), UpdateType.UNSPECIFIED)


def _filters(request: Request) -> int:
    return directory.ALL_FILTERS if request.filter is None else request.filter


class ProviderSession:
    """One consumer's requests. The answers go to `send`."""

    def __init__(self, provider: Provider, send: Callable[[Message], None]) -> None:
        self._provider = provider
        self._send = send
        self._login_id: int | None = None
        self.streams: dict[int, Stream] = {}

    def receive(self, message: Message) -> None:
        if isinstance(message, Request):
            self._request(message)
        elif isinstance(message, Close):
            if message.stream_id == self._login_id:
                self.close()
            elif message.stream_id in self.streams:
                self.streams[message.stream_id].end()

    def close(self) -> None:
        self._login_id = None
        for stream in list(self.streams.values()):
            stream.end()

    def _request(self, request: Request) -> None:
        if request.domain == Domain.LOGIN:
            self._login_id = request.stream_id
            if request.refresh:
                self._send(login.acceptance(request))
            return
        stream = self.streams.get(request.stream_id)
        if stream is None:
            stream = self.streams[request.stream_id] = Stream(request, self._send, self.streams.pop)
        # A stream that was paused has missed updates, whether or not it asks for a refresh.
        stream.wants_refresh |= request.refresh or (stream.request.pause and not request.pause)
        stream.request = request
        catalog = self._provider.catalogs.get(request.service or "")
        if self._login_id is None:
            stream.status(closed("Log in first", StateCode.USAGE_ERROR))
        elif request.domain == Domain.SOURCE:
            self._serve_directory(stream)
        elif catalog is None:
            stream.status(closed(f"There is no service {request.service!r}", StateCode.SOURCE_UNKNOWN))
        elif request.domain not in catalog.service.capabilities:
            text = f"{request.service} does not offer the domain {request.domain}"
            stream.status(closed(text, StateCode.USAGE_ERROR))
        elif request.domain == Domain.DICTIONARY:
            self._serve_dictionary(stream)
        else:
            catalog.serve(stream)

    def _serve_directory(self, stream: Stream) -> None:
        request, provider = stream.request, self._provider
        stream.move_to(provider.directory_streams)
        if stream.wants_refresh:
            services = [
                each.service for name, each in provider.catalogs.items() if request.service in (None, name)
            ]
            stream.refresh([directory.payload(services, _filters(request))], OK)

    def _serve_dictionary(self, stream: Stream) -> None:
        request = stream.request
        if request.name not in _DICTIONARIES:
            text = f"There is no dictionary {request.name!r}; there are {' and '.join(_DICTIONARIES)}"
            stream.status(closed(text, StateCode.NOT_FOUND))
        elif stream.wants_refresh:
            verbosity = dictionary.Verbosity.NORMAL if request.filter is None else request.filter
            stream.refresh(list(dictionary.parts(self._provider.dictionary, request.name, verbosity)), OK)
