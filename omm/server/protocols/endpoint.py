"""The server's end of one connection, in terms of messages. A protocol is a subclass of `Endpoint`."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import lru_cache
from socket import socket as Socket

import attrs

from omm.channels.tcp import Framing, TcpLink
from omm.dictionary import Dictionary
from omm.domains import dictionary
from omm.model import Map, Message, Refresh, Series, Update, replaced
from omm.provider import Stream
from omm.server._kernels import Outlet
from omm.server._kernels.fanout import UpdateKey

# A larger refresh of a map is split. This is half of what 16 bits can count, which leaves room for a hub's header.
PART_BYTES = 32_768
# A longer map is split before its size is known.
_PART_ENTRIES = 4096
_DRAIN_SECONDS = 2.0
_FLUSH_BYTES = 1 << 16
_Parts = Callable[[Dictionary, str, int], list[Series]]


class Endpoint(ABC):
    """Nothing blocks, and a failure closes the link. Sending raises `UsageError` at a value that it cannot carry."""

    # Whether a request that names no service is for the first service that offers its domain.
    implies_service = False

    def __init__(self, link: TcpLink[Framing], now: float, dictionary_parts: _Parts) -> None:
        self.link = link
        self.dictionary_parts = dictionary_parts
        # The socket last took some bytes, or had none to take, at this time.
        self.drained_at = now
        # Once a part of a stream's refresh has been split, its later parts are numbered from here.
        self._next_parts: dict[int, int] = {}

    @abstractmethod
    def encode(self, message: Message) -> bytes: ...

    @abstractmethod
    def decode(self, data: bytes) -> Message | None:
        """At a malformed message, either raise `OmmError` to drop the client, or tell it and return None."""

    @abstractmethod
    def share(self, stream: Stream, update: Update, key: UpdateKey) -> None:
        """Send an update that other streams get too, through this stream's view."""

    def open_outlet(self, outlet: Outlet, backlog: int) -> None:  # noqa: B027
        """Let the next updates go past `share`, within the backlog, if the protocol has no need to see them."""

    def send(self, message: Message) -> None:
        for data in self._parts(message) if isinstance(message, Refresh) else [self.encode(message)]:
            self.link.send(data)

    def forget(self, stream_id: int) -> None:
        """Forget what is kept for a stream that has ended."""
        self._next_parts.pop(stream_id, None)

    def flush(self, now: float) -> None:
        before = self.link.unsent
        self.link.flush(now)
        if not before or self.link.unsent < before:
            self.drained_at = now

    def _parts(self, refresh: Refresh) -> list[bytes]:
        own_number = refresh.part_number or 0
        next_number = self._next_parts.pop(refresh.stream_id, own_number)
        first = own_number if refresh.clear_cache else next_number
        pieces = list(self._split(refresh))
        if len(pieces) == 1 and first == own_number:
            return [pieces[0][1]]
        if not refresh.complete:
            self._next_parts[refresh.stream_id] = first + len(pieces)
        return [self.encode(replaced(piece, part_number=at)) for at, (piece, _) in enumerate(pieces, first)]

    def _split(self, refresh: Refresh) -> Iterator[tuple[Refresh, bytes]]:
        whole = refresh.payload
        count = len(whole) if isinstance(whole, Map) else 0
        data = self.encode(refresh) if count <= _PART_ENTRIES else None
        if data is not None and (len(data) <= PART_BYTES or count < 2):
            yield refresh, data
            return
        # Entries differ in size, so aiming an eighth low spares most pieces a second split.
        size = _PART_ENTRIES if data is None else max(1, count * PART_BYTES * 7 // 8 // len(data))
        entries = list(whole)
        for start in range(0, count, size):
            part = attrs.evolve(whole, entries=entries[start : start + size])
            if start:
                part.summary = part.total_count_hint = None
            elif refresh.clear_cache and refresh.complete:
                part.total_count_hint = count
            clear, complete = refresh.clear_cache and not start, refresh.complete and start + size >= count
            yield from self._split(replaced(refresh, payload=part, clear_cache=clear, complete=complete))


# This makes an endpoint from an accepted socket and the time. Given a text too, the endpoint refuses the handshake.
Accept = Callable[[Socket, float, str | None], Endpoint]


def flush_bytes(backlog: int) -> int:
    """Return how many bytes may be queued for a client before they are written, without waiting for the turn's end."""
    return min(_FLUSH_BYTES, backlog // 2)


def cache_parts(prepare: Callable[[Dictionary, Series], Series]) -> _Parts:
    """Keep the parts of the latest dictionaries ready to send, since making them would hold up other clients."""

    @lru_cache(32)
    def parts(served: Dictionary, half: str, verbosity: int) -> list[Series]:
        return [prepare(served, each) for each in dictionary.parts(served, half, verbosity)]

    return lambda served, half, verbosity: parts(served, half, dictionary.nearest(verbosity))


def drain(endpoints: list[Endpoint]) -> None:
    """Block until the peers have taken their last messages, for two seconds at most."""
    give_up = time.monotonic() + _DRAIN_SECONDS
    while (now := time.monotonic()) < give_up:
        for endpoint in endpoints:
            endpoint.flush(now)
        if not any(each.link.wants_write for each in endpoints):
            return
        time.sleep(0.002)
