"""One connection on a non-blocking socket, with or without TLS, as its client or its server."""

import contextlib
import socket
import ssl
from enum import Enum, auto
from socket import socket as Socket
from typing import Generic, Self, TypeVar

import attrs

from omm.channels.address import Address, format_address
from omm.channels.channel import Fault
from omm.channels.tcp.dialer import Dialer, UnknownHostError
from omm.channels.tcp.framing import Framing
from omm.channels.tcp.tls import TlsSession, describe_error
from omm.channels.tcp.transport import Transport
from omm.codecs import WireError
from omm.lifecycle import next_state
from omm.model import printable

F_co = TypeVar("F_co", bound=Framing, covariant=True)
_BYTES_A_READ = 1 << 16


class LinkState(Enum):
    NEW = auto()
    DIALING = auto()
    CONNECTED = auto()
    # Nothing more can be written, but messages may be left to read.
    DRAINING = auto()
    CLOSED = auto()


class LinkEvent(Enum):
    DIAL = auto()
    CONNECT = auto()
    BREAK = auto()
    CLOSE = auto()


TRANSITIONS: dict[LinkState, dict[LinkEvent, LinkState]] = {
    LinkState.NEW: {LinkEvent.DIAL: LinkState.DIALING, LinkEvent.CONNECT: LinkState.CONNECTED},
    LinkState.DIALING: {LinkEvent.CONNECT: LinkState.CONNECTED, LinkEvent.CLOSE: LinkState.CLOSED},
    LinkState.CONNECTED: {
        LinkEvent.DIAL: LinkState.DIALING,
        LinkEvent.BREAK: LinkState.DRAINING,
        LinkEvent.CLOSE: LinkState.CLOSED,
    },
    LinkState.DRAINING: {LinkEvent.DIAL: LinkState.DIALING, LinkEvent.CLOSE: LinkState.CLOSED},
    LinkState.CLOSED: {},
}


class Failure(Enum):
    """The kinds of `LinkError`. docs/internals/channels.md says when each happens."""

    UNKNOWN_HOST = auto()
    CLOSED_PORT = auto()
    UNREACHABLE = auto()
    SILENT = auto()
    REFUSED = auto()
    TLS = auto()
    PING_TIMEOUT = auto()
    CLOSED = auto()
    MALFORMED = auto()
    UNREAD = auto()


@attrs.frozen(kw_only=True)
class LinkError(Fault):
    kind: Failure


class TcpLink(Generic[F_co]):
    """Carries a framing's messages, after `dial` or `adopt`. One thread at a time may use a link.

    Nothing here blocks, reads a clock or raises for a failure, which sets `error` and closes the socket. The
    owner calls `poll` when `socket` is readable, or writable if `wants_write`, and at `deadline()`. Until the
    link is `ready`, any poll may change `socket`. The owner must bound `unsent`.
    """

    def __init__(self, framing: F_co, transport: Transport, now: float) -> None:
        self.framing = framing
        self.state = LinkState.NEW
        self.address: Address = "unknown", 0
        self.error: LinkError | None = None
        self._transport = transport
        self._dialer: Dialer | None = None
        self._socket: Socket | None = None
        self._tls: TlsSession | None = None
        self._out = bytearray()
        self._connections = 0
        self._reading = True
        self._now = now
        self._handshake_deadline = now + transport.connect_timeout

    def dial(self, host: str, port: int) -> Self:
        """Begin to connect to a server."""
        self._move(LinkEvent.DIAL)
        self.address, self._dialer = (host, port), Dialer(host, port, self._now)
        return self

    def adopt(self, sock: Socket) -> Self:
        """Take over a socket that a server has accepted."""
        # The client may be gone already.
        with contextlib.suppress(OSError, ValueError):
            self.address = sock.getpeername()[:2]
        self._begin(sock, server_name=None)
        return self

    @property
    def peer(self) -> str:
        return printable(format_address(self.address))

    @property
    def socket(self) -> Socket | None:
        """The socket to watch. There is none during a look-up, or once the link is closed."""
        return self._socket or (self._dialer.socket if self._dialer else None)

    @property
    def closed(self) -> bool:
        return self.state is LinkState.CLOSED

    @property
    def ready(self) -> bool:
        """Whether the handshake is over and the link is still open."""
        return self.framing.ready and not self.closed

    @property
    def wants_write(self) -> bool:
        if self.state is LinkState.CONNECTED:
            return bool(self._out) or (self.framing.unsent > 0 and self.framing.ready)
        return self.state is LinkState.DIALING and self.socket is not None

    @property
    def unsent(self) -> int:
        """The bytes that were sent and that the socket has not yet taken."""
        return len(self._out) + self.framing.unsent

    def deadline(self) -> float | None:
        """When to poll at the latest. None once the link is closed."""
        if self.closed:
            return None
        if self._reading and (self.state is LinkState.DRAINING or self.framing.behind):
            return self._now
        if self._socket is None and self._dialer is not None:
            return min(self._dialer.deadline, self._handshake_deadline)
        return self.framing.deadline() if self.framing.ready else self._handshake_deadline

    def send(self, message: bytes) -> None:
        """Queue a message for the first `flush` or `poll` after the handshake. A lost link drops it."""
        if self.state is LinkState.CONNECTED or not (self.closed or self.framing.ready):
            self.framing.send(message)

    def poll(self, now: float, read: bool = True) -> list[bytes]:
        """Do all that is due, and return the messages that have come, also those just before a failure.

        Unless `read`, nothing is read, pings still go out, and the peer's silence is not counted.
        """
        messages: list[bytes] = []
        if self.closed:
            return messages
        if not (read and self._reading):
            self.framing.set_reading(read, now)
            self._handshake_deadline += now - self._now
        self._now, self._reading = now, read
        if self._socket is None:
            self._poll_dialer()
        elif read:
            self._read(self._socket, messages)
        self.flush(now)
        self._check_time()
        return messages

    def flush(self, now: float) -> None:
        """Write what the socket will take. If that fails, `poll` says so after the last message has been read."""
        if self._socket is None:
            return
        try:
            self._fill_output(now)
            if self._out:
                del self._out[: self._socket.send(self._out)]
        except BlockingIOError:
            pass
        except ssl.SSLError as error:
            self._fail_tls(error)
        except OSError:
            self._break()
        if self.framing.finished and not self.unsent:
            self.close()

    def close(self) -> None:
        """Write what the socket takes at once, and close it. To lose nothing, wait until `unsent` is 0."""
        if self.closed:
            return
        self._move(LinkEvent.CLOSE)
        if self._socket is not None:
            self.framing.close()
            with contextlib.suppress(ssl.SSLError):
                self._fill_output(self._now)
            with contextlib.suppress(OSError):
                self._socket.send(self._out + (self._tls.close() if self._tls else b""))
            # Closing on unread bytes sends a reset, which can cost the peer our last messages.
            with contextlib.suppress(OSError):
                self._socket.recv(_BYTES_A_READ)
        self._release_socket()
        self.framing.release()

    def fail(self, kind: Failure, cause: str, cut: bool = False) -> None:
        """Close the link with this error, unless it is closed already."""
        if not self.closed:
            self.error = LinkError(f"{self.peer}: {printable(cause)}", cut, kind=kind)
            self.close()

    def _move(self, event: LinkEvent) -> None:
        self.state = next_state(TRANSITIONS, self.state, event)

    def _poll_dialer(self) -> None:
        assert self._dialer is not None
        try:
            sock = self._dialer.poll(self._now, self._handshake_deadline)
        except UnknownHostError as error:
            self.fail(Failure.UNKNOWN_HOST, f"unknown host ({error})")
        except ConnectionRefusedError:
            # A server that dies in the handshake looks like one that wants an older version, until we redial.
            cause = "connection refused: nothing listens on that port"
            self.fail(Failure.CLOSED_PORT, cause, cut=self._connections > 0)
        except OSError as error:
            self.fail(Failure.UNREACHABLE, f"cannot connect: {error.strerror or error}")
        else:
            if sock is not None:
                self.framing.connected(socket.gethostname(), sock.getsockname()[0])
                self._begin(sock, self._transport.server_name or self.address[0])

    def _begin(self, sock: Socket, server_name: str | None) -> None:
        self._move(LinkEvent.CONNECT)
        self._socket = sock
        self._connections += 1
        sock.setblocking(False)
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._transport.tls is not None:
            try:
                self._tls = TlsSession(self._transport.tls, server_name)
            except (ssl.SSLError, ValueError) as error:
                # The socket goes first, or closing would write the handshake in the clear.
                self._release_socket()
                self._fail_tls(error)

    def _fill_output(self, now: float) -> None:
        if self._tls is None:
            self._out += self.framing.output(now)
        else:
            self._out += self._tls.encrypt(self.framing.output(now) if self._tls.established else b"")

    def _read(self, sock: Socket, messages: list[bytes]) -> None:
        if self.framing.behind:
            self._receive(b"", messages)
            return
        try:
            data = b"" if self._tls and self._tls.ended else sock.recv(_BYTES_A_READ)
        except BlockingIOError:
            if self.state is LinkState.DRAINING:
                self._lose("the connection was lost")
        except OSError as error:
            self._lose(f"the connection was lost: {error.strerror or error}")
        else:
            if not data:
                self._lose("the peer closed the connection")
            elif self._tls is None:
                self._receive(data, messages)
            else:
                self._decrypt(self._tls, data, messages)

    def _decrypt(self, session: TlsSession, data: bytes, messages: list[bytes]) -> None:
        plain, error = session.decrypt(data)
        if plain:
            self._receive(plain, messages)
        if error is not None:
            self._fail_tls(error)
        elif session.ended:
            self._break()

    def _receive(self, data: bytes, messages: list[bytes]) -> None:
        try:
            self.framing.receive(data, self._now, messages)
        except WireError as error:
            self.fail(Failure.MALFORMED, f"malformed data: {error}")
        if self.framing.refusal is not None:
            self.fail(Failure.REFUSED, f"the handshake was refused: {self.framing.refusal}")
        elif self.framing.farewell is not None:
            self.fail(Failure.CLOSED, self.framing.farewell, cut=True)

    def _check_time(self) -> None:
        if self.framing.ready:
            if self.framing.timed_out(self._now):
                self.fail(Failure.PING_TIMEOUT, f"no data or ping for {self.framing.ping_timeout} s")
        elif self._now >= self._handshake_deadline:
            within = f"within {self._transport.connect_timeout:g} s"
            if self._socket is not None:
                self.fail(Failure.SILENT, f"connected, but the handshake was not completed {within}")
            elif self._dialer is not None and not self._dialer.resolved:
                self.fail(Failure.UNKNOWN_HOST, f"the host's name was not resolved {within}")
            else:
                self.fail(Failure.UNREACHABLE, f"no answer to the connection {within}")

    def _break(self) -> None:
        self._out.clear()
        if self.state is LinkState.CONNECTED:
            self._move(LinkEvent.BREAK)

    def _lose(self, cause: str) -> None:
        """The peer has hung up. What that means depends on how far the handshakes had got."""
        is_client = self._dialer is not None
        if self._tls is not None and not self._tls.established:
            hint = "; the server may not speak TLS" if is_client else ""
            self.fail(Failure.TLS, f"TLS failed: {cause} during its handshake{hint}", cut=True)
        elif self.framing.ready:
            self.fail(Failure.CLOSED, cause, cut=True)
        elif is_client and self.framing.fall_back(secure=self._tls is not None):
            self._release_socket()
            self._move(LinkEvent.DIAL)
            self._poll_dialer()
        elif self.framing.refusal is not None:
            self.fail(Failure.REFUSED, self.framing.refusal)
        else:
            self.fail(Failure.CLOSED, f"{cause} during the handshake", cut=True)

    def _fail_tls(self, error: Exception) -> None:
        self.fail(Failure.TLS, f"TLS failed: {describe_error(error)}")

    def _release_socket(self) -> None:
        if self._dialer is not None:
            self._dialer.close()
        if self._socket is not None:
            self._socket.close()
        self._socket = self._tls = None
        self._out.clear()
