"""Finds a host and opens a TCP connection to it, without ever blocking."""

import errno
import os
import socket
import threading
from socket import socket as Socket

_LOOKUP_POLL = 0.01
_UNDER_WAY = {0, errno.EINPROGRESS, errno.EWOULDBLOCK, errno.EINTR}
_Target = tuple[int, tuple[object, ...]]
"""An address family, and an address in it."""


class UnknownHostError(OSError):
    """The host's name has no address."""


class Dialer:
    """Tries a host's addresses in turn, and gives each an equal share of the time that is left.

    The owner polls when `socket` is writable, and at `deadline`.
    """

    def __init__(self, host: str, port: int, now: float) -> None:
        self.socket: Socket | None = None
        self.deadline = now
        self._found: list[_Target] | UnknownHostError | None = None
        self._index = 0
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
        """The connected socket, once there is one. Raises `OSError` when no address is left.

        The caller takes over the socket. Polling again after that dials the same address anew.
        """
        if self._found is None:
            self.deadline = now + _LOOKUP_POLL
            return None
        if isinstance(self._found, UnknownHostError):
            raise self._found
        while self._index < len(self._found):
            left = len(self._found) - self._index
            try:
                if self.socket is None:
                    self.deadline = now + (limit - now) / left
                    self._start(*self._found[self._index])
                if self.socket is not None and _is_connected(self.socket):
                    sock, self.socket = self.socket, None
                    return sock
                if now < self.deadline or left == 1:
                    return None
            except OSError as error:
                # A closed port says more than another address family that this machine lacks.
                if not isinstance(self._error, ConnectionRefusedError):
                    self._error = error
            self.close()
            self._index += 1
        raise self._error

    def close(self) -> None:
        if self.socket is not None:
            self.socket.close()
            self.socket = None

    def _start(self, family: int, address: tuple[object, ...]) -> None:
        self.socket = Socket(family, socket.SOCK_STREAM)
        self.socket.setblocking(False)
        if (code := self.socket.connect_ex(address)) not in _UNDER_WAY:
            raise OSError(code, os.strerror(code))

    def _look_up(self, host: str, port: int, flags: int) -> bool:
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=flags)
            self._found = [(family, address) for family, _, _, _, address in found]
        except (OSError, ValueError, OverflowError) as error:
            self._found = UnknownHostError(getattr(error, "strerror", None) or "it is no valid name")
        return isinstance(self._found, list)


def _is_connected(sock: Socket) -> bool:
    code = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    # The server accepted the connection and closed it again, which reading will show.
    if code in (errno.ECONNRESET, errno.EPIPE):
        return True
    if code:
        raise OSError(code, os.strerror(code))
    try:
        peer = sock.getpeername()
    except OSError:
        return False
    # TCP lets a socket connect to itself on a local port where nothing listens.
    if peer == sock.getsockname():
        raise OSError(errno.ECONNREFUSED, os.strerror(errno.ECONNREFUSED))
    return True
