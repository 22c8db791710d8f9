"""Deadlines, and sleeping until a live source has work. A deadline is by `time.monotonic_ns`, or None for never."""

import socket
import time
from collections.abc import Sequence

from omm.channels import Ready, watch
from omm.consumer.dispatch.supervisor import Supervisor
from omm.errors import UsageError
from omm.wakeup import Wakeup

_LONGEST_SLEEP_MS = 3_600_000


def deadline_in(seconds: float | None) -> int | None:
    if isinstance(seconds, str | bytes):
        raise UsageError(f"a time in seconds is a number, not {seconds!r:.80}")
    if seconds is None or seconds > 1e9:
        return None
    if not seconds >= 0:
        raise UsageError(f"a time in seconds cannot be {seconds}")
    return time.monotonic_ns() + int(seconds * 1e9)


def passed(deadline: int | None) -> bool:
    return deadline is not None and time.monotonic_ns() >= deadline


class Waiter:
    """Lets one thread sleep on a source's sockets, and any other thread wake it."""

    def __init__(self) -> None:
        self._wakeup = Wakeup()
        self._own = self._wakeup.reader.fileno()
        self._sockets: Sequence[socket.socket] = []
        self._select = watch([self._own])
        self._closed = False

    def sleep(self, supervisor: Supervisor, deadline: int | None) -> Ready:
        """Sleep until the source or a timer has work, or until the deadline."""
        sockets, due = supervisor.wakeup()
        if due is not None and (deadline is None or due < deadline):
            deadline = due
        return [] if supervisor.closed else self.wait(sockets, deadline)

    def wait(self, sockets: Sequence[socket.socket], deadline: int | None) -> Ready:
        """Sleep until a socket is readable, and return those that are. After `wake` or the deadline, return none."""
        wait_ms = _LONGEST_SLEEP_MS if deadline is None else -((time.monotonic_ns() - deadline) // 1_000_000)
        try:
            if sockets != self._sockets:
                self._select = watch([self._own, *[each.fileno() for each in sockets]])
                self._sockets = sockets
            if not (self._wakeup.pending or self._closed):
                ready = self._select(max(0, min(wait_ms, _LONGEST_SLEEP_MS)))
                if self._own not in dict(ready):
                    return ready
        except (OSError, ValueError):  # A socket was closed meanwhile, so the caller looks again.
            return []
        self._wakeup.clear()
        return []

    def wake(self) -> None:
        """End the present sleep or the next."""
        self._wakeup.wake()

    def close(self) -> None:
        self._closed = True
        self._wakeup.wake()
        self._wakeup.close()
