"""What the server asks of a wire format."""

from collections.abc import Iterable
from socket import socket as Socket
from typing import Any, NamedTuple, Protocol

from omm.dictionary import Dictionary
from omm.model.containers import Series
from omm.model.messages import Message, Update
from omm.provider.stream import Stream


class Key(NamedTuple):
    """What names the item in an update, for a client that asks for it."""

    name: str | None = None
    service: str | None = None
    service_id: int | None = None
    name_type: int | None = None

    def members(self) -> dict[str, Any]:
        return self._asdict() | {"filter": None}


class Outlet(Protocol):
    """Where one client's messages go. Sending raises `UsageError` at a value that the format cannot carry."""

    @property
    def peer(self) -> str: ...

    @property
    def unsent(self) -> int:
        """The bytes that the socket has not yet taken."""

    def send(self, message: Message) -> None: ...

    def share(self, stream: Stream, update: Update, key: Key) -> None:
        """Send `stream.seen(update)`. Other streams get the same object next, so its bytes are worth keeping."""

    def dictionary_parts(self, served: Dictionary, half: str, verbosity: int) -> Iterable[Series]:
        """As `dictionary.parts`, but kept: making them for every request would hold up the other clients."""


class Wire(Outlet, Protocol):
    """One client's connection. Nothing blocks. A failure closes it and sets `fault`."""

    @property
    def socket(self) -> Socket | None:
        """None once it is closed."""

    @property
    def ready(self) -> bool: ...

    @property
    def wants_write(self) -> bool: ...

    @property
    def fault(self) -> str | None:
        """None also if the client just left."""

    def deadline(self) -> float | None: ...

    def pump(self, now: float, read: bool) -> list[bytes]:
        """Do what is due, and return the messages that have come."""

    def decode(self, data: bytes) -> Message:
        """Raises `OmmError` if it is malformed."""

    def flush(self, now: float) -> None: ...

    def close(self) -> None: ...


class Format(Protocol):
    """One for each listening socket."""

    def accept(self, sock: Socket, now: float, refuse: str | None) -> Wire:
        """With `refuse`, the client is told that text and the wire closes."""
