"""The one source directory stream (RDM guide, chapter 4). The application's directory handles are served from it."""

from collections.abc import Callable

import attrs

from omm.consumer.context import Context
from omm.consumer.events import Handle
from omm.consumer.watchlist import Watchlist
from omm.domains import directory
from omm.domains.directory import MirroringMode, Notice, Service
from omm.model.containers import ElementList, FilterList, Map, MapAction, MapEntry
from omm.model.messages import Close, Domain, Message, Refresh, Request, Status, Update
from omm.model.primitives import DataType
from omm.model.state import OK, DataState, State, StateCode, StreamState, following, recoverable, suspect


class DirectoryStream:
    def __init__(self, context: Context, watchlist: Watchlist, on_change: Callable[[], None]) -> None:
        self.handles: dict[Handle, None] = {}
        self.whole = False
        self.failure: State | None = None  # why this login's directory was lost, until it is asked for again
        self._context = context
        self._watchlist = watchlist
        self._on_change = on_change
        self._modes: dict[str, MirroringMode] = {}
        self._state = OK  # the provider's word on the directory stream itself
        self._failures = 0

    def open(self) -> None:
        self.failure = None
        self._context.directory_id = self._context.take_ids()
        self._context.send(
            Request(domain=Domain.SOURCE, stream_id=self._context.directory_id, filter=directory.ALL_FILTERS)
        )
        self._context.timers.set(self, self._context.settings.request_timeout, self._timed_out)

    def add(self, handle: Handle) -> None:
        self.handles[handle] = None
        self.serve(handle)

    def serve(self, handle: Handle) -> None:
        context, request = self._context, handle._request
        if not self.whole:
            context.tell(handle, suspect("Waiting for the directory"))
            return
        state = attrs.evolve(
            self._state, stream=StreamState.OPEN if request.streaming else StreamState.NON_STREAMING
        )
        services = [each for each in context.directory.by_id.values() if self._wants(request, each)]
        message = Refresh(
            domain=Domain.SOURCE, stream_id=self._context.directory_id, service=request.service, state=state
        )
        message.filter = directory.ALL_FILTERS if request.filter is None else request.filter
        message.payload = directory.payload(services, request.filter)
        handle._told = None
        context.deliver(handle, message, last=not request.streaming)
        if not request.streaming:
            del self.handles[handle]

    def set_mirroring(self, service: str, mode: MirroringMode) -> None:
        self._modes[service] = mode
        self._send_modes([each for each in self._context.directory.services.values() if each.name == service])

    def _send_modes(self, services: list[Service]) -> None:
        modes = {
            each.id: self._modes[each.name]
            for each in services
            if each.name in self._modes and each.accepting_consumer_status
        }
        if modes:
            self._context.send(
                attrs.evolve(directory.consumer_status(modes), stream_id=self._context.directory_id)
            )

    def receive(self, message: Message) -> None:
        state = message.state if isinstance(message, Refresh | Status) else None
        state = self._context.secrets.hide(state)
        if state is not None and state.closed:
            self._retry(recoverable(f"The directory was closed: {state.text or state}", state.code))
            return
        before, self._state = self._state, self._state if state is None else following(self._state, state)
        if isinstance(message, Refresh):
            for handle in self.handles if self.whole and self._state.data is not before.data else ():
                told = attrs.evolve(self._state, stream=StreamState.OPEN)
                self._context.deliver(handle, Status(domain=Domain.SOURCE, state=told))
            self._apply(message.payload, message.clear_cache, message.complete)
        elif isinstance(message, Update):
            self._apply(message.payload, False, False)
        else:
            if isinstance(message, Status) and message.clear_cache:
                self._apply(None, True, False)
                # Handles have had a delete for each service. An image that is cleared would take no update.
                message = attrs.evolve(message, clear_cache=False)
            for handle in self.handles:
                self._context.deliver(handle, message)

    def _timed_out(self) -> None:
        self.recover(recoverable("The provider did not send the directory", StateCode.TIMEOUT))

    def recover(self, why: State) -> None:
        self._context.send(Close(domain=Domain.SOURCE, stream_id=self._context.directory_id))
        self._retry(why)

    def _retry(self, why: State) -> None:
        self._context.fault("the directory is lost", state=str(why))
        self.lose(why)
        self.failure = why
        self._failures += 1
        self._context.timers.set(self, self._context.settings.back_off(self._failures), self.open)

    def lose(self, why: State) -> None:
        """Section 4.4.4: every service goes with the directory."""
        context, final = self._context, why.stream is not StreamState.CLOSED_RECOVER
        context.timers.cancel(self)
        context.outage, self.whole, context.directory_id = why, False, 0
        self._state, self.failure = OK, None
        context.directory.by_id.clear()
        context.directory.publish()
        state = why if final else State(StreamState.OPEN, DataState.SUSPECT, why.code, why.text)
        for handle in self.handles:
            context.deliver(handle, Status(domain=Domain.SOURCE, state=state, clear_cache=True), final)
        if final:
            self.handles.clear()
        self._watchlist.lose_all(why)

    def _apply(self, payload: object, clear: bool, complete: bool) -> None:
        context, known = self._context, self._context.directory.by_id
        entries = [MapEntry(MapAction.DELETE, number) for number in known] if clear else []
        entries += self._entries(payload)
        before, removed = dict(context.directory.services), set[int]()
        notices: list[tuple[int, Notice]] = []
        concerned: list[tuple[Service, MapEntry]] = []
        for entry in entries:
            service = known.get(entry.key)
            if entry.action == MapAction.DELETE:
                known.pop(entry.key, None)
                removed.add(entry.key)
            else:
                # Only an ADD that has the Info filter can stand for the whole service.
                anew = entry.action == MapAction.ADD and any(
                    each.id == directory.INFO for each in entry.value
                )
                base = Service("", entry.key) if anew or service is None else service
                service = known[entry.key] = directory.changed(base, entry.value, self._bad_element)
                notices += [(entry.key, notice) for notice in directory.notices(_with_groups(entry.value))]
            if service is not None:
                concerned.append((service, entry))
        context.directory.publish()
        if self.whole:
            self._forward(concerned)
        names = {service.id: name for name, service in context.directory.services.items()}
        deleted = [name for name, old in before.items() if old.id in removed or names.get(old.id) != name]
        for name in deleted:
            del before[name]
            self._watchlist.service_deleted(name)
        for number, notice in notices:
            if number in names:
                self._watchlist.notice(names[number], notice)
        is_first = complete and not self.whole
        if is_first:
            self._become_whole()
        if self.whole:
            self._review({} if is_first else before, is_first or bool(deleted))

    def _entries(self, payload: object) -> list[MapEntry]:
        """Those that make sense."""
        given = list(payload) if isinstance(payload, Map) else []
        entries = [
            each if each.value or each.action == MapAction.DELETE else attrs.evolve(each, value=FilterList())
            for each in given
            if isinstance(each.key, int)
            and each.key in directory.SERVICE_IDS
            and isinstance(each.value, FilterList | None)
        ]
        if len(entries) < len(given) or not isinstance(payload, Map | None):
            self._context.fault("a directory message is not a map of filter lists by service id")
        return entries

    def _bad_element(self, name: str) -> None:
        self._context.fault("a directory element is of the wrong type", element=name)

    def _become_whole(self) -> None:
        self._context.timers.cancel(self)
        self._context.outage, self.whole, self._failures = None, True, 0
        for handle in list(self.handles):
            self.serve(handle)

    def _review(self, before: dict[str, Service], even_unchanged: bool) -> None:
        services = self._context.directory.services.values()
        changes = [
            (before.get(each.name), each)
            for each in services
            if _routing(each) != _routing(before.get(each.name))
        ]
        self._send_modes([service for old, service in changes if old is None])
        if changes or even_unchanged:
            self._on_change()
            self._watchlist.services_changed(changes)

    def _forward(self, concerned: list[tuple[Service, MapEntry]]) -> None:
        for handle in self.handles:
            request, entries = handle._request, []
            for service, entry in concerned:
                value = entry.value
                if isinstance(value, FilterList):
                    value = FilterList([each for each in value if directory.selects(request.filter, each.id)])
                if self._wants(request, service) and (value or entry.action != MapAction.UPDATE):
                    entries.append(MapEntry(entry.action, entry.key, value))
            if entries:
                payload = Map(entries, None, DataType.UINT)
                message = Update(
                    domain=Domain.SOURCE,
                    stream_id=self._context.directory_id,
                    service=request.service,
                    payload=payload,
                    do_not_conflate=True,
                )
                self._context.deliver(handle, message)

    def _wants(self, request: Request, service: Service) -> bool:
        names = self._context.settings.service_groups.get(request.service or "", (request.service,))
        return (request.service is None or service.name in names) and request.service_id in (None, service.id)


def _with_groups(filters: FilterList) -> FilterList:
    """On a wire, the empty group id is a blank."""
    entries = list(filters)
    for at, entry in enumerate(entries):
        said = entry.value
        if entry.id == directory.GROUP and isinstance(said, ElementList) and said.get("Group", b"") is None:
            entries[at] = attrs.evolve(entry, value=ElementList({**said, "Group": b""}))
    return FilterList(entries)


def _routing(service: Service | None) -> object:
    """All of a service that decides where a request goes, and when."""
    return service and attrs.evolve(service, load_factor=None, links={}, multicast=None)
