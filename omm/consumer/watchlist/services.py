"""Which service a request goes to, or why it can go to none now (RDM guide, Tables 15 and 33)."""

from collections.abc import Callable, Collection

import attrs

from omm.consumer.settings import Settings
from omm.consumer.watchlist.provider import ProviderState
from omm.consumer.watchlist.subscription import Subscription
from omm.domains import Service, Verbosity
from omm.domains.directory import best_qos, takes_requests
from omm.errors import UsageError
from omm.model import Domain, Request, domain_name, replaced
from omm.primitives import State, StateCode, closed, recoverable


@attrs.frozen
class ServiceChooser:
    _settings: Settings
    _provider: ProviderState
    _remote: bool

    def implied(self, request: Request) -> str | None:
        """The service or group for a request that names none. Raises `UsageError` if several would do."""
        if request.service is not None or request.service_id is not None:
            return None
        offering = self._provider.directory.offering(request.domain)
        if request.domain == Domain.DICTIONARY:
            offering = sorted(offering, key=lambda each: request.name not in each.dictionaries_provided)
        elif len(offering) > 1:
            names = [service.name for service in offering]
            for group, members in self._settings.service_groups.items():
                if set(members) >= set(names):
                    return group
            domain = domain_name(request.domain)
            raise UsageError(f"several services offer {domain}: name one of {', '.join(names)}")
        return offering[0].name if offering else None

    def placed(self, request: Request) -> Request:
        """The request with any implied service filled in."""
        name = self.implied(request)
        return request if name is None else replaced(request, service=name)

    def candidates(self, request: Request, implied: str | None = None) -> tuple[str, ...]:
        """The names of the services that may serve a request, in the order of preference."""
        name = request.service if implied is None else implied
        if name is not None:
            return self._settings.service_groups.get(name, (name,))
        service = self._provider.directory.by_id.get(-1 if request.service_id is None else request.service_id)
        return (service.name,) if service else ()

    def listed(self, request: Request) -> list[Service]:
        """The candidates that the directory has."""
        services = self._provider.directory.services
        return [services[name] for name in self.candidates(request) if name in services]

    def choose(self, subscription: Subscription, has_room: Callable[[Request], bool]) -> Request | State:
        """The request of the stream to join. Or else a state, which is ClosedRecover if waiting can help."""
        if self._provider.outage is not None:
            return self._provider.outage
        request, services = subscription.target, self._provider.directory.services
        if subscription.implied_service is None:
            try:
                subscription.implied_service = self.implied(request)
            except UsageError as error:
                return closed(str(error), StateCode.USAGE_ERROR)
        if subscription.implied_service is None and request.service is None and request.service_id is None:
            text = f"No service offers the domain {domain_name(request.domain)}"
            if services:
                return closed(text, StateCode.USAGE_ERROR)
            return recoverable(text, StateCode.SOURCE_UNKNOWN)

        def rank(key: Request) -> tuple[bool, ...]:
            return key.service in subscription.tried, not services[key.service or ""].up, not has_room(key)

        names = self.candidates(request, subscription.implied_service)
        answers = [self._request_from(name, subscription) for name in names]
        if len(answers) == 1:
            return answers[0]
        if usable := [answer for answer in answers if isinstance(answer, Request)]:
            return min(usable, key=rank)
        refusals = [answer for answer in answers if isinstance(answer, State)]
        return min(refusals, key=lambda state: state.stream, default=self._unknown(request.service_id))

    def has_alternative(self, subscription: Subscription, failed: Collection[str]) -> bool:
        """Whether a service of the subscription's group is up and would take it, besides those that `failed`."""
        return self._provider.outage is None and any(
            service.up and isinstance(self._request_from(service.name, subscription), Request)
            for service in self.listed(subscription.placed_target)
            if service.name not in failed
        )

    def _request_from(self, name: str, subscription: Subscription) -> Request | State:
        request, service = subscription.target, self._provider.directory.services.get(name)
        if service is None:
            return self._unknown(name)
        is_dictionary = request.domain == Domain.DICTIONARY
        is_provided = is_dictionary and request.name in service.dictionaries_provided
        if request.domain not in service.capabilities and not is_provided:
            text = f"{name} does not offer the domain {domain_name(request.domain)}"
            return closed(text, StateCode.USAGE_ERROR)
        if is_dictionary:
            qos = None
        elif request.domain == Domain.SYMBOL_LIST:  # A list needs none, but the vendor's consumers send one.
            qos = best_qos(service.qos, None, None) if self._remote else None
        elif (qos := best_qos(service.qos, request.qos, request.worst_qos)) is None:
            offered = ", ".join(map(str, service.qos))
            return closed(f"{name} has no such quality of service; it has {offered}", StateCode.USAGE_ERROR)
        if not takes_requests(service):
            return recoverable(f"The service {name} is not accepting requests")
        if not service.up and not (self._settings.single_open or subscription.internal):
            return recoverable(f"The service {name} is down")
        needs_filter = is_dictionary and request.filter is None  # Table 34 requires one.
        return Request(
            request.name,
            domain=request.domain,
            service=name,
            service_id=service.id,
            name_type=request.name_type,
            filter=Verbosity.NORMAL if needs_filter else request.filter,
            identifier=request.identifier,
            attributes=request.attributes,
            payload=request.payload,
            qos=qos,
            private=request.private,
            qualified=request.qualified,
            extended_header=request.extended_header,
        )

    def _unknown(self, service: str | int | None) -> State:
        known = ", ".join(self._provider.directory.services) or "none"
        text = f"Waiting for the service {service!r}; the services are {known}"
        return recoverable(text, StateCode.SOURCE_UNKNOWN)
