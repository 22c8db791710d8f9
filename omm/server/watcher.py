"""A selector that follows sockets which come and go, with a bell for other threads."""

import contextlib
import selectors
import socket
from collections.abc import Sequence
from socket import socket as Socket

_LONGEST_SLEEP = 3600.0


class Watcher:
    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._selector.register(self._bell, selectors.EVENT_READ)
        self._watched: dict[Socket, tuple[int, int]] = {}  # the descriptor and the events
        self._by_descriptor: dict[int, Socket] = {}
        self._group: Sequence[Socket] = ()
        self._rung = False

    def watch(self, sock: Socket, read: bool, write: bool = False, owner: object = None) -> None:
        """With neither `read` nor `write`, forget the socket, which may be closed."""
        events = read * selectors.EVENT_READ | write * selectors.EVENT_WRITE
        descriptor = sock.fileno()
        if self._watched.get(sock) == (descriptor, events):
            return
        self._forget(sock)
        if events and descriptor >= 0:
            if descriptor in self._by_descriptor:  # That socket was closed, and its number used again.
                self._forget(self._by_descriptor[descriptor])
            self._selector.register(descriptor, events, owner)
            self._watched[sock], self._by_descriptor[descriptor] = (descriptor, events), sock

    def _forget(self, sock: Socket) -> None:
        if sock in self._watched:
            descriptor = self._watched.pop(sock)[0]
            del self._by_descriptor[descriptor]
            self._selector.unregister(descriptor)

    def watch_group(self, readers: Sequence[Socket]) -> None:
        """Watch these in place of the last group."""
        if readers != self._group:
            for sock in self._group:
                self._forget(sock)
            for sock in readers:
                self.watch(sock, read=True)
            self._group = readers

    def wait(self, seconds: float | None) -> list[object]:
        """The owners of the sockets that are ready."""
        owners = []
        for key, _ in self._selector.select(
            _LONGEST_SLEEP if seconds is None else min(seconds, _LONGEST_SLEEP)
        ):
            if key.fileobj is self._bell:
                self._bell.recv(4096)
                self._rung = False
            elif key.data is not None:
                owners.append(key.data)
        return owners

    def wake(self) -> None:
        if not self._rung:
            self._rung = True
            with contextlib.suppress(OSError):
                self._ringer.send(b"!")

    def close(self) -> None:
        self._selector.close()
        self._bell.close()
        self._ringer.close()
