"""What a server's clients are served from: a gateway, or in the simplest case one `omm.Provider`."""

import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from socket import socket as Socket

from omm.model import Message, Request, word
from omm.provider import Provider, Registry
from omm.server.stats import SourceStats

# The number of items for each service's name and state's word.
ItemCounts = Counter[tuple[str, str]]


class Backend(ABC):
    """Fills a registry with services.

    The loop holds `lock` except while it sleeps. Another thread that holds the lock may send to clients.
    """

    registry: Registry
    lock: contextlib.AbstractContextManager[object] = contextlib.nullcontext()

    @abstractmethod
    def poll(self, capture_steps: int) -> None:
        """Do what is due. A capture that has an item open takes up to `capture_steps`."""

    @abstractmethod
    def wakeup(self, may_play: bool) -> tuple[Sequence[Socket], float]:
        """Return the sockets that call for a poll, and the latest time for one, by `time.monotonic`."""

    @abstractmethod
    def count_items(self) -> ItemCounts: ...

    @abstractmethod
    def close(self) -> None: ...

    def attach(self, wake: Callable[[], None]) -> None:  # noqa: B027
        """Take a function that makes the loop poll, for work that no socket or deadline announces."""

    def accepts(self, message: Message, login: Request | None) -> bool:
        """Whether a client's message is to be dealt with."""
        return True

    def unsent(self, service: str) -> int:
        """Return the bytes that wait to be read by the source of a service."""
        return 0

    def sources(self) -> list[SourceStats]:
        return []

    def take_queue_depths(self) -> list[int]:
        """Return the most events that each source has had waiting since the last call."""
        return []


class ProviderBackend(Backend):
    """Gives clients sessions on the provider's own registry, so that its hooks see each of them."""

    def __init__(self, provider: Provider) -> None:
        self._runtime = provider.runtime
        self.registry, self.lock = self._runtime.registry, self._runtime.lock
        self._wake: Callable[[], None] = lambda: None

    def attach(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._runtime.add_waker(wake)

    def accepts(self, message: Message, login: Request | None) -> bool:
        return self._runtime.accepts(message, login)

    def poll(self, capture_steps: int) -> None:
        self._runtime.run_timers()

    def wakeup(self, may_play: bool) -> tuple[Sequence[Socket], float]:
        seconds = self._runtime.seconds_to_timer()
        return (), math.inf if seconds is None else time.monotonic() + seconds

    def count_items(self) -> ItemCounts:
        return count_offered_items(self.registry)

    def close(self) -> None:
        self._runtime.remove_waker(self._wake)


def count_offered_items(registry: Registry) -> ItemCounts:
    catalogs = registry.catalogs.items()
    return Counter((name, word(item.state)) for name, catalog in catalogs for item in catalog.items())
