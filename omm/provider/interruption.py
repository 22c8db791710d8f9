"""Keeps a provider's subscribers right when Ctrl-C stops one of its methods half way."""

import contextlib
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from omm.model.state import recoverable

INTERRUPTS = KeyboardInterrupt, SystemExit
_INTERRUPTED = recoverable("The provider was interrupted")

Method = TypeVar(
    "Method", bound=Callable[..., Any]
)  # of an object that has the provider's `_hub` and `_lock`


def publishing(method: Method, repeat: bool = False) -> Method:
    """Runs the method under the provider's lock.

    After an interrupt only some subscribers may have heard of the change, so all are made to log in again.
    """

    @wraps(method)
    def locked(self: Any, /, *arguments: Any, **keywords: Any) -> Any:
        with self._lock:
            try:
                return method(self, *arguments, **keywords)
            except INTERRUPTS:
                for session in list(self._hub.sessions):
                    session.log_out(_INTERRUPTED)
                if repeat:
                    with contextlib.suppress(Exception):  # A refusal must not hide the interrupt.
                        method(self, *arguments, **keywords)
                raise

    return cast(Method, locked)


def repeatable(method: Method) -> Method:
    """As `publishing`, for a change in several steps that does no harm twice. A second call completes it."""
    return publishing(method, repeat=True)
