"""The server's end of one connection, in terms of messages. A protocol is a subclass of `Endpoint`."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from socket import socket as Socket
from typing import Protocol

from omm.channels.rssl import Link
from omm.channels.websocket import WebSocketLink
from omm.dictionary import Dictionary
from omm.model import Message, Series, Update
from omm.provider import Stream
from omm.server.protocols.fanout import UpdateKey
from omm.server.protocols.refresh_splitter import RefreshSplitter

# A protocol keeps this many encoded halves of dictionaries, each at one verbosity.
DICTIONARIES_KEPT = 32
_DRAIN_SECONDS = 2.0


class Outlet(Protocol):
    """Where one client's messages go. Sending raises `UsageError` at a value that the protocol cannot carry."""

    peer: str

    @property
    def unsent(self) -> int:
        """The bytes that the socket has not yet taken."""

    def send(self, message: Message) -> None: ...

    def share(self, stream: Stream, update: Update, key: UpdateKey) -> None:
        """Send an update that other streams get too, through this stream's view."""

    def forget(self, stream_id: int) -> None:
        """Forget what is kept for a stream that has ended."""

    def dictionary_parts(self, served: Dictionary, half: str, verbosity: int) -> Iterable[Series]:
        """Return `dictionary.parts` from a cache, since making them each time would hold up other clients."""


class Endpoint(Outlet, ABC):
    """An outlet that writes to a link. Nothing blocks, and a failure closes the link and sets its `error`."""

    # Whether a request that names no service is for the first service that offers its domain.
    implies_service = False

    def __init__(self, link: Link | WebSocketLink, now: float) -> None:
        self.link = link
        self.peer = link.peer
        self._splitter = RefreshSplitter(self.encode)
        self._drained_at = now

    @abstractmethod
    def encode(self, message: Message) -> bytes: ...

    @abstractmethod
    def decode(self, data: bytes) -> Message | None:
        """Raise `OmmError` at a malformed message, or else answer it and return None."""

    @property
    def unsent(self) -> int:
        return self.link.unsent

    def send(self, message: Message) -> None:
        for data in self._splitter.encoded(message):
            self.link.send(data)

    def forget(self, stream_id: int) -> None:
        self._splitter.forget(stream_id)

    def flush(self, now: float) -> None:
        before = self.link.unsent
        self.link.flush(now)
        if not before or self.link.unsent < before:
            self._drained_at = now

    def stalled_for(self, now: float) -> float:
        """Return the seconds since the socket last took some bytes, or had none to take."""
        return now - self._drained_at


# Makes an endpoint from an accepted socket and the time. With a text as well, the endpoint refuses the handshake.
Accept = Callable[[Socket, float, str | None], Endpoint]


def drain(endpoints: Iterable[Endpoint]) -> None:
    """Block until the peers have taken their last messages, for two seconds at most."""
    give_up = time.monotonic() + _DRAIN_SECONDS
    waiting = list(endpoints)
    while (now := time.monotonic()) < give_up:
        for endpoint in waiting:
            endpoint.flush(now)
        waiting = [each for each in waiting if each.link.wants_write]
        if not waiting:
            return
        time.sleep(0.002)
