"""One connection on a non-blocking socket, with or without TLS, as its client or its server."""

import contextlib
import enum
import socket
import ssl
from socket import socket as Socket
from typing import Generic, Protocol, Self, TypeVar

import attrs

from omm.channels.tcp import tls
from omm.channels.tcp.dialer import Dialer, UnknownHostError
from omm.codecs.errors import WireError
from omm.model.text import printable

_READ_A_PUMP = 1 << 16


class Failure(enum.Enum):
    UNKNOWN_HOST = enum.auto()
    CLOSED_PORT = enum.auto()
    UNREACHABLE = enum.auto()  # no route, or no answer to the TCP connection
    SILENT = enum.auto()  # connected, but the handshake did not end in time
    REFUSED = enum.auto()
    TLS = enum.auto()
    PING_TIMEOUT = enum.auto()
    CLOSED = enum.auto()
    MALFORMED = enum.auto()


@attrs.frozen
class LinkError:
    """Why a link ended. The text is one line, and starts with the peer's host and port."""

    kind: Failure
    text: str

    def __str__(self) -> str:
        return self.text


@attrs.frozen(kw_only=True, slots=False)
class Transport:
    """
    tls              from `tls.client_context` or `tls.server_context`
    server_name      the name that the server's certificate must have, if not the host's
    connect_timeout  seconds for the look-up, the connection, TLS and every attempt at the handshake together
    cleartext        the user's word that a client's secrets may cross the network without TLS
    """

    tls: ssl.SSLContext | None = None
    server_name: str | None = None
    connect_timeout: float = 10.0
    cleartext: bool = False


class Framing(Protocol):
    """A protocol's handshake, frames and pings, with no I/O."""

    ready: bool  # The handshake is over.
    refusal: str | None  # of the handshake, by either end
    ping_timeout: int
    unsent: int  # bytes of the messages that `output` has yet to give

    @property
    def behind(self) -> bool:
        """Whether `receive` has more messages to give without being given more bytes."""

    def receive(self, data: bytes, now: float, messages: list[bytes]) -> None:
        """Append the messages that `data` completes. Those before a WireError stay in the list."""

    def send(self, message: bytes) -> None: ...

    def output(self, now: float) -> bytes: ...

    def excuse(self, now: float) -> None:
        """Count the peer's silence from now, because we have not been listening."""

    def timed_out(self, now: float) -> bool: ...

    def deadline(self) -> float | None: ...


F = TypeVar("F", bound=Framing)


class TcpLink(Generic[F]):
    """Nothing here blocks, reads a clock or raises for a failure, which sets `error` and closes the socket.

    The owner calls `pump` when `socket` is readable, or writable if `wants_write`, and at `deadline()`.
    Until `ready`, any pump may change `socket`, which is None during a look-up. Bounding `unsent` is the
    owner's job. One thread at a time may use a link.
    """

    def __init__(self, framing: F, transport: Transport, now: float) -> None:
        """Then `dial` or `adopt`."""
        self.framing = framing
        self.address = "unknown", 0  # the peer's
        self.error: LinkError | None = None
        self.closed = False
        self._transport = transport
        self._dialer: Dialer | None = None
        self._socket: Socket | None = None
        self._tls: tls.Session | None = None
        self._early: list[bytes] = []  # sent before the handshake ended, so they outlive a fall-back
        self._out = bytearray()
        self._broken = False  # A write failed, but there may be messages left to read.
        self._reading = True
        self._now = now
        self._limit = now + transport.connect_timeout

    def dial(self, host: str, port: int) -> Self:
        self.address, self._dialer = (host, port), Dialer(host, port, self._now)
        return self

    def adopt(self, sock: Socket) -> Self:
        """Take over an accepted socket."""
        with contextlib.suppress(OSError, ValueError):  # The client may be gone already.
            self.address = sock.getpeername()[:2]
        self._adopt(sock, None)
        return self

    @property
    def peer(self) -> str:
        host, port = self.address
        return printable(f"[{host}]:{port}" if ":" in host else f"{host}:{port}")

    @property
    def socket(self) -> Socket | None:
        return self._socket or (self._dialer.socket if self._dialer else None)

    @property
    def ready(self) -> bool:
        """Whether the handshake is over and the link is still open."""
        return self.framing.ready and not self.closed

    @property
    def wants_write(self) -> bool:
        if self._socket is None:
            return self.socket is not None
        return bool(self._out) or (self.framing.unsent > 0 and not self._broken)

    @property
    def unsent(self) -> int:
        """The bytes that were sent and that the socket has not yet taken."""
        return len(self._out) + self.framing.unsent + sum(map(len, self._early))

    @property
    def was_cut(self) -> bool:
        """Whether it failed after the server had accepted it, as when that is restarting."""
        error = self.error
        in_tls = error is not None and error.kind is Failure.TLS and "during its handshake" in error.text
        return in_tls or (error is not None and error.kind is Failure.CLOSED)

    def deadline(self) -> float | None:
        """When to pump at the latest. None once closed."""
        if self.closed:
            return None
        if self._reading and (self._broken or self.framing.behind):
            return self._now
        if self._socket is None and self._dialer is not None:
            return min(self._dialer.deadline, self._limit)
        return self.framing.deadline() if self.framing.ready else self._limit

    def send(self, message: bytes) -> None:
        """Queue a message for the next `flush` or `pump` once `ready`. A closed link drops it."""
        if self.closed or self._broken:
            return
        if self.framing.ready:
            self.framing.send(message)
        else:
            self._early.append(message)

    def pump(self, now: float, read: bool = True) -> list[bytes]:
        """Do all that is due, and return the messages that have come, also those just before a failure.

        With `read` false nothing is read, pings still go out, and the peer's silence is not counted.
        """
        messages: list[bytes] = []
        if self.closed:
            return messages
        if not (read and self._reading):
            self.framing.excuse(now)
            self._limit += now - self._now
        self._now, self._reading = now, read
        if self._socket is None:
            self._dial(now)
        elif read:
            self._read(self._socket, now, messages)
        self.flush(now)
        if not self.closed:
            self._check_time(now)
        return messages

    def flush(self, now: float) -> None:
        """Write what the socket will take. If it fails, `pump` says so after the last message has been read."""
        if self._socket is None:
            return
        if self._tls is None:
            self._out += self.framing.output(now)
        else:
            try:
                self._out += self._tls.encrypt(self.framing.output(now) if self._tls.established else b"")
            except ssl.SSLError as error:
                self._fail(Failure.TLS, f"TLS failed: {tls.describe(error)}")
                return
        if self._out:
            try:
                del self._out[: self._socket.send(self._out)]
            except BlockingIOError:
                pass
            except OSError:
                self._broken = True
                self._out.clear()

    def close(self) -> None:
        """Write what the socket takes at once, and close it. To lose nothing, wait until `unsent` is 0."""
        if self.closed:
            return
        self.closed = True
        if self.error is None or self.error.kind is Failure.REFUSED:
            self.flush(self._now)
        if self._socket is not None:
            with contextlib.suppress(OSError):
                self._socket.send(self._out + (self._tls.close() if self._tls else b""))
            with contextlib.suppress(OSError):
                # Closing on unread bytes sends a reset, which can cost the peer our last words.
                self._socket.recv(_READ_A_PUMP)
        self._hang_up()
        self._early.clear()

    def _hang_up(self) -> None:
        if self._dialer is not None:
            self._dialer.close()
        if self._socket is not None:
            self._socket.close()
        self._socket = self._tls = None
        self._broken = False
        self._out.clear()

    def _fail(self, kind: Failure, cause: str) -> None:
        if not self.closed:
            self.error = LinkError(kind, f"{self.peer}: {printable(cause)}")
            self.close()

    def _dial(self, now: float) -> None:
        assert self._dialer is not None
        try:
            sock = self._dialer.poll(now, self._limit)
        except UnknownHostError as error:
            self._fail(Failure.UNKNOWN_HOST, f"unknown host ({error})")
        except ConnectionRefusedError:
            self._fail(Failure.CLOSED_PORT, "connection refused: nothing listens on that port")
        except OSError as error:
            self._fail(Failure.UNREACHABLE, f"cannot connect: {error.strerror or error}")
        else:
            if sock is not None:
                self._connected(sock)
                self._adopt(sock, self._transport.server_name or self.address[0])

    def _connected(self, sock: Socket) -> None:
        """The handshake is about to begin."""

    def _adopt(self, sock: Socket, server_name: str | None) -> None:
        self._socket = sock
        sock.setblocking(False)
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._transport.tls is not None:
            try:
                self._tls = tls.Session(self._transport.tls, server_name)
            except (ssl.SSLError, ValueError) as error:
                self._fail(Failure.TLS, f"TLS failed: {tls.describe(error)}")

    def _read(self, sock: Socket, now: float, messages: list[bytes]) -> None:
        if self.framing.behind:
            self._receive(b"", now, messages)
            return
        try:
            data = b"" if self._tls and self._tls.ended else sock.recv(_READ_A_PUMP)
        except BlockingIOError:
            if self._broken:
                self._lost(now, "the connection was lost")
            return
        except OSError as error:
            self._lost(now, f"the connection was lost: {error.strerror or error}")
            return
        if not data:
            self._lost(now, "the peer closed the connection")
        elif self._tls is None:
            self._receive(data, now, messages)
        else:
            self._decrypt(self._tls, data, now, messages)

    def _decrypt(self, session: tls.Session, data: bytes, now: float, messages: list[bytes]) -> None:
        plain: list[bytes] = []
        fault = None
        try:
            session.decrypt(data, plain)
        except ssl.SSLError as error:
            fault = tls.describe(error)
        if plain:
            self._receive(b"".join(plain), now, messages)
        if fault is not None:
            self._fail(Failure.TLS, f"TLS failed: {fault}")
        elif session.ended and not self.closed:
            self._broken = True

    def _receive(self, data: bytes, now: float, messages: list[bytes]) -> None:
        try:
            self.framing.receive(data, now, messages)
        except WireError as error:
            self._fail(Failure.MALFORMED, f"malformed data: {error}")
        if self.framing.refusal is not None:
            self._fail(Failure.REFUSED, f"the handshake was refused: {self.framing.refusal}")
        elif self._early and self.framing.ready:
            for message in self._early:
                self.framing.send(message)
            self._early.clear()

    def _lost(self, now: float, cause: str) -> None:
        if self._tls is not None and not self._tls.established:
            hint = "; the server may not speak TLS" if self._dialer else ""
            self._fail(Failure.TLS, f"TLS failed: {cause} during its handshake{hint}")
        elif self.framing.ready:
            self._fail(Failure.CLOSED, cause)
        else:
            self._closed_in_handshake(now, cause)

    def _closed_in_handshake(self, now: float, cause: str) -> None:
        self._fail(Failure.CLOSED, f"{cause} during the handshake")

    def _check_time(self, now: float) -> None:
        if self.framing.ready:
            if self.framing.timed_out(now):
                self._fail(Failure.PING_TIMEOUT, f"no data or ping for {self.framing.ping_timeout} s")
        elif now >= self._limit:
            within = f"within {self._transport.connect_timeout:g} s"
            if self._socket is not None:
                self._fail(Failure.SILENT, f"connected, but the handshake was not completed {within}")
            elif self._dialer is not None and not self._dialer.resolved:
                self._fail(Failure.UNKNOWN_HOST, f"the host's name was not resolved {within}")
            else:
                self._fail(Failure.UNREACHABLE, f"no answer to the connection {within}")
