"""Keeps a provider's subscribers right when Ctrl-C stops one of its methods half way."""

import contextlib
import threading
from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, Protocol, TypeVar

from omm.model.state import recoverable
from omm.provider.hub import Hub

INTERRUPTS = KeyboardInterrupt, SystemExit
_INTERRUPTED = recoverable("The provider was interrupted")


class _Publisher(Protocol):
    _hub: Hub
    _lock: threading.RLock


S = TypeVar("S", bound=_Publisher)
P = ParamSpec("P")
T = TypeVar("T")


def publishing(method: Callable[Concatenate[S, P], T]) -> Callable[Concatenate[S, P], T]:
    """Runs the method under the provider's lock.

    After an interrupt only some subscribers may have heard of the change, so all are made to log in again.
    """

    @wraps(method)
    def locked(self: S, /, *arguments: P.args, **keywords: P.kwargs) -> T:
        with self._lock:
            try:
                return method(self, *arguments, **keywords)
            except INTERRUPTS:
                _log_out(self._hub)
                raise

    return locked


def repeatable(method: Callable[Concatenate[S, P], T]) -> Callable[Concatenate[S, P], T]:
    """As `publishing`, for a change in several steps that does no harm twice. A second call completes it."""

    @wraps(method)
    def locked(self: S, /, *arguments: P.args, **keywords: P.kwargs) -> T:
        with self._lock:
            try:
                return method(self, *arguments, **keywords)
            except INTERRUPTS:
                _log_out(self._hub)
                with contextlib.suppress(Exception):  # A refusal must not hide the interrupt.
                    method(self, *arguments, **keywords)
                raise

    return locked


def _log_out(hub: Hub) -> None:
    for session in list(hub.sessions):
        session.log_out(_INTERRUPTED)
