"""What the directory and the login do to streams: group status, services that come and go, standby and logout."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import attrs

from omm.consumer import fan_out, routes
from omm.consumer.context import Context
from omm.consumer.events import Handle
from omm.consumer.stream import Stream
from omm.consumer.upstream import Upstream
from omm.domains.directory import Notice, Service, takes_requests
from omm.model.messages import Domain, Status, Update
from omm.model.state import State, StateCode, StreamState, recoverable, suspect

STANDBY = suspect("The provider is on standby")


class ServiceEvents(ABC):
    """The half of the watchlist that acts on many streams at once. The other half acts on one."""

    upstream: Upstream
    _context: Context
    _waiting: dict[Handle, None]
    _resting: dict[Handle, None]

    @abstractmethod
    def route(self, handle: Handle) -> None: ...

    @abstractmethod
    def remove(self, handle: Handle) -> None: ...

    @abstractmethod
    def _status(self, stream: Stream, message: Status, close: bool = False) -> None: ...

    @abstractmethod
    def _fail(self, stream: Stream, why: State, close: bool, rest: bool = True) -> None: ...

    @abstractmethod
    def _dissolve(self, stream: Stream, close: bool) -> list[Handle]: ...

    def ask_again(self, streams: Iterable[Stream]) -> None:
        """For streams that the provider does not have."""
        for stream in streams:
            for handle in self._dissolve(stream, close=False):
                self.route(handle)

    def set_standby(self, standby: bool) -> None:
        for stream in list(self.upstream.by_key.values()):
            if stream.request.domain == Domain.DICTIONARY:
                continue
            if not standby:  # On a new stream, no header from the time on standby can pass for an image.
                for handle in self._dissolve(stream, close=True):
                    self.route(handle)
            elif not stream.standby:
                stream.standby = True
                if stream.opened:
                    self._status(stream, stream.status(STANDBY))

    def notice(self, service: str, notice: Notice) -> None:
        for stream in self.upstream.streams_of(service, notice.group):
            if not stream.opened or stream.request.domain == Domain.DICTIONARY:
                continue
            if notice.data is not None:
                request = stream.request
                data = Update(request.name, domain=request.domain, service=service, stream_id=stream.id)
                fan_out.update(self._context, stream, attrs.evolve(data, payload=notice.data))
            if notice.state is not None:
                self._status(stream, stream.status(notice.state), close=True)
        if notice.merged_to is not None:
            for stream in self.upstream.streams_of(service, notice.group):
                self.upstream.set_group(stream, notice.merged_to)

    def reopen(self, streams: Iterable[Stream], why: State) -> None:
        """Close these streams, tell their handles why, and request them again as soon as that is possible."""
        for stream in streams:
            self._fail(stream, why, close=True, rest=False)

    def service_deleted(self, service: str) -> None:
        why = recoverable(f"The service {service} was deleted", StateCode.SOURCE_UNKNOWN)
        self.reopen(self.upstream.streams_of(service), why)

    def services_changed(self, changes: Iterable[tuple[Service | None, Service]]) -> None:
        """Given each service before and after, for those that are new or have a new state or limit."""
        better = set()
        for before, service in changes:
            self.upstream.review(service.name)
            if not takes_requests(service):
                self.ask_again(self.upstream.unsent(service.name))
            elif service.up and not (before and before.up and takes_requests(before)):
                better.add(service.name)
        for handle in list(self._resting) if better else ():
            if better.intersection(routes.candidates(self._context, handle._target)):
                handle._tried = ()
                self.route(handle)
        self.route_waiting()
        if self._context.settings.service_groups:
            for service in self._context.directory.services.values():
                for stream in () if service.up else self.upstream.streams_of(service.name):
                    self._leave_if_down(stream)

    def route_waiting(self) -> None:
        for handle in list(self._waiting):
            self.route(handle)

    def _leave_if_down(self, stream: Stream) -> None:
        service = self._context.directory.services.get(stream.service)
        if service is None or service.up or stream.request.private or (stream.state and stream.state.ok):
            return
        for handle in list(stream.handles):
            tried, handle._tried = handle._tried, ()
            if routes.has_alternative(self._context, handle, stream.service):
                self.remove(handle)
                self.route(handle)
            else:
                handle._tried = tried

    def lose_all(self, why: State) -> None:
        """The login or the directory has gone. Unless `why` is ClosedRecover, so has every handle."""
        for stream in list(self.upstream.by_key.values()):
            if why.stream is StreamState.CLOSED_RECOVER:
                self._fail(stream, why, close=True, rest=False)
            else:
                for handle in self._dissolve(stream, close=False):
                    self._context.tell(handle, why, stream.service)
        for handle in [*self._waiting, *self._resting]:
            self.route(handle)
