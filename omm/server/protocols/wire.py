"""What the server asks of a wire format, and what the formats share."""

from collections.abc import Iterable
from socket import socket as Socket
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from omm.channels.tcp.link import Failure, TcpLink
from omm.dictionary import Dictionary
from omm.model.containers import Series
from omm.model.messages import Message, Update, replaced
from omm.provider import Stream
from omm.server.protocols.parts import Encode, Parts

DICTIONARIES_KEPT = 32  # halves, each at one verbosity
L = TypeVar("L", bound=TcpLink[Any])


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

    def forget(self, stream_id: int) -> None:
        """That stream has ended, for whatever reason."""

    def dictionary_parts(self, served: Dictionary, half: str, verbosity: int) -> Iterable[Series]:
        """As `dictionary.parts`, but kept: making them for every request would hold up the other clients."""


class Wire(Outlet, Protocol):
    """One client's connection. Nothing blocks. A failure closes it and sets `fault`."""

    implies_service: bool  # A request that names no service is for the first that offers its domain.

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

    def decode(self, data: bytes) -> Message | None:
        """A malformed one raises `OmmError`, or is answered here and gives None."""

    def flush(self, now: float) -> None: ...

    def close(self) -> None: ...


class Format(Protocol):
    """One for each listening socket."""

    def accept(self, sock: Socket, now: float, refuse: str | None) -> Wire:
        """With `refuse`, the client is told that text and the wire closes."""


class Shared:
    """Keeps the latest update's bytes: one copy for each encoding, view and key that is in use."""

    def __init__(self) -> None:
        self._update: Update | None = None
        self._encoded: dict[object, bytes] = {}

    def encoded(self, stream: Stream, update: Update, key: Key, encode: Encode) -> bytes:
        """Empty if the stream's view leaves nothing of it."""
        if update is not self._update:
            self._update = update
            self._encoded.clear()
        domain = stream.request.domain
        form = encode, domain, stream.view, key
        data = self._encoded.get(form)
        if data is None:
            seen = stream.seen(update)
            data = b"" if seen is None else encode(replaced(seen, domain=domain, **key.members()))
            self._encoded[form] = data
        return data


class LinkWire(Generic[L]):
    """The part of a `Wire` that is its link's."""

    def __init__(self, link: L) -> None:
        self.peer = link.peer
        self.deadline, self.pump, self.flush, self.close = link.deadline, link.pump, link.flush, link.close
        self._link = link
        self._parts = Parts()

    @property
    def socket(self) -> Socket | None:
        return self._link.socket

    @property
    def ready(self) -> bool:
        return self._link.ready

    @property
    def wants_write(self) -> bool:
        return self._link.wants_write

    @property
    def unsent(self) -> int:
        return self._link.unsent

    @property
    def fault(self) -> str | None:
        error = self._link.error
        if error is None or error.kind is Failure.CLOSED:
            return None
        return error.text.removeprefix(f"{self.peer}: ")

    def send(self, message: Message) -> None:
        for data in self._parts.encoded(message, self._encode):
            self._link.send(data)

    def forget(self, stream_id: int) -> None:
        self._parts.forget(stream_id)

    def _encode(self, message: Message) -> bytes:
        raise NotImplementedError
