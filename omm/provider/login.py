"""A session's login: whether to accept it, and what it settles (RDM guide, chapter 3)."""

from omm.domains import login
from omm.model import ElementList, Refresh, Request
from omm.primitives import OK, State, StateCode, closed, recoverable
from omm.provider.hooks import HOOK_FAILED, Rules, call_hook
from omm.provider.registry import Registry
from omm.provider.stream import Terms


class SessionLogin:
    """`request` is the login in force, or None. `terms` is what it has settled for the streams."""

    def __init__(self, registry: Registry, rules: Rules) -> None:
        self._registry = registry
        self._rules = rules
        self.reset()

    def reset(self) -> None:
        self.request: Request | None = None
        self.terms = Terms(share=self._rules.share)
        # This gathers all that the login hook has said since the login began.
        self._granted = Refresh()

    def has_stream(self, stream_id: int) -> bool:
        return self.request is not None and self.request.stream_id == stream_id

    def service_named(self, service_id: int) -> str | None:
        """Return the name of the service with this id, or None if there is none that the user may see."""
        services = self._registry.services_for(self.terms)
        return next((each.name for each in services if each.id == service_id), None)

    def is_new(self, request: Request) -> bool:
        """Return whether a request must be judged, as it is the first or has other credentials."""
        before = self.request
        return before is None or (request.name, request.attributes) != (before.name, before.attributes)

    def answer(self, request: Request) -> Refresh:
        """Judge a login or its reissue, and accept it unless the answer that is returned has a closed state."""
        verdict = Refresh()
        if self.is_new(request):
            services = self._admit(request)
            if isinstance(services, State):
                return Refresh(state=services)
            said = call_hook(self._registry.hooks.login, (State, Refresh), HOOK_FAILED, request)
            verdict = said if isinstance(said, Refresh) else Refresh(state=said or OK)
            if verdict.state.closed:
                return verdict
            self.terms.services = services
            self._grant(verdict)
        answer = self._acceptance(request, verdict.state)
        self.terms.agreed = login.read(answer)
        self.terms.fans_out = (request.attributes or {}).get("ApplicationName") == "omm"
        self.request = request
        return answer

    def _admit(self, request: Request) -> State | frozenset[str] | None:
        if self.request is None and not request.streaming:
            return closed("A login must be streaming", StateCode.USAGE_ERROR)  # See section 3.2.1.
        if login.number(request.attributes, "Role"):
            return closed("Only consumers can log in here", StateCode.USAGE_ERROR)
        if not isinstance(request.attributes, ElementList | None):
            return closed("A login's attributes are an element list", StateCode.USAGE_ERROR)
        services = None if self._rules.admit is None else self._rules.admit(request)
        if self.request is not None and not isinstance(services, State) and services != self.terms.services:
            return recoverable("The user's services have changed")
        return services

    def _grant(self, verdict: Refresh) -> None:
        earlier = self._granted.attributes or {}
        lasting = {name: value for name, value in earlier.items() if name not in login.OF_ONE_TOKEN}
        attributes = ElementList({**lasting, **(verdict.attributes or {})})
        self._granted = Refresh(attributes=attributes, payload=verdict.payload or self._granted.payload)

    def _acceptance(self, request: Request, state: State) -> Refresh:
        offered = self._registry.features | ({"SupportOMMPost": 1} if self._registry.hooks.post else {})
        answer = login.acceptance(request, {**offered, **self._granted.attributes})
        if state != OK:
            answer.state = state
        if login.number(request.attributes, "DownloadConnectionConfig"):
            answer.payload = self._granted.payload
        return answer
