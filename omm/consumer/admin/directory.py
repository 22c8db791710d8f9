"""The one source directory stream (RDM guide, chapter 4). The application's directory handles are served from it."""

from collections.abc import Callable

import attrs

from omm.consumer.settings import Settings
from omm.consumer.watchlist import Notifier, ProviderState, StreamIds, Subscription, Uplink, Watchlist
from omm.domains import Directory, MirroringMode, Service, directory
from omm.model import (
    Close,
    Domain,
    FilterList,
    Map,
    MapAction,
    MapEntry,
    Message,
    Refresh,
    Request,
    Status,
    Update,
    state_of,
)
from omm.primitives import OK, DataType, State, StateCode, StreamState, following, recoverable, suspect
from omm.timers import Timers

_NOT_SENT = recoverable("The provider did not send the directory", StateCode.TIMEOUT)


@attrs.define(eq=False, repr=False)
class DirectoryStream:
    _settings: Settings
    _uplink: Uplink
    _ids: StreamIds
    _timers: Timers
    _provider: ProviderState
    _notifier: Notifier
    _watchlist: Watchlist
    _on_change: Callable[[], None]
    stream_id: int = 0  # This is 0 while the stream is not open.
    whole: bool = False  # The last part of its first refresh has come.
    failure: State | None = None  # This says why it was lost, until it is asked for again.
    mirroring: dict[str, MirroringMode] = attrs.Factory(dict)
    _subscriptions: dict[Subscription, None] = attrs.Factory(dict)
    _heard: State = OK  # This is the provider's word on the directory stream itself.
    _failures: int = 0

    def open(self) -> None:
        self.stream_id, self.failure = self._ids.take(), None
        self._uplink.send(directory_request(self.stream_id))
        self._timers.set(self, self._settings.request_timeout, lambda: self.recover(_NOT_SENT))

    def set_mirroring(self, service: str, mode: MirroringMode) -> None:
        self.mirroring[service] = mode
        if (listed := self._provider.directory.services.get(service)) is not None:
            self._send_mirroring([listed])

    def _send_mirroring(self, services: list[Service]) -> None:
        modes = {
            each.id: self.mirroring[each.name]
            for each in services
            if each.name in self.mirroring and each.accepting_consumer_status
        }
        if modes:
            self._uplink.send(attrs.evolve(directory.consumer_status(modes), stream_id=self.stream_id))

    # The application's handles

    def place(self, subscription: Subscription) -> None:
        """Give a subscription the directory as it stands, and any later news."""
        self._subscriptions[subscription] = None
        request = subscription.request
        if not self.whole:
            if self._provider.outage is not None:
                self._notifier.tell(subscription, suspect("Waiting for the directory"))
            return
        stream = StreamState.OPEN if request.streaming else StreamState.NON_STREAMING
        services = [each for each in self._provider.directory.by_id.values() if self._wants(request, each)]
        message = Refresh(domain=Domain.SOURCE, stream_id=self.stream_id, service=request.service)
        message.state = attrs.evolve(self._heard, stream=stream)
        message.filter = directory.ALL_FILTERS if request.filter is None else request.filter
        message.payload = directory.payload(services, request.filter)
        subscription.told = None
        self._notifier.deliver(subscription, message, last=not request.streaming)
        if not request.streaming:
            self.remove(subscription)

    def remove(self, subscription: Subscription) -> None:
        self._subscriptions.pop(subscription, None)

    def _forward(self, changes: list[tuple[Service, MapEntry]]) -> None:
        """Give each subscription the changes of the services and filters that it asked for."""
        for subscription in self._subscriptions:
            request, entries = subscription.request, []
            for service, entry in changes:
                value = entry.value
                if isinstance(value, FilterList):
                    value = FilterList([each for each in value if directory.selects(request.filter, each.id)])
                if self._wants(request, service) and (value or entry.action != MapAction.UPDATE):
                    entries.append(MapEntry(entry.action, entry.key, value))
            if entries:
                update = Update(domain=Domain.SOURCE, stream_id=self.stream_id, service=request.service)
                update.payload, update.do_not_conflate = Map(entries, None, DataType.UINT), True
                self._notifier.deliver(subscription, update)

    def _wants(self, request: Request, service: Service) -> bool:
        names = self._settings.service_groups.get(request.service or "", (request.service,))
        return (request.service is None or service.name in names) and request.service_id in (None, service.id)

    # Losing it

    def recover(self, why: State) -> None:
        """Close the stream, and ask for the directory again after a back-off."""
        self._uplink.send(Close(domain=Domain.SOURCE, stream_id=self.stream_id))
        self._retry(why)

    def lose(self, why: State) -> None:
        """Every service goes with the directory (section 4.4.4)."""
        self._timers.cancel(self)
        self.stream_id, self.whole, self.failure = 0, False, None
        self._provider.outage, self._heard = why, OK
        self._provider.directory.by_id.clear()
        self._provider.directory.publish()
        is_final = why.stream is not StreamState.CLOSED_RECOVER
        told = why if is_final else suspect(why.text, why.code)
        status = Status(domain=Domain.SOURCE, state=told, clear_cache=True)
        self._notifier.broadcast(self._subscriptions, status, last=is_final)
        self._watchlist.lose_all(why)

    def _retry(self, why: State) -> None:
        self._notifier.fault("the directory is lost", state=str(why))
        self.lose(why)
        self.failure, self._failures = why, self._failures + 1
        self._timers.set(self, self._settings.back_off(self._failures), self.open)

    # What the provider says

    def receive(self, message: Message) -> None:
        state = self._notifier.hide(state_of(message))
        if state is not None and state.closed:
            self._retry(recoverable(f"The directory was closed: {state.text or state}", state.code))
            return
        before, self._heard = self._heard, self._heard if state is None else following(self._heard, state)
        if isinstance(message, Refresh):
            if self.whole and self._heard.data is not before.data:
                told = attrs.evolve(self._heard, stream=StreamState.OPEN)
                self._notifier.broadcast(self._subscriptions, Status(domain=Domain.SOURCE, state=told))
            self._apply(message.payload, clear=message.clear_cache, complete=message.complete)
        elif isinstance(message, Update):
            self._apply(message.payload)
        elif isinstance(message, Status) and message.clear_cache:
            self._apply(None, clear=True)
            # The subscriptions have had a delete for each service. An image that is cleared would take no update.
            self._notifier.broadcast(self._subscriptions, attrs.evolve(message, clear_cache=False))
        else:
            self._notifier.broadcast(self._subscriptions, message)

    def _apply(self, payload: object, clear: bool = False, complete: bool = False) -> None:
        known = self._provider.directory
        before = dict(known.services)
        changes = apply_payload(known, payload, clear, self._notifier.fault)
        if self.whole:
            self._forward(changes)
        entries = [entry for _, entry in changes]
        removed = {entry.key for entry in entries if entry.action == MapAction.DELETE}
        names = {service.id: name for name, service in known.services.items()}
        deleted = [name for name, old in before.items() if old.id in removed or names.get(old.id) != name]
        for name in deleted:
            del before[name]
            why = recoverable(f"The service {name} was deleted", StateCode.SOURCE_UNKNOWN)
            self._watchlist.reopen(self._watchlist.upstream.streams_of(name), why)
        for entry in entries:
            if entry.key in names and entry.action != MapAction.DELETE:
                for notice in directory.notices(entry.value):
                    self._watchlist.apply_notice(names[entry.key], notice)
        if complete and not self.whole:
            self._timers.cancel(self)
            self.whole, self._provider.outage, self._failures = True, None, 0
            for subscription in list(self._subscriptions):
                self.place(subscription)
            self._review({}, even_unchanged=True)
        elif self.whole:
            self._review(before, even_unchanged=bool(deleted))

    def _review(self, before: dict[str, Service], even_unchanged: bool) -> None:
        changes = [
            (before.get(name), service)
            for name, service in self._provider.directory.services.items()
            if _routing(service) != _routing(before.get(name))
        ]
        self._send_mirroring([service for old, service in changes if old is None])
        if changes or even_unchanged:
            self._on_change()
            self._watchlist.services_changed(changes)


def _routing(service: Service | None) -> Service | None:
    """All of a service that decides where a request goes, and when."""
    return service and attrs.evolve(service, load_factor=None, links={}, multicast=None)


def directory_request(stream_id: int) -> Request:
    return Request(domain=Domain.SOURCE, stream_id=stream_id, filter=directory.ALL_FILTERS)


def apply_payload(
    known: Directory, payload: object, clear: bool, fault: Callable[..., None]
) -> list[tuple[Service, MapEntry]]:
    """Apply the entries that make sense, and return each with the service that it has changed or deleted."""
    given = list(payload) if isinstance(payload, Map) else []
    valid = [each for each in given if _is_valid(each)]
    if len(valid) < len(given) or not isinstance(payload, Map | None):
        fault("a directory message is not a map of filter lists by service id")
    cleared = [MapEntry(MapAction.DELETE, number) for number in known.by_id] if clear else []
    changes = []
    for entry in cleared + valid:
        if entry.action != MapAction.DELETE:
            entry = attrs.evolve(entry, value=entry.value or FilterList())
            service = known.by_id[entry.key] = _changed(known.by_id.get(entry.key), entry, fault)
            changes.append((service, entry))
        elif entry.key in known.by_id:
            changes.append((known.by_id.pop(entry.key), entry))
    known.publish()
    return changes


def _is_valid(entry: MapEntry) -> bool:
    is_service_id = isinstance(entry.key, int) and entry.key in directory.SERVICE_IDS
    return is_service_id and isinstance(entry.value, FilterList | None)


def _changed(service: Service | None, entry: MapEntry, fault: Callable[..., None]) -> Service:
    """Only an ADD that has the Info filter can stand for the whole service."""
    is_whole = entry.action == MapAction.ADD and any(each.id == directory.INFO for each in entry.value)
    base = Service("", entry.key) if is_whole or service is None else service
    return directory.changed(
        base, entry.value, lambda name: fault("a directory element is of the wrong type", element=name)
    )
