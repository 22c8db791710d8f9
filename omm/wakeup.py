"""Lets any thread end another thread's wait on sockets."""

import contextlib
import socket


class Wakeup:
    """A socket that is readable from a call of `wake` until the next `clear`.

    The waiting thread watches `reader` beside its other sockets. It calls `clear` before it looks for work,
    so it finds all the work that was added before any `wake` which it has cleared.
    """

    def __init__(self) -> None:
        self.reader, self._writer = socket.socketpair()
        self.reader.setblocking(False)
        self._writer.setblocking(False)
        self._pending = False

    @property
    def pending(self) -> bool:
        """Whether `wake` has been called since the last `clear`.

        Skip `clear` on the strength of this only if one lock guards both calls.
        """
        return self._pending

    def wake(self) -> None:
        """Make `reader` readable. Any thread or signal handler may call this, even after `close`."""
        if not self._pending:
            self._pending = True
            with contextlib.suppress(OSError):
                self._writer.send(b"!")

    def clear(self) -> None:
        """Make `reader` unreadable until the next `wake`."""
        # In the other order, a wake between the two steps would lose its byte and silence all later ones.
        with contextlib.suppress(OSError):
            self.reader.recv(4096)
        self._pending = False

    def close(self) -> None:
        self._writer.close()
        self.reader.close()
