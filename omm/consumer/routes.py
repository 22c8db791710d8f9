"""Which service a request goes to, or why it can go to none now (RDM guide, Tables 15 and 33)."""

from collections.abc import Callable

from omm.consumer.context import Context
from omm.consumer.events import Handle
from omm.domains.dictionary import Verbosity
from omm.domains.directory import Service, takes_requests
from omm.domains.qos import best_match
from omm.errors import UsageError
from omm.model.messages import Domain, Request, domain_name, replaced
from omm.model.state import State, StateCode, closed, recoverable

_DICTIONARY, _SYMBOL_LIST = _WITHOUT_QOS = Domain.DICTIONARY, Domain.SYMBOL_LIST  # quicker than by the enum


def pin(context: Context, request: Request) -> Request:
    """The request with its service filled in, if it names none and only one offers the domain."""
    name = implied_service(context, request)
    return request if name is None else replaced(request, service=name)


def implied_service(context: Context, request: Request) -> str | None:
    """None if it names its own, or if none offers the domain."""
    if request.service is not None or request.service_id is not None:
        return None
    offering = context.directory.offering(request.domain)
    if len(offering) == 1:
        return offering[0].name
    names = [service.name for service in offering]
    if len(names) > 1 and request.domain != _DICTIONARY:
        groups = [
            name for name, members in context.settings.service_groups.items() if set(members) >= set(names)
        ]
        if not groups:
            raise UsageError(
                f"several services offer {domain_name(request.domain)}: name one of {', '.join(names)}"
            )
        names = groups
    elif request.domain == _DICTIONARY:
        providing = context.directory.services
        names.sort(key=lambda name: request.name not in providing[name].dictionaries_provided)
    return names[0] if names else None


def candidates(context: Context, request: Request, pinned: str | None = None) -> tuple[str, ...]:
    """The names of the services that may serve a request, in the order of preference."""
    name = request.service if pinned is None else pinned
    if name is not None:
        return context.settings.service_groups.get(name, (name,))
    service = context.directory.by_id.get(-1 if request.service_id is None else request.service_id)
    return (service.name,) if service else ()


def choose(context: Context, handle: Handle, has_room: Callable[[Request], bool]) -> Request | State:
    """The key of the stream that the handle should join. Or a state: ClosedRecover if waiting can help."""
    if context.outage is not None:
        return context.outage
    request, services = handle._aim, context.directory.services
    if handle._pinned is None:
        try:
            handle._pinned = implied_service(context, request)
        except UsageError as error:
            return closed(str(error), StateCode.USAGE_ERROR)
    if handle._pinned is None and request.service is None and request.service_id is None:
        text = f"No service offers the domain {domain_name(request.domain)}"
        return (
            closed(text, StateCode.USAGE_ERROR) if services else recoverable(text, StateCode.SOURCE_UNKNOWN)
        )
    names = candidates(context, request, handle._pinned)
    if len(names) == 1:
        return _ask(context, handle, names[0])
    answers = [_ask(context, handle, name) for name in names]
    usable = [answer for answer in answers if isinstance(answer, Request)]
    if len(usable) > 1:
        usable.sort(
            key=lambda key: (
                key.service in handle._tried,
                not services[key.service or ""].up,
                not has_room(key),
            )
        )
    if usable:
        return usable[0]
    refusals = [answer for answer in answers if isinstance(answer, State)]
    return min(refusals, key=lambda state: state.stream, default=_unknown(context, request.service_id))


def has_alternative(context: Context, handle: Handle, service: str) -> bool:
    """Whether another service of the handle's group is up, and has not failed it lately."""
    return context.outage is None and any(
        isinstance(_ask(context, handle, name), Request) and context.directory.services[name].up
        for name in candidates(context, handle._target)
        if name != service and name not in handle._tried
    )


def _ask(context: Context, handle: Handle, name: str) -> Request | State:
    request, service = handle._aim, context.directory.services.get(name)
    if service is None:
        return _unknown(context, name)
    if not _offers(service, request):
        return closed(
            f"{name} does not offer the domain {domain_name(request.domain)}", StateCode.USAGE_ERROR
        )
    qos = None
    if request.domain not in _WITHOUT_QOS:
        qos = best_match(service.qos, request.qos, request.worst_qos)
        if qos is None:
            offered = ", ".join(map(str, service.qos))
            return closed(f"{name} has no such quality of service; it has {offered}", StateCode.USAGE_ERROR)
    elif request.domain == _SYMBOL_LIST and context.remote:  # The vendor's consumers send one.
        qos = best_match(service.qos, None, None)
    if not takes_requests(service):
        return recoverable(f"The service {name} is not accepting requests")
    if not service.up and not (context.settings.single_open or handle._direct):
        return recoverable(f"The service {name} is down")
    needs_filter = request.domain == _DICTIONARY and request.filter is None  # Table 34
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


def _offers(service: Service, request: Request) -> bool:
    is_dictionary = request.domain == _DICTIONARY
    return request.domain in service.capabilities or (
        is_dictionary and request.name in service.dictionaries_provided
    )


def _unknown(context: Context, service: str | int | None) -> State:
    known = ", ".join(context.directory.services) or "none"
    return recoverable(
        f"Waiting for the service {service!r}; the services are {known}", StateCode.SOURCE_UNKNOWN
    )
