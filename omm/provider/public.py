"""`omm.Provider`: a source that a program makes by hand, for a test or as an adapter."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import attrs

from omm import log
from omm.dictionary import Dictionary
from omm.domains import dictionary as dictionary_domain
from omm.domains.set_definitions import SetDefinitions
from omm.errors import UsageError
from omm.model.messages import Ack, Domain, Generic, Message, Post, Refresh, Request
from omm.model.state import State, StateCode, closed
from omm.provider.hub import STANDARD, Hooks, Hub, Served
from omm.provider.interruption import INTERRUPTS, publishing, repeatable
from omm.provider.published import PublishedService, check_attributes
from omm.provider.runtime import Runtime

_ITEM_DOMAINS = (
    *(each for each in Domain if Domain.MARKET_PRICE <= each <= Domain.SYMBOL_LIST),
    Domain.YIELD_CURVE,
)
_LOGGED_OUT = closed("Logged out by the provider", StateCode.NOT_ENTITLED)


@attrs.define
class _Ticker:
    due: float
    period: float
    action: Callable[[], object]


class Provider:
    """Give it to any number of consumers as their source. Every method may be called from any thread.

    Hooks and timers run one at a time, on a consumer's thread. They may call the provider, but no consumer.
    """

    def __init__(
        self,
        *,
        dictionary: Dictionary | None = None,
        login_attributes: Mapping[str, Any] | None = None,
        on_login: Callable[[Request], State | Refresh | None] | None = None,
        on_request: Callable[[Request, Request], State | None] | None = None,
        on_post: Callable[[Post, Request], Ack | None] | None = None,
        on_generic: Callable[[Generic, Request], Generic | None] | None = None,
        on_message: Callable[[Message], bool | None] | None = None,
        on_close: Callable[[], object] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        for hook in on_login, on_request, on_post, on_generic, on_message, on_close, clock:
            if hook is not None and not callable(hook):
                raise UsageError(f"a provider's hooks and its clock are functions, not {hook!r}")
        self._lock = threading.RLock()
        self._hub = Hub()
        self._hub.hooks = Hooks(on_login, on_request, on_post, on_generic)
        self._hub.features |= login_attributes or {}
        self._on_message = on_message
        self._on_close = on_close
        self._clock = clock
        self._tickers: list[_Ticker] = []
        self._wakers: set[Callable[[], None]] = set()  # of the channels
        self._closed = False
        self.runtime = Runtime(self)
        if dictionary is not None:
            self.set_dictionary(dictionary)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    @publishing
    def add_service(
        self, name: str, domains: Iterable[int | str] = _ITEM_DOMAINS, **attributes: Any
    ) -> PublishedService:
        """List a service in the directory. The keywords are attributes of `Service`."""
        if not isinstance(name, str) or not name or isinstance(domains, str | int):
            raise UsageError("a service needs a name, and a list of its domains")
        check_attributes(attributes, "name", "capabilities")
        catalog = self._hub.add_service(name, attributes.pop("vendor", ""), domains, **attributes)
        return PublishedService(self._hub, catalog, self._lock)

    @repeatable
    def set_dictionary(self, dictionary: Dictionary | SetDefinitions, *names: str) -> None:
        """Serve a dictionary under the names of its fields and its enum tables, or set definitions under one.

        Consumers are told of one that only adds fields or values. Any other change makes them log in again.
        """
        served: dict[str, Served]
        if isinstance(dictionary, Dictionary) and len(names) <= 2:
            halves = dictionary_domain.FIELDS, dictionary_domain.ENUMS
            served = {name: (dictionary, half) for name, half in zip(names or STANDARD, halves, strict=False)}
        elif isinstance(dictionary, SetDefinitions) and len(names) == 1:
            served = {names[0]: dictionary}
        else:
            raise UsageError("give a Dictionary with up to two names, or SetDefinitions with one")
        self._hub.set_dictionaries(served)

    def log_out(self, state: State = _LOGGED_OUT, user: str | None = None) -> None:
        """End every login, or those with this name. After ClosedRecover, consumers log in again."""
        if not isinstance(state, State) or not state.closed:
            raise UsageError(f"a logout needs a closed State, not {state}")
        with self._lock:
            for session in list(self._hub.sessions):
                if session.login is not None and user in (None, session.login.name):
                    session.log_out(state)

    @property
    def requests(self) -> list[Request]:
        """The item streams that consumers have open, each as it was last requested."""
        with self._lock:
            streams = self._hub.streams()
            return [
                each.request
                for each in streams
                if each.request.domain not in (Domain.SOURCE, Domain.DICTIONARY)
            ]

    def every(self, seconds: float, action: Callable[[], object]) -> None:
        """Call `action` at this interval while a consumer is open. Calls that are overdue count as one."""
        if not isinstance(seconds, int | float) or not 0 < seconds < math.inf:
            raise UsageError(f"an interval is a number of seconds above 0, not {seconds!r}")
        if not callable(action):
            raise UsageError(f"a timer's action is a function, not {action!r}")
        with self._lock:
            self._tickers.append(_Ticker(self._clock() + seconds, seconds, action))
            for wake in self._wakers:
                wake()

    def close(self) -> None:
        """End every login for good, stop the timers, and call `on_close`. Calling it again does nothing."""
        with self._lock:
            if self._closed:
                return
            self._stop("The provider has closed")
            self._closed = True
        if self._on_close is not None:
            self._on_close()

    def _tick(self) -> None:
        now = self._clock()
        for ticker in [each for each in self._tickers if each.due <= now]:
            ticker.due += ticker.period * (1 + (now - ticker.due) // ticker.period)
            try:
                ticker.action()
            except Exception:
                # What it was publishing is now of unknown age, so none of it may stay Ok.
                log.warn("a provider's timer raised", exc_info=True)
                self._stop("The provider failed")
                return
            except INTERRUPTS:  # It may have read a change from its source, and not published it.
                self._stop("The provider's timer was interrupted")
                raise

    def _stop(self, why: str) -> None:
        state = closed(why, StateCode.ERROR)
        self._tickers.clear()
        self._hub.hooks.login = lambda _request: state
        self.log_out(state)

    def _seconds_to_tick(self) -> float | None:
        return min((ticker.due - self._clock() for ticker in self._tickers), default=None)
