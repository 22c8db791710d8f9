"""What runs a `Provider`: its lock, its timers, and its guard against Ctrl-C."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import attrs

from omm import log
from omm.model import Message, Request
from omm.primitives import StateCode, closed, recoverable
from omm.provider.hooks import log_failure
from omm.provider.registry import Registry
from omm.provider.session import ProviderSession

T = TypeVar("T")
_INTERRUPTS = KeyboardInterrupt, SystemExit


@attrs.define
class _Timer:
    due: float
    period: float
    action: Callable[[], object]


class Runtime:
    """The side of a `Provider` that channels and servers use. They use `registry` and `wakers` under `lock`."""

    def __init__(
        self, on_message: Callable[[Message], bool | None] | None, clock: Callable[[], float]
    ) -> None:
        self.registry = Registry()
        self.lock = threading.RLock()
        self._condition = threading.Condition(self.lock)
        self._on_message = on_message
        self._clock = clock
        self._timers: list[_Timer] = []
        # Each is called whenever a new timer may be due earlier than `seconds_to_timer` said.
        self.wakers: set[Callable[[], None]] = set()

    @property
    def in_hook(self) -> bool:
        """The caller holds the lock, so it is one of the provider's hooks or timers."""
        # Nothing waits on the condition. It serves because `notify` raises in a thread that lacks the lock.
        try:
            self._condition.notify()
        except RuntimeError:
            return False
        return True

    @property
    def sessions(self) -> list[ProviderSession]:
        logged_in = [each for each in self.registry.sessions if each.login is not None]
        return [each for each in logged_in if isinstance(each, ProviderSession)]

    def accepts(self, message: Message, login: Request | None) -> bool:
        """Show a consumer's message to the `on_message` hook, and return whether to deal with it."""
        try:
            return self._on_message is None or self._on_message(message) is not False
        except Exception:
            log_failure(message, login)
            return True

    def complete(self, change: Callable[[], T]) -> T:
        """Make a change that does no harm twice. If Ctrl-C stops it half way, make it again before raising."""
        with self.lock:
            try:
                return change()
            except _INTERRUPTS:
                try:
                    # Only some consumers may have heard of the change, so all must start again.
                    self.registry.log_out(recoverable("The provider was interrupted"))
                    # A refusal of the second call must not hide the interrupt.
                    with suppress(Exception):
                        change()
                except _INTERRUPTS:
                    self.stop("The provider was interrupted twice, and may hold half a change")
                raise

    def add_timer(self, period: float, action: Callable[[], object]) -> None:
        with self.lock:
            self._timers.append(_Timer(self._clock() + period, period, action))
            for wake in self.wakers:
                wake()

    def seconds_to_timer(self) -> float | None:
        return min((timer.due - self._clock() for timer in self._timers), default=None)

    def run_timers(self) -> None:
        """Run the timers that are due. The caller holds the lock."""
        now = self._clock()
        for timer in [each for each in self._timers if each.due <= now]:
            timer.due += timer.period * (1 + (now - timer.due) // timer.period)
            try:
                timer.action()
            except Exception:
                # What the timer was publishing is now of unknown age, so none of it may stay Ok.
                log.warn("a provider's timer raised", exc_info=True)
                self.stop("The provider failed")
                return
            except _INTERRUPTS:
                # The timer may have read a change from its source, and not published it.
                self.stop("The provider's timer was interrupted")
                raise

    def stop(self, why: str) -> None:
        """Stop the timers, end every login, and refuse every later login."""
        state = closed(why, StateCode.ERROR)
        self._timers.clear()
        self.registry.hooks.login = lambda _request: state
        self.registry.log_out(state)
