"""The parts of a consumer's `Remote` and `Connection` that are the same for every protocol over TCP."""

import socket
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Mapping, Sequence

from omm.channels.address import Address
from omm.channels.channel import Connection, Dictionaries, Fault, Remote, StandardOf, Unreadable
from omm.channels.tcp.framing import Framing
from omm.channels.tcp.link import Failure, TcpLink
from omm.channels.urls import switch, take_secret
from omm.domains import SetDefinitions
from omm.model import Message, Request, Update
from omm.provider import Options, number

# A server that leaves more bytes than this unread is treated as lost.
MAX_UNSENT = 32 << 20
# A sleeping consumer watches sockets only for reading, so one that must write is polled this often.
_WRITE_POLL = 0.005
_TEXT_KEYWORDS = "user", "user_type", "application_id", "position", "dictionary"


class TcpChannel(Remote):
    """A subclass takes its own options, and then calls this constructor, which refuses any that are left."""

    def __init__(self, addresses: Sequence[Address], options: Options) -> None:
        # A source may give these keywords of a consumer, since a command has no other way to.
        keywords: dict[str, object] = {name: options.take(name, str, None) for name in _TEXT_KEYWORDS}
        keywords["request_timeout"] = options.take("request_timeout", number(0.01, 86400), None)
        keywords |= {secret: take_secret(options, secret) for secret in ("token", "password")}
        super().__init__(addresses, keywords)
        self.counts.update(messages_out=0, bytes_out=0, undecodable=0)
        self.warm_standby = options.take("warm_standby", switch, False)
        options.finish()
        if self.warm_standby and len(addresses) < 2:
            raise options.error("warm_standby", "warm_standby needs two servers or more")

    @abstractmethod
    def dial(self, address: Address, now: float) -> Connection:
        """Begin to connect to a server."""

    def connect(self, server: int, now: float, login: Request, own_dictionaries: Dictionaries) -> Connection:
        return self.dial(self.addresses[server], now)


class TcpConnection(ABC):
    """A `Connection` over a link, once a subclass adds `use`, `send` and `decode`. Its traffic adds to `counts`."""

    def __init__(self, link: TcpLink[Framing], counts: Counter[str], now: float) -> None:
        self.link = link
        self.counts = counts
        # A message from the server is decoded only as it is taken, since it may bring the next one's dictionary.
        self.inbox: deque[bytes | Message] = deque()
        self._now = now
        self._reading = True

    @abstractmethod
    def use(
        self, dictionaries: Dictionaries, sets: Mapping[str, SetDefinitions], standard_of: StandardOf | None
    ) -> None: ...

    @abstractmethod
    def send(self, message: Message) -> None: ...

    @abstractmethod
    def decode(self, data: bytes) -> Message | Unreadable: ...

    @property
    def ready(self) -> bool:
        return self.link.ready

    @property
    def fault(self) -> Fault | None:
        return self.link.error

    @property
    def waiting(self) -> int:
        return len(self.inbox)

    @property
    def unsent(self) -> int:
        return self.link.unsent

    def write(self, data: bytes) -> None:
        """Queue an encoded message for the server."""
        self.counts["messages_out"] += 1
        self.counts["bytes_out"] += len(data)
        if self.link.unsent > MAX_UNSENT:
            self.link.flush(self._now)
            if self.link.unsent > MAX_UNSENT:
                self.link.fail(Failure.UNREAD, f"the server has left {MAX_UNSENT} bytes unread", cut=True)
        self.link.send(data)

    def flush(self, now: float) -> None:
        self._now = now
        self.link.flush(now)

    def poll(self, now: float, read: bool) -> None:
        self._now, self._reading = now, read
        if messages := self.link.poll(now, read):
            self.inbox += messages
            self.counts["messages_in"] += len(messages)
            self.counts["bytes_in"] += sum(map(len, messages))

    def take(self) -> Message | Unreadable | None:
        if not self.inbox:
            return None
        data = self.inbox.popleft()
        message = self.decode(data) if isinstance(data, bytes) else data
        if isinstance(message, Unreadable) and not message.ours:
            self.counts["undecodable"] += 1
        return message

    def take_updates(self, limit: int) -> list[Update]:
        return []

    def reader(self) -> socket.socket | None:
        return self.link.socket

    def deadline(self) -> float:
        due = self.link.deadline()
        if due is None or (self.inbox and self._reading):
            return self._now
        return min(due, self._now + _WRITE_POLL) if self.link.wants_write else due

    def facts(self) -> dict[str, object]:
        return {"unsent_bytes": self.link.unsent}

    def close(self) -> None:
        self.inbox.clear()
        self.link.close()
