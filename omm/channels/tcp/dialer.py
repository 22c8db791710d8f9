"""Finds a host and opens a TCP connection to it, without ever blocking."""

import errno
import os
import socket
import threading
from socket import socket as Socket
from typing import Any

_LOOKUP_POLL = 0.01
_UNDER_WAY = {0, errno.EINPROGRESS, errno.EWOULDBLOCK, errno.EINTR}


class UnknownHostError(OSError):
    pass


class Dialer:
    """Tries a host's addresses in turn, and gives each an equal share of the time that is left."""

    def __init__(self, host: str, port: int, now: float) -> None:
        self.socket: Socket | None = None  # writable when the attempt under way has an outcome
        self.deadline = now
        self._found: list[Any] | UnknownHostError | None = None
        self._next = 0
        self._error = OSError("the host has no address")
        if not self._look_up(host, port, socket.AI_NUMERICHOST):
            self._found = None
            # The system's resolver can neither be polled nor cancelled.
            threading.Thread(
                target=self._look_up, args=(host, port, 0), name="omm-lookup", daemon=True
            ).start()

    @property
    def resolved(self) -> bool:
        return self._found is not None

    def poll(self, now: float, limit: float) -> Socket | None:
        """The connected socket, which is then the caller's. Raises OSError when no address is left."""
        found = self._found
        if found is None:
            self.deadline = now + _LOOKUP_POLL
            return None
        if isinstance(found, UnknownHostError):
            raise found
        while True:
            try:
                if self.socket is not None:
                    if _connected(self.socket):
                        sock, self.socket = self.socket, None
                        self._next -= 1  # Polling again dials the same address.
                        return sock
                    if now < self.deadline or self._next == len(found):
                        return None
                    self.close()
                if self._next == len(found):
                    break
                self.deadline = now + (limit - now) / (len(found) - self._next)
                family, _, _, _, address = found[self._next]
                self._next += 1
                self.socket = Socket(family, socket.SOCK_STREAM)
                self.socket.setblocking(False)
                if (code := self.socket.connect_ex(address)) not in _UNDER_WAY:
                    raise OSError(code, os.strerror(code))
            except OSError as error:
                self.close()
                # A closed port says more than another address family that this machine lacks.
                if not isinstance(self._error, ConnectionRefusedError):
                    self._error = error
        raise self._error

    def close(self) -> None:
        if self.socket is not None:
            self.socket.close()
            self.socket = None

    def _look_up(self, host: str, port: int, flags: int) -> bool:
        try:
            self._found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=flags)
        except (OSError, ValueError, OverflowError) as error:
            self._found = UnknownHostError(getattr(error, "strerror", None) or "it is no valid name")
        return isinstance(self._found, list)


def _connected(sock: Socket) -> bool:
    code = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    if code in (errno.ECONNRESET, errno.EPIPE):  # It was accepted and closed again, which reading will show.
        return True
    if code:
        raise OSError(code, os.strerror(code))
    try:
        peer = sock.getpeername()
    except OSError:
        return False
    if peer == sock.getsockname():  # TCP lets a socket meet itself on a local port where nothing listens.
        raise OSError(errno.ECONNREFUSED, os.strerror(errno.ECONNREFUSED))
    return True
