"""Sleeping until a live channel has work, and minding it while the application is busy."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable, Sequence

from omm.channels import Ready, watch

GRACE = 10_000_000  # nanoseconds that the application may be away before the keeper polls
_LONGEST_SLEEP = 3_600_000  # milliseconds


class Waiter:
    """Lets one thread sleep on a channel's sockets, and any other wake it."""

    def __init__(self) -> None:
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._bell_descriptor = self._bell.fileno()
        self._readers: Sequence[socket.socket] = []
        self._select = watch([self._bell_descriptor])
        # Each side sets its own flag before it reads the other's, so at least one of them sees both.
        self._asleep = self._rung = False

    def wait(self, readers: Sequence[socket.socket], deadline: int | None) -> Ready:
        """Sleep until a reader is readable, `wake` is called, or `time.monotonic_ns` reaches `deadline`.

        Return the readable ones, or none if it was woken.
        """
        try:
            if readers != self._readers:
                self._select = watch([self._bell_descriptor, *[reader.fileno() for reader in readers]])
                self._readers = readers
            wait = _LONGEST_SLEEP if deadline is None else -((time.monotonic_ns() - deadline) // 1_000_000)
            self._asleep = True
            if self._rung:
                return []
            ready = self._select(max(0, min(wait, _LONGEST_SLEEP)))
            for descriptor, _ in ready:
                if descriptor == self._bell_descriptor:
                    self._bell.recv(4096)
                    return []
        except (OSError, ValueError):  # Closed meanwhile: the caller looks again.
            return []
        finally:
            self._asleep = self._rung = False
        return ready

    def glance(self) -> Ready:
        """Those of the last `wait`'s readers that are readable at once."""
        return self.wait(self._readers, 0)

    def wake(self) -> None:
        """End the present sleep or the next. Only the present one takes a system call."""
        self._rung = True
        if self._asleep:
            with contextlib.suppress(OSError):  # Full of unheard rings, or closed.
                self._ringer.send(b"!")

    def close(self) -> None:
        self.wake()
        self._ringer.close()
        self._bell.close()


class Keeper:
    """A thread that polls a live channel whenever the application has not for a moment.

    An application that keeps up does its own polling, with no hand-over between threads. When it is held in
    a slow callback, sockets are still drained and timers still run.
    """

    def __init__(self, step: Callable[[Waiter], None], lossless: bool) -> None:
        """`step` polls once, then sleeps on the waiter. A `lossless` channel, as TCP is, is looked at less often."""
        self._nap = GRACE / (1e8 if lossless else 1e9)
        self.attended_until = 0  # by `time.monotonic_ns`
        self.started = False
        self.waiter = Waiter()
        self._step = step
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="omm-keeper", daemon=True)

    def start(self) -> None:
        self._thread.start()
        self.started = True

    def stop(self) -> None:
        self._stopped.set()
        self.waiter.wake()
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join()
        self.waiter.close()

    def _run(self) -> None:
        while not self._stopped.is_set():
            if time.monotonic_ns() < self.attended_until + GRACE:
                self._stopped.wait(self._nap)
            else:
                self._step(self.waiter)
