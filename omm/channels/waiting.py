"""Waits for sockets to be readable, and lets any thread end that wait."""

import contextlib
import select
import socket
from collections.abc import Callable, Iterable

Ready = list[tuple[int, int]]
"""The readable descriptors, each with flags that no caller needs."""


def watch(descriptors: Iterable[int]) -> Callable[[int], Ready]:
    """Make a function that waits up to so many milliseconds for any of the descriptors to be readable.

    One thread at a time may call the function. It keeps no state in the kernel, so it is safe with
    sockets that another thread closes.
    """
    if not hasattr(select, "poll"):
        listed = list(descriptors)
        return lambda wait: [(each, 1) for each in select.select(listed, [], [], wait / 1000)[0]]
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, select.POLLIN)
    return poller.poll


class Wakeup:
    """A socket that is readable from a call of `wake` until the next `clear`.

    The waiting thread watches `reader` beside its other sockets. It calls `clear` before it looks for work,
    so it finds all the work that was added before any `wake` which it has cleared. It may skip `clear` while
    no wake is `pending`, but only if one lock guards both calls.
    """

    def __init__(self) -> None:
        self.reader, self._writer = socket.socketpair()
        self.reader.setblocking(False)
        self._writer.setblocking(False)
        self.pending = False

    def wake(self) -> None:
        """Make `reader` readable. Any thread or signal handler may call this, even after `close`."""
        if not self.pending:
            self.pending = True
            with contextlib.suppress(OSError):
                self._writer.send(b"!")

    def clear(self) -> None:
        """Make `reader` unreadable until the next `wake`."""
        # In the other order, a wake between the two steps would lose its byte and silence all later ones.
        with contextlib.suppress(OSError):
            self.reader.recv(4096)
        self.pending = False

    def close(self) -> None:
        self._writer.close()
        self.reader.close()
