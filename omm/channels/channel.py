"""What a consumer asks of a transport.

A provider in the same process is reached by a `Channel`. Servers on a network are reached by a `Remote`,
which makes a `Connection` for each attempt. A new transport implements those two, and has a line in
`sources.SCHEMES`. Over TCP, `tcp.TcpChannel` does most of that. See docs/internals/channels.md.
"""

import socket
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import attrs

from omm.channels.address import Address, format_address
from omm.dictionary import Dictionary
from omm.domains import SetDefinitions
from omm.model import Message, Request, Update

Dictionaries = Mapping[int, Dictionary]
"""Field dictionaries by their id. The standard fields have the id 1."""

StandardOf = Callable[[int | None], Dictionary | None]
"""Gives the standard fields of a stream's service by the stream's id, or None if they are the usual ones."""


class OpenSource:
    """What a `Channel` and a `Remote` have in common. The defaults suit a source that has no feeds.

    Time passes for a source that is `live` even when nobody polls. It does not for a capture.
    """

    live = True

    @property
    def ended(self) -> bool:
        """Whether no message will come again, except in answer to a request."""
        return False

    def progress(self) -> tuple[int, int | None] | None:
        """For a capture, the bytes read and the bytes in all."""
        return None

    def stats(self) -> dict[str, dict[str, Any]]:
        """The counters of the source's feeds, by section."""
        return {"lines": {}, "feeds": {}, "skipped_frames": {}}

    def close(self) -> None:
        """Release whatever the source holds. A remote's connections are closed one by one instead."""


class Channel(OpenSource, ABC):
    """Carries messages to and from one provider. No method blocks, and the caller makes one call at a time."""

    @abstractmethod
    def send(self, message: Message) -> None: ...

    @abstractmethod
    def poll(self) -> list[Message]:
        """The messages that have come. Answers to requests come before a capture moves on."""

    @abstractmethod
    def readers(self) -> Sequence[socket.socket]:
        """The sockets that call for a poll when they are readable."""

    @abstractmethod
    def deadline(self) -> int | None:
        """When to poll at the latest, by `time.monotonic_ns`."""


@attrs.frozen
class Fault:
    """Why a connection ended.

    Attributes:
        text: The cause on one line, after the server's address.
        cut: The server had accepted the connection, so it may only be restarting.
        refused: The transport logs in by its own means, and the server would not take the credentials.
    """

    text: str
    cut: bool
    refused: bool = False

    def __str__(self) -> str:
        return self.text


class Unreadable(NamedTuple):
    """A message that does not decode. If it is one of `ours`, the server has said so, and no data is lost."""

    stream_id: int | None
    text: str
    ours: bool = False


class Connection(Protocol):
    """One attempt to reach one server. No method blocks or raises. Times are by the consumer's clock."""

    @property
    def ready(self) -> bool:
        """Whether the connection carries messages."""

    @property
    def fault(self) -> Fault | None:
        """Why the connection ended, once it has."""

    @property
    def waiting(self) -> int:
        """How many messages have been read, and not taken."""

    @property
    def unsent(self) -> int:
        """How many bytes the socket has not yet taken."""

    def use(
        self, dictionaries: Dictionaries, sets: Mapping[str, SetDefinitions], standard_of: StandardOf | None
    ) -> None:
        """Decode with these from the next `take`. `standard_of` is None if all services have the same fields."""

    def send(self, message: Message) -> None:
        """Queue a message for the next `flush` or `poll`."""

    def flush(self, now: float) -> None:
        """Write what the socket will take."""

    def poll(self, now: float, read: bool) -> None:
        """Do what is due. Unless `read`, pings go out but nothing comes in, and silence is no fault."""

    def take(self) -> Message | Unreadable | None:
        """Decode the next message that has come, even after a fault. The caller may change it."""

    def take_updates(self, limit: int) -> list[Update]:
        """Take up to `limit` messages at once, while they are ordinary updates of items. The rest is for `take`.

        None of these is malformed or changes a dictionary. The list may be empty, even if an update is next.
        """

    def reader(self) -> socket.socket | None:
        """The socket that calls for a poll when it is readable."""

    def deadline(self) -> float:
        """When to poll at the latest."""

    def facts(self) -> dict[str, object]:
        """What this connection adds to the consumer's `stats()["connection"]`."""

    def close(self) -> None: ...


class Remote(OpenSource, ABC):
    """The servers of one source. The consumer says which to connect to and when, and closes each connection.

    Attributes:
        servers: The name of each server, for errors and counters.
        keywords: The consumer's keywords that the source gives, such as `user`.
        counts: The totals of all connections so far.
        warm_standby: The consumer is to keep a second server ready.
        sends_names: Fields travel with their names, so none can be taken for another.
        refreshes_on_renewal: A new token on an open login asks for an answer.
        token_type: The user type of a login by token, if the consumer names none.
        largest: The size in bytes past which `check` refuses a message. A gateway sets it.
    """

    warm_standby = False
    sends_names = False
    refreshes_on_renewal = True
    token_type: int | None = None
    largest: int | None = None

    def __init__(self, addresses: Sequence[Address], keywords: Mapping[str, Any]) -> None:
        self.addresses = addresses
        self.servers = [format_address(each) for each in addresses]
        self.keywords = {name: value for name, value in keywords.items() if value is not None}
        self.counts = Counter(messages_in=0, bytes_in=0)

    @abstractmethod
    def connect(self, server: int, now: float, login: Request, own_dictionaries: Dictionaries) -> Connection:
        """Begin an attempt on the server at this index.

        The consumer's `login` and the application's `own_dictionaries` are for a transport that logs in and
        decodes by its own means, as NATS does.
        """

    @abstractmethod
    def check(self, message: Message) -> None:
        """Raise `UsageError` if the message cannot be sent, or `SourceError` if it would expose a secret."""

    def counters(self) -> dict[str, int]:
        return dict(self.counts)
