"""Sleeping until a live channel has work, and minding it while the application is busy."""

import contextlib
import selectors
import socket
import threading
import time
from collections.abc import Callable, Sequence

_LONGEST_SLEEP = 3600.0


class Waiter:
    """Lets one thread sleep on a channel's sockets, and any other wake it."""

    def __init__(self) -> None:
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        # poll() keeps no state in the kernel, so it is safe with sockets that another thread closes.
        self._selector = getattr(selectors, "PollSelector", selectors.SelectSelector)()
        self._selector.register(self._bell, selectors.EVENT_READ)
        self._readers: Sequence[socket.socket] = []
        self._descriptors: list[int] = []

    def wait(self, readers: Sequence[socket.socket], deadline: int | None) -> None:
        """Sleep until a reader is readable, `wake` is called, or `time.monotonic_ns` reaches `deadline`."""
        with contextlib.suppress(OSError, ValueError, KeyError):  # Closed meanwhile: the caller looks again.
            if readers != self._readers:
                self._watch(readers)
            timeout = _LONGEST_SLEEP if deadline is None else (deadline - time.monotonic_ns()) / 1e9
            for key, _ in self._selector.select(min(timeout, _LONGEST_SLEEP)):
                if key.fileobj is self._bell:
                    self._bell.recv(4096)

    def _watch(self, readers: Sequence[socket.socket]) -> None:
        while self._descriptors:
            self._selector.unregister(self._descriptors.pop())
        self._readers = []
        for reader in readers:
            self._descriptors.append(self._selector.register(reader.fileno(), selectors.EVENT_READ).fd)
        self._readers = readers

    def wake(self) -> None:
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

    GRACE = 0.01

    def __init__(self, step: Callable[[Waiter], None]) -> None:
        """`step` polls once, then sleeps on the waiter."""
        self.attended_until = 0.0  # by `time.monotonic`
        self.waiter = Waiter()
        self._step = step
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="omm-keeper", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self.waiter.wake()
        if self._thread.is_alive() and self._thread is not threading.current_thread():
            self._thread.join()
        self.waiter.close()

    def _run(self) -> None:
        while not self._stopped.is_set():
            if time.monotonic() < self.attended_until + self.GRACE:
                self._stopped.wait(self.GRACE)
            else:
                self._step(self.waiter)
