"""One line's UDP socket, and its membership of a multicast group."""

import contextlib
import socket
import struct
import sys

from omm import log
from omm_sbe.sources.wiring import Endpoint

_LINUX = sys.platform == "linux"
# Python 3.11 names none of these. The numbers are from each system's netinet/in.h or ws2ipdef.h.
_IP_MULTICAST_ALL = 49
_ADD_SOURCE, _DROP_SOURCE = (39, 40) if _LINUX else (15, 16) if sys.platform == "win32" else (70, 71)


class Receiver:
    """Binds a socket to a line and joins its group, or raises OSError. `granted` is its receive buffer's size."""

    def __init__(self, sock: socket.socket, endpoint: Endpoint, buffer: int) -> None:
        self.endpoint = endpoint
        self.joined = False
        self._socket = sock
        # Linux grants what it can, but the BSDs and macOS refuse a request that is over their limit.
        while buffer:
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
                break
            buffer //= 2
        # Linux reports twice what it grants, the other half being for its own records.
        self.granted = sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // (2 if _LINUX else 1)
        if endpoint.is_multicast:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # Others may listen too.
            if _LINUX:
                # Otherwise the socket would hear the group on any interface where any process has joined it.
                sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        # Binding to the group keeps other groups on the port out. Windows refuses that, and filters by itself.
        host, port = endpoint.line
        sock.bind(("" if endpoint.is_multicast and sys.platform == "win32" else host, port))
        self._set_joined(True)

    def join_or_leave(self) -> None:
        """Leave the line's group if it is `joined`, and otherwise join it. A failure is logged."""
        try:
            self._set_joined(not self.joined)
        except OSError as error:
            log.warn("a group cannot be joined or left", line=str(self.endpoint), cause=error.strerror)

    def _set_joined(self, joined: bool) -> None:
        endpoint = self.endpoint
        if endpoint.is_multicast and endpoint.interface is not None:
            group, local = socket.inet_aton(endpoint.line[0]), socket.inet_aton(endpoint.interface.address)
            if endpoint.source is None:
                option = socket.IP_ADD_MEMBERSHIP if joined else socket.IP_DROP_MEMBERSHIP
                request = group + local + (struct.pack("i", endpoint.interface.index) if _LINUX else b"")
            elif endpoint.interface.index and not any(local):
                raise OSError(0, "a source-specific join needs an interface that has an IPv4 address")
            else:
                option, source = _ADD_SOURCE if joined else _DROP_SOURCE, socket.inet_aton(endpoint.source)
                request = group + (local + source if _LINUX else source + local)
            self._socket.setsockopt(socket.IPPROTO_IP, option, request)
        self.joined = joined
