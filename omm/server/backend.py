"""What a server's clients are served from: a gateway, or in the simplest case one `omm.Provider`."""

import contextlib
import math
import time
from collections.abc import Sequence
from socket import socket as Socket
from typing import Protocol

from omm.channels import Wakeup
from omm.model import Message, Request
from omm.provider import Provider, Registry


class Backend(Protocol):
    """Fills a registry. The loop holds `lock` except while it sleeps, and any thread that holds it may send."""

    registry: Registry
    lock: contextlib.AbstractContextManager[object] = contextlib.nullcontext()

    def poll(self, capture_steps: int) -> None:
        """Do what is due. A capture that has an item open takes up to `capture_steps`."""

    def wakeup(self, may_play: bool) -> tuple[Sequence[Socket], float]:
        """Return the sockets that call for a poll, and the latest time for one, by `time.monotonic`."""

    def accepts(self, message: Message, login: Request | None) -> bool:
        """Whether a client's message is to be dealt with."""
        return True

    def unsent(self, service: str) -> int:
        """Return the bytes that wait to be read by the source of a service."""
        return 0

    def close(self) -> None: ...


class ProviderBackend(Backend):
    """Gives clients sessions on the provider's own registry, so that its hooks see each of them."""

    def __init__(self, provider: Provider) -> None:
        self._runtime, self._wakeup = provider.runtime, Wakeup()
        self.registry, self.lock = self._runtime.registry, self._runtime.lock
        self._runtime.add_waker(self._wakeup.wake)

    def poll(self, capture_steps: int) -> None:
        self._wakeup.clear()
        self._runtime.run_timers()

    def wakeup(self, may_play: bool) -> tuple[Sequence[Socket], float]:
        seconds = self._runtime.seconds_to_timer()
        return [self._wakeup.reader], math.inf if seconds is None else time.monotonic() + seconds

    def accepts(self, message: Message, login: Request | None) -> bool:
        return self._runtime.accepts(message, login)

    def close(self) -> None:
        self._runtime.remove_waker(self._wakeup.wake)
        self._wakeup.close()
