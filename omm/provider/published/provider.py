"""`omm.Provider`, which checks a publisher's arguments and hands them to its runtime."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Self

from omm.dictionary import Dictionary
from omm.domains import SetDefinitions
from omm.errors import UsageError
from omm.model import Ack, Domain, Generic, Message, Post, Refresh, Request
from omm.primitives import State, StateCode, closed
from omm.provider.dictionaries import STANDARD, halves
from omm.provider.hooks import Hooks
from omm.provider.published.runtime import Runtime
from omm.provider.published.service import PublishedService, check_attributes

_ITEM_DOMAINS = (
    *(each for each in Domain if Domain.MARKET_PRICE <= each <= Domain.SYMBOL_LIST),
    Domain.YIELD_CURVE,
)
_LOGGED_OUT = closed("Logged out by the provider", StateCode.NOT_ENTITLED)


class Provider:
    """A [source that you script](provider.md). Any number of consumers may share it, and any thread may call it.

    It serves `dictionary`, or else the built-in one. `login_attributes` override what it says at login, and `clock`
    gives the seconds for `every`. The other keywords are [hooks](provider.md#hooks-and-timers). As a context
    manager, it closes on exit.
    """

    def __init__(
        self,
        *,
        dictionary: Dictionary | None = None,
        login_attributes: Mapping[str, object] | None = None,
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
        self.runtime = Runtime(on_message, clock)
        self._registry = self.runtime.registry
        self._registry.hooks = Hooks(on_login, on_request, on_post, on_generic)
        self._registry.features |= login_attributes or {}
        self._on_close = on_close
        self._closed = False
        if dictionary is not None:
            self.set_dictionary(dictionary)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def add_service(
        self, name: str, domains: Iterable[int | str] = _ITEM_DOMAINS, **attributes: object
    ) -> PublishedService:
        """List a service, by default with every standard item domain. The keywords are attributes of `Service`.

        If consumers are connected, give `up=False`, publish, and then call `set_up(True)`. Otherwise a quick request
        comes before its item, and ends `NotFound`.
        """
        if not isinstance(name, str) or not name or isinstance(domains, str | int):
            raise UsageError("a service needs a name, and a list of its domains")
        more = check_attributes(attributes, "name", "capabilities")
        vendor = more.pop("vendor", "")
        with self.runtime.lock:
            return PublishedService(self.runtime, self._registry.add_service(name, vendor, domains, **more))

    def set_dictionary(self, dictionary: Dictionary | SetDefinitions, *names: str) -> None:
        """Serve a `Dictionary` under the names of its fields and its enum tables, or `SetDefinitions` under one name.

        The default names are `RWFFld` and `RWFEnum`. Services that are added later list the names. Consumers are told
        of a dictionary that only adds fields or values. Any other change makes them log in again, and moves each
        image to the ids that its fields' names have in the new dictionary.
        """
        if isinstance(dictionary, Dictionary) and len(names) <= 2:
            served = halves(dictionary, names or STANDARD)
        elif isinstance(dictionary, SetDefinitions) and len(names) == 1:
            served = {names[0]: dictionary}
        else:
            raise UsageError("give a Dictionary with up to two names, or SetDefinitions with one")
        self.runtime.complete(lambda: self._registry.set_dictionaries(served))

    def log_out(self, state: State = _LOGGED_OUT, user: str | None = None) -> None:
        """End every login, or one user's, with a closed state. After `ClosedRecover`, consumers log in again."""
        if not isinstance(state, State) or not state.closed:
            raise UsageError(f"a logout needs a closed State, not {state}")
        with self.runtime.lock:
            self._registry.log_out(state, user)

    @property
    def requests(self) -> list[Request]:
        """The item streams that consumers have open, each as it was last requested."""
        with self.runtime.lock:
            return [stream.request for stream in self._registry.streams() if stream.is_item]

    def every(self, seconds: float, action: Callable[[], object]) -> None:
        """Call `action` at this interval while a consumer is open. Calls that are overdue count as one."""
        if not isinstance(seconds, int | float) or not 0 < seconds < math.inf:
            raise UsageError(f"an interval is a number of seconds above 0, not {seconds!r}")
        if not callable(action):
            raise UsageError(f"a timer's action is a function, not {action!r}")
        self.runtime.add_timer(seconds, action)

    def close(self) -> None:
        """End every login for good, stop the timers, and call `on_close`. Calling it again does nothing."""
        with self.runtime.lock:
            if self._closed:
                return
            self.runtime.stop("The provider has closed")
            self._closed = True
        if self._on_close is not None:
            self._on_close()
