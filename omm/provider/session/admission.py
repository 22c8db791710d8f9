"""Whether a session may open a stream."""

from collections import Counter

from omm.domains.directory import Service, best_qos, takes_requests
from omm.model import Domain, Qos, Request, State, StateCode, closed, domain_name, recoverable
from omm.provider.hooks import HOOK_FAILED, call_hook
from omm.provider.registry import Registry
from omm.provider.session.login import SessionLogin
from omm.provider.stream import Stream


def is_item(request: Request) -> bool:
    return request.domain != Domain.SOURCE and request.domain != Domain.DICTIONARY


class Admission:
    """Checks each new stream against the directory and the limits, and counts the streams for those limits."""

    def __init__(self, registry: Registry, login: SessionLogin, most_streams: int | None) -> None:
        self._registry = registry
        self._login = login
        self._most_streams = most_streams
        self._streaming_items: Counter[str | None] = Counter()

    def qos_for(self, request: Request) -> Qos | None:
        catalog = self._registry.catalogs.get(request.service or "")
        if catalog is None or not is_item(request):
            return None
        return best_qos(catalog.service.qos, request.qos, request.worst_qos)

    def admit(self, stream: Stream, open_streams: int) -> State | None:
        """Count a stream, which is one of `open_streams`. Return any state to send first. A closed one refuses it."""
        request, login = stream.request, self._login.request
        others = self._streaming_items[request.service]
        if request.streaming and is_item(request):
            self._streaming_items[request.service] += 1
        if login is None:
            return closed("Log in first", StateCode.USAGE_ERROR)
        if self._most_streams is not None and open_streams > self._most_streams:
            text = f"The server allows {self._most_streams} open streams"
            return recoverable(text, StateCode.TOO_MANY_ITEMS)
        if request.domain == Domain.SOURCE:
            return None
        if request.service not in self._registry.catalogs or not self._login.terms.allows(request.service):
            return recoverable(f"There is no service {request.service!r}", StateCode.SOURCE_UNKNOWN)
        refusal = _refusal(self._registry.catalogs[request.service].service, stream, others)
        return refusal or call_hook(self._registry.hooks.request, (State,), HOOK_FAILED, request, login)

    def release(self, request: Request) -> None:
        if request.streaming and is_item(request):
            self._streaming_items[request.service] -= 1
            # The consumer chooses the name, so names that are no service's must not pile up.
            if not self._streaming_items[request.service]:
                del self._streaming_items[request.service]


def _refusal(service: Service, stream: Stream, other_items: int) -> State | None:
    request, name, limit = stream.request, service.name, service.open_limit
    if request.domain not in service.capabilities:
        text = f"{name} does not offer the domain {domain_name(request.domain)}"
        return closed(text, StateCode.USAGE_ERROR)
    if not takes_requests(service):
        return recoverable(f"The service {name} is not accepting requests")
    if not is_item(request):
        return None
    if stream.qos is None:
        return closed(f"{name} has no such quality of service", StateCode.USAGE_ERROR)
    if not service.up and not stream.terms.single_open:
        return recoverable(f"The service {name} is down")
    if (
        limit is not None
        and other_items >= limit
        and (request.streaming or not service.out_of_band_snapshots)
    ):
        return recoverable(f"{name} allows {limit} open items", StateCode.TOO_MANY_ITEMS)
    return None
