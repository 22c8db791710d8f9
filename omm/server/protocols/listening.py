"""From `HOST:PORT` to a listening socket."""

import socket
from socket import socket as Socket

from omm.channels.tcp.address import is_loopback
from omm.errors import SourceError, UsageError

_BACKLOG = 512


def listen(address: str | int, objection: str | None = None) -> Socket:
    """A bare port is on loopback. With an `objection`, any other host is refused with it before it is bound."""
    host, colon, port = str(address).strip().rpartition(":")
    host = host[1:-1] if host.startswith("[") and host.endswith("]") else "" if ":" in host else host
    if not (port.isascii() and port.isdecimal() and len(port) < 6 and int(port) < 65536) or (
        colon and not host
    ):
        raise UsageError(f"{address!r} is no address to listen on: write PORT, HOST:PORT or [IPV6]:PORT")
    try:
        found = socket.getaddrinfo(host or "127.0.0.1", int(port), type=socket.SOCK_STREAM)
        family, _, _, _, place = min(found, key=lambda each: each[0] != socket.AF_INET)
    except (OSError, ValueError):
        raise SourceError(f"cannot listen on {address!r}: unknown host") from None
    if objection is not None and not is_loopback(str(place[0])):
        raise UsageError(f"anyone who can reach {address} could {objection}")
    try:
        listener = socket.create_server(place, family=family, backlog=_BACKLOG)
    except OSError as error:
        why = (error.strerror or str(error)).partition(" (while")[0]
        raise SourceError(f"cannot listen on {address}: {why}") from None
    listener.setblocking(False)
    return listener


def address_of(listener: Socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
