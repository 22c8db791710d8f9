"""What a channel or a server needs in order to run a `Provider`."""

from collections.abc import Callable
from typing import Any

from omm.model.messages import Message, Request
from omm.provider.asking import log_failure
from omm.provider.hub import Hub


class Runtime:
    def __init__(self, provider: Any) -> None:
        self._provider = provider
        self.registry: Hub = provider._hub
        self.lock = provider._lock

    @property
    def in_hook(self) -> bool:
        return bool(self.lock._is_owned())

    def accepts(self, message: Message, login: Request | None) -> bool:
        hook = self._provider._on_message
        try:
            return hook is None or hook(message) is not False
        except Exception:
            log_failure(message, login)
            return True

    def run_timers(self) -> None:
        self._provider._tick()

    def seconds_to_timer(self) -> float | None:
        seconds: float | None = self._provider._seconds_to_tick()
        return seconds

    def add_waker(self, wake: Callable[[], None]) -> None:
        with self.lock:
            self._provider._wakers.add(wake)

    def remove_waker(self, wake: Callable[[], None]) -> None:
        with self.lock:
            self._provider._wakers.discard(wake)
