"""One RSSL connection on a non-blocking socket, as its client or its server."""

from socket import socket as Socket

import attrs

from omm.channels.rssl.ripc import RWF_MINOR, Compression, Connection, Settings
from omm.channels.tcp import TcpLink, Transport, take_transport
from omm.errors import UsageError
from omm.provider import Options, integer


@attrs.frozen(kw_only=True)
class LinkOptions(Settings, Transport):
    """RIPC's settings together with those of TCP and TLS."""


class Link(TcpLink[Connection]):
    """A `TcpLink` whose framing is RIPC."""

    @classmethod
    def connect(cls, host: str, port: int, now: float, options: LinkOptions | None = None) -> "Link":
        options = options or LinkOptions()
        return cls(Connection(options, is_client=True), options, now).dial(host, port)

    @classmethod
    def accept(
        cls, sock: Socket, now: float, options: LinkOptions | None = None, refuse: str | None = None
    ) -> "Link":
        """With `refuse`, the client is told that text and the link fails."""
        options = options or LinkOptions()
        return cls(Connection(options, is_client=False, refuse=refuse), options, now).adopt(sock)

    @property
    def rwf_minor(self) -> int:
        """The minor version of RWF to encode with."""
        agreed = self.framing.agreed
        return min(agreed.minor, RWF_MINOR) if agreed else RWF_MINOR


def link_options(options: Options) -> LinkOptions:
    """Take a client's options. The caller takes its own too, and then calls `options.finish`."""
    return LinkOptions(
        **attrs.asdict(take_transport(options, secure=None), recurse=False),
        compression=options.take("compression", _compression, Compression.NONE),
        ping_timeout=options.take("ping_timeout", integer(1, 255), 60),
    )


def _compression(value: str) -> Compression:
    try:
        return Compression.parse(value)
    except UsageError:
        raise ValueError("it must be none, zlib or lz4") from None
