"""One RSSL connection on a non-blocking socket, as its client or its server."""

import contextlib
import enum
import socket
import ssl
from socket import socket as Socket

import attrs

from omm.channels.rssl import tls
from omm.channels.rssl.dialer import Dialer, UnknownHostError
from omm.channels.rssl.errors import WireError
from omm.channels.rssl.ripc import VERSIONS, Connection, Settings
from omm.channels.rssl.ripc.settings import RWF_MINOR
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


@attrs.frozen(kw_only=True)
class LinkOptions(Settings):
    """
    tls              from `tls.client_context` or `tls.server_context`
    server_name      the name that the server's certificate must have, if not the host's
    connect_timeout  seconds for the look-up, the connection, TLS and every attempt at the handshake together
    """

    tls: ssl.SSLContext | None = None
    server_name: str | None = None
    connect_timeout: float = 10.0


class Link:
    """Nothing here blocks, reads a clock or raises for a failure, which sets `error` and closes the socket.

    The owner calls `pump` when `socket` is readable, or writable if `wants_write`, and at `deadline()`.
    Until `ready`, any pump may change `socket`, which is None during a look-up. Bounding `unsent` is the
    owner's job. One thread at a time may use a link.
    """

    def __init__(self, host: str, port: int, now: float, options: LinkOptions, ripc: Connection) -> None:
        self.address = host, port  # the peer's
        self.peer = printable(f"[{host}]:{port}" if ":" in host else f"{host}:{port}")
        self.error: LinkError | None = None
        self.closed = False
        self._options = options
        self._ripc = ripc
        self._version = options.version  # the one being tried
        self._dialer: Dialer | None = None
        self._socket: Socket | None = None
        self._tls: tls.Session | None = None
        self._early: list[bytes] = []  # sent before the handshake ended, so they outlive a fall-back
        self._out = bytearray()
        self._broken = False  # A write failed, but there may be messages left to read.
        self._reading = True
        self._now = now
        self._limit = now + options.connect_timeout

    @classmethod
    def connect(cls, host: str, port: int, now: float, options: LinkOptions | None = None) -> "Link":
        options = options or LinkOptions()
        link = cls(host, port, now, options, Connection.client(options))
        link._dialer = Dialer(host, port, now)
        return link

    @classmethod
    def accept(
        cls, sock: Socket, now: float, options: LinkOptions | None = None, refuse: str | None = None
    ) -> "Link":
        """Take over an accepted socket. With `refuse`, the client is told that text and the link fails."""
        options = options or LinkOptions()
        host, port = "unknown", 0
        with contextlib.suppress(OSError, ValueError):  # The client may be gone already.
            host, port = sock.getpeername()[:2]
        link = cls(host, port, now, options, Connection.server(options, refuse))
        link._adopt(sock, None)
        return link

    @property
    def socket(self) -> Socket | None:
        return self._socket or (self._dialer.socket if self._dialer else None)

    @property
    def ready(self) -> bool:
        """Whether the handshake is over and the link is still open."""
        return self._ripc.ready and not self.closed

    @property
    def wants_write(self) -> bool:
        if self._socket is None:
            return self.socket is not None
        return bool(self._out) or (self._ripc.unsent > 0 and not self._broken)

    @property
    def unsent(self) -> int:
        """The bytes that were sent and that the socket has not yet taken."""
        return len(self._out) + self._ripc.unsent + sum(map(len, self._early))

    @property
    def component(self) -> str:
        """The peer's name and version, in printable ASCII. RIPC 11 and 12 give none."""
        return self._ripc.peer_component

    @property
    def version(self) -> int:
        """Of RIPC."""
        return self._ripc.agreed.version if self._ripc.agreed else self._version

    @property
    def rwf_minor(self) -> int:
        return min(self._ripc.agreed.minor, RWF_MINOR) if self._ripc.agreed else RWF_MINOR

    def deadline(self) -> float | None:
        """When to pump at the latest. None once closed."""
        if self.closed:
            return None
        if self._reading and (self._broken or self._ripc.behind):
            return self._now
        if self._socket is None and self._dialer is not None:
            return min(self._dialer.deadline, self._limit)
        return self._ripc.deadline() if self._ripc.ready else self._limit

    def send(self, message: bytes) -> None:
        """Queue a message for the next `flush` or `pump` once `ready`. A closed link drops it."""
        if self.closed or self._broken:
            return
        if self._ripc.ready:
            self._ripc.send(message)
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
            self._ripc.excuse(now)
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
            self._out += self._ripc.output(now)
        else:
            try:
                self._out += self._tls.encrypt(self._ripc.output(now) if self._tls.established else b"")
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
                own = socket.gethostname(), sock.getsockname()[0]
                self._ripc = Connection.client(self._options, self._version, *own)
                self._adopt(sock, self._options.server_name or self.address[0])

    def _adopt(self, sock: Socket, server_name: str | None) -> None:
        self._socket = sock
        sock.setblocking(False)
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._options.tls is not None:
            try:
                self._tls = tls.Session(self._options.tls, server_name)
            except (ssl.SSLError, ValueError) as error:
                self._fail(Failure.TLS, f"TLS failed: {tls.describe(error)}")

    def _read(self, sock: Socket, now: float, messages: list[bytes]) -> None:
        if self._ripc.behind:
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
            self._ripc.receive(data, now, messages)
        except WireError as error:
            self._fail(Failure.MALFORMED, f"malformed data: {error}")
        if self._ripc.refusal is not None:
            self._fail(Failure.REFUSED, f"the handshake was refused: {self._ripc.refusal}")
        elif self._early and self._ripc.ready:
            for message in self._early:
                self._ripc.send(message)
            self._early.clear()

    def _lost(self, now: float, cause: str) -> None:
        if self._tls is not None and not self._tls.established:
            hint = "; the server may not speak TLS" if self._dialer else ""
            self._fail(Failure.TLS, f"TLS failed: {cause} during its handshake{hint}")
        elif self._ripc.ready:
            self._fail(Failure.CLOSED, cause)
        elif self._dialer is None or not self._ripc.unanswered:
            self._fail(Failure.CLOSED, f"{cause} during the handshake")
        elif (
            self._version > VERSIONS[0]
        ):  # Closing is how a server turns down a version that it does not know.
            self._version -= 1
            self._hang_up()
            self._dial(now)
        else:
            hint = "" if self._tls else "; it may need TLS, or be no RSSL server"
            self._fail(Failure.REFUSED, f"the server closed at the handshake of every RIPC version{hint}")

    def _check_time(self, now: float) -> None:
        if self._ripc.ready:
            if self._ripc.timed_out(now):
                self._fail(Failure.PING_TIMEOUT, f"no data or ping for {self._ripc.ping_timeout} s")
        elif now >= self._limit:
            within = f"within {self._options.connect_timeout:g} s"
            if self._socket is not None:
                self._fail(Failure.SILENT, f"connected, but the handshake was not completed {within}")
            elif self._dialer is not None and not self._dialer.resolved:
                self._fail(Failure.UNKNOWN_HOST, f"the host's name was not resolved {within}")
            else:
                self._fail(Failure.UNREACHABLE, f"no answer to the connection {within}")
