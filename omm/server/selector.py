"""Waits on sockets that come and go."""

import selectors
from collections.abc import Sequence
from socket import socket as Socket

from omm.wakeup import Wakeup

_LONGEST_SLEEP = 3600.0


class Selector:
    """Each socket is watched for an owner, which is any hashable object."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._watched: dict[object, list[tuple[Socket, int, int]]] = {}
        self._wakeup = Wakeup()
        self.watch(self._wakeup, [self._wakeup.reader])

    def watch(
        self, owner: object, sockets: Sequence[Socket | None], read: bool = True, write: bool = False
    ) -> None:
        """Watch these sockets in place of the owner's earlier ones. Closed ones are left out."""
        events = read * selectors.EVENT_READ | write * selectors.EVENT_WRITE
        wanted = [(sock, sock.fileno(), events) for sock in sockets if sock and events and sock.fileno() >= 0]
        if wanted == self._watched.get(owner):
            return
        self.forget(owner)
        self._watched[owner] = wanted
        for _, descriptor, _ in wanted:
            # Another owner's socket may have been closed, and its number used again.
            if descriptor in self._selector.get_map():
                self._selector.unregister(descriptor)
            self._selector.register(descriptor, events, owner)

    def forget(self, owner: object) -> None:
        for _, descriptor, _ in self._watched.pop(owner, ()):
            key = self._selector.get_map().get(descriptor)
            if key is not None and key.data is owner:
                self._selector.unregister(descriptor)

    def wait(self, seconds: float) -> list[object]:
        """Sleep until a socket is ready or `wake` is called, and return the owners of the ready sockets."""
        owners = [key.data for key, _ in self._selector.select(min(seconds, _LONGEST_SLEEP))]
        if self._wakeup in owners:
            self._wakeup.clear()
        return owners

    def wake(self) -> None:
        """End the present or the next `wait`. Any thread or signal handler may call this."""
        self._wakeup.wake()

    def close(self) -> None:
        self._selector.close()
        self._wakeup.close()
