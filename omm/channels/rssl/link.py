"""One RSSL connection on a non-blocking socket, as its client or its server."""

import socket
from socket import socket as Socket

import attrs

from omm.channels.rssl.ripc import VERSIONS, Connection, Settings
from omm.channels.rssl.ripc.settings import RWF_MINOR
from omm.channels.tcp.link import Failure, TcpLink, Transport


@attrs.frozen(kw_only=True)
class LinkOptions(Settings, Transport):
    pass


class Link(TcpLink[Connection]):
    def __init__(self, options: LinkOptions, ripc: Connection, now: float) -> None:
        super().__init__(ripc, options, now)
        self._options = options
        self._version = options.version  # the one being tried

    @classmethod
    def connect(cls, host: str, port: int, now: float, options: LinkOptions | None = None) -> "Link":
        options = options or LinkOptions()
        return cls(options, Connection.client(options), now).dial(host, port)

    @classmethod
    def accept(
        cls, sock: Socket, now: float, options: LinkOptions | None = None, refuse: str | None = None
    ) -> "Link":
        """With `refuse`, the client is told that text and the link fails."""
        options = options or LinkOptions()
        return cls(options, Connection.server(options, refuse), now).adopt(sock)

    @property
    def component(self) -> str:
        """The peer's name and version, in printable ASCII. RIPC 11 and 12 give none."""
        return self.framing.peer_component

    @property
    def version(self) -> int:
        """Of RIPC."""
        return self.framing.agreed.version if self.framing.agreed else self._version

    @property
    def rwf_minor(self) -> int:
        return min(self.framing.agreed.minor, RWF_MINOR) if self.framing.agreed else RWF_MINOR

    @property
    def was_cut(self) -> bool:
        """A server that dies in the handshake looks like one that wants an older version, until we call again."""
        refused = self.error is not None and self.error.kind is Failure.CLOSED_PORT
        return super().was_cut or (refused and self.version < self._options.version)

    def _connected(self, sock: Socket) -> None:
        own = socket.gethostname(), sock.getsockname()[0]
        self.framing = Connection.client(self._options, self._version, *own)

    def _closed_in_handshake(self, now: float, cause: str) -> None:
        """Closing is how a server turns down a version that it does not know."""
        if self._dialer is None or not self.framing.unanswered:
            super()._closed_in_handshake(now, cause)
        elif self._version > VERSIONS[0]:
            self._version -= 1
            self._hang_up()
            self._dial(now)
        else:
            hint = "" if self._tls else "; it may need TLS, or be no RSSL server"
            self._fail(Failure.REFUSED, f"the server closed at the handshake of every RIPC version{hint}")
