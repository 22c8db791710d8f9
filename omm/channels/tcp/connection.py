"""A consumer's `Connection` over TCP: a link that carries bytes, and a codec that makes messages of them."""

import socket
from collections import Counter, deque
from collections.abc import Mapping
from typing import Protocol

from omm.channels.channel import Dictionaries, Fault, StandardOf, Unreadable
from omm.channels.tcp.framing import Framing
from omm.channels.tcp.link import TcpLink
from omm.domains import SetDefinitions
from omm.model import Message

# A server that leaves more bytes than this unread is treated as lost.
MAX_UNSENT = 32 << 20
# A sleeping consumer watches sockets only for reading, so one that must write is polled this often.
_WRITE_POLL = 0.005


class Outlet(Protocol):
    """Where a codec puts what it makes."""

    def write(self, data: bytes) -> None:
        """Send an encoded message to the server."""

    def answer(self, message: Message) -> None:
        """Give the consumer a message in the server's place, after those that have come."""


class Codec(Protocol):
    """Turns one connection's messages into bytes and back. No method raises."""

    def use(
        self, dictionaries: Dictionaries, sets: Mapping[str, SetDefinitions], standard_of: StandardOf | None
    ) -> None:
        """See `Connection.use`."""

    def encode(self, message: Message, outlet: Outlet) -> None: ...

    def decode(self, data: bytes, outlet: Outlet) -> Message | Unreadable: ...

    def facts(self) -> dict[str, object]:
        """See `Connection.facts`."""


class TcpConnection:
    """A `Connection`, and its codec's `Outlet`. It adds its traffic to `counts`."""

    def __init__(self, link: TcpLink[Framing], codec: Codec, counts: Counter[str], now: float) -> None:
        self._link = link
        self._codec = codec
        self._counts = counts
        self._now = now
        self._reading = True
        self._overflow: Fault | None = None
        # Messages are decoded only as they are taken, since one may bring the dictionary for the next.
        self._inbox: deque[bytes | Message] = deque()

    @property
    def ready(self) -> bool:
        return self._link.ready

    @property
    def fault(self) -> Fault | None:
        error = self._link.error
        return self._overflow if error is None else Fault(error.text, error.cut)

    @property
    def waiting(self) -> int:
        return len(self._inbox)

    @property
    def unsent(self) -> int:
        return self._link.unsent

    def use(
        self, dictionaries: Dictionaries, sets: Mapping[str, SetDefinitions], standard_of: StandardOf | None
    ) -> None:
        self._codec.use(dictionaries, sets, standard_of)

    def send(self, message: Message) -> None:
        self._codec.encode(message, self)

    def write(self, data: bytes) -> None:
        self._counts["messages_out"] += 1
        self._counts["bytes_out"] += len(data)
        link = self._link
        if link.unsent > MAX_UNSENT:
            link.flush(self._now)
            if link.unsent > MAX_UNSENT:
                self._overflow = Fault(
                    f"{link.peer}: the server has left {MAX_UNSENT} bytes unread", cut=True
                )
                link.close()
        link.send(data)

    def answer(self, message: Message) -> None:
        self._inbox.append(message)

    def flush(self, now: float) -> None:
        self._now = now
        self._link.flush(now)

    def poll(self, now: float, read: bool) -> None:
        self._now, self._reading = now, read
        if messages := self._link.poll(now, read):
            self._inbox += messages
            self._counts["messages_in"] += len(messages)
            self._counts["bytes_in"] += sum(map(len, messages))

    def take(self) -> Message | Unreadable | None:
        if not self._inbox:
            return None
        data = self._inbox.popleft()
        message = self._codec.decode(data, self) if isinstance(data, bytes) else data
        if isinstance(message, Unreadable) and not message.ours:
            self._counts["undecodable"] += 1
        return message

    def reader(self) -> socket.socket | None:
        return self._link.socket

    def deadline(self) -> float:
        due = self._link.deadline()
        if due is None or (self._inbox and self._reading):
            return self._now
        return min(due, self._now + _WRITE_POLL) if self._link.wants_write else due

    def facts(self) -> dict[str, object]:
        return self._codec.facts() | {"unsent_bytes": self._link.unsent}

    def close(self) -> None:
        self._inbox.clear()
        self._link.close()
