"""Opens a listening socket."""

import socket

from omm.channels import is_loopback, split_address
from omm.errors import SourceError, UsageError

_BACKLOG = 512


def listen(address: str | int, objection: str | None = None) -> socket.socket:
    """Listen on `HOST:PORT`, or on a bare port of loopback.

    An `objection` says what anyone could do if the host were not loopback, and makes such a host an error.
    """
    text = str(address).strip()
    try:
        host, port = split_address(text if ":" in text else f"127.0.0.1:{text}")
    except ValueError:
        port = None
    if port is None:
        raise UsageError(f"{address!r} is no address to listen on: write PORT, HOST:PORT or [IPV6]:PORT")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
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
