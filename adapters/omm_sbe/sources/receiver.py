"""One line's UDP socket, and its membership of a multicast group."""

import socket
import struct
import sys

from omm_sbe.sources.wiring import Endpoint

_LINUX = sys.platform == "linux"
# Python 3.11 names none of these. The numbers are from each system's netinet/in.h or ws2ipdef.h.
_IP_MULTICAST_ALL = 49
_ADD_SOURCE, _DROP_SOURCE = (39, 40) if _LINUX else (15, 16) if sys.platform == "win32" else (70, 71)


class Receiver:
    """A bound, non-blocking socket. `granted` is the size of its receive buffer."""

    def __init__(self, endpoint: Endpoint, buffer: int) -> None:
        self.endpoint = endpoint
        self.joined = False
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._open(buffer)
        except OSError:
            self.socket.close()
            raise
        # Linux reports twice what it grants, the other half being for its own records.
        self.granted = self.socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // (2 if _LINUX else 1)

    def _open(self, buffer: int) -> None:
        host, port = self.endpoint.line
        self.socket.setblocking(False)
        self._ask_for(buffer)
        if self.endpoint.is_multicast:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # Others may listen too.
            if _LINUX:
                # Otherwise the socket would hear the group on any interface where any process has joined it.
                self.socket.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        # Binding to the group keeps other groups on the port out. Windows refuses that, and filters by itself.
        self.socket.bind(("" if self.endpoint.is_multicast and sys.platform == "win32" else host, port))
        self.set_joined(True)

    def _ask_for(self, buffer: int) -> None:
        # Linux grants what it can, but the BSDs and macOS refuse a request that is over their limit.
        while buffer:
            try:
                self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
            except OSError:
                buffer //= 2
            else:
                return

    def set_joined(self, joined: bool) -> None:
        """Join or leave the line's group, if it has one. Raises OSError."""
        endpoint = self.endpoint
        if joined != self.joined and endpoint.is_multicast and endpoint.interface is not None:
            group, local = socket.inet_aton(endpoint.line[0]), socket.inet_aton(endpoint.interface.address)
            if endpoint.source is None:
                option = socket.IP_ADD_MEMBERSHIP if joined else socket.IP_DROP_MEMBERSHIP
                request = group + local + (struct.pack("i", endpoint.interface.index) if _LINUX else b"")
            elif endpoint.interface.index and not any(local):
                raise OSError(0, "a source-specific join needs an interface that has an IPv4 address")
            else:
                option, source = _ADD_SOURCE if joined else _DROP_SOURCE, socket.inet_aton(endpoint.source)
                request = group + (local + source if _LINUX else source + local)
            self.socket.setsockopt(socket.IPPROTO_IP, option, request)
        self.joined = joined
