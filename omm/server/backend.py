"""What a server's clients are served from, and the simplest case of it: one `omm.Provider`."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from socket import socket as Socket
from typing import Any, Protocol

from omm.model.messages import Message, Request
from omm.provider import Hub, Provider
from omm.provider.asking import log_failure


class Backend(Protocol):
    """The loop holds `lock` except while it sleeps. Another thread that holds it may send to clients."""

    hub: Hub

    @property
    def lock(self) -> AbstractContextManager[Any]: ...

    def attach(self, wake: Callable[[], None]) -> None:
        """`wake` makes the loop take a turn."""

    def takes(self, message: Message, login: Request | None) -> bool:
        """Whether a client's message is to be dealt with."""

    def unsent(self, service: str | None) -> int:
        """The bytes that wait to be read by the source of this service."""

    def poll(self, play: int) -> None:
        """Do what is due. A capture that has an item open takes up to `play` steps."""

    def wakeup(self, playing: bool) -> tuple[Sequence[Socket], float | None]:
        """The sockets that call for a poll, and the time of the next by `time.monotonic`."""

    def close(self) -> None: ...


class Direct:
    """Clients have sessions on the provider's own hub, so its hooks see each of them."""

    def __init__(self, provider: Provider) -> None:
        self.hub = provider._hub
        self.lock: threading.RLock = provider._lock
        self._provider = provider
        self._wake: Callable[[], None] = lambda: None

    def attach(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        with self.lock:
            self._provider._wakers.add(wake)

    def takes(self, message: Message, login: Request | None) -> bool:
        tap = self._provider._on_message
        try:
            return tap is None or tap(message) is not False
        except Exception:
            log_failure(message, login)
            return True

    def unsent(self, service: str | None) -> int:
        return 0

    def poll(self, play: int) -> None:
        self._provider._tick()

    def wakeup(self, playing: bool) -> tuple[Sequence[Socket], float | None]:
        seconds = self._provider._seconds_to_tick()
        return (), None if seconds is None else time.monotonic() + seconds

    def close(self) -> None:
        with self.lock:
            self._provider._wakers.discard(self._wake)
