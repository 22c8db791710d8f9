"""Where one channel's lines are: the network keys of a `[[feed]]` table."""

import ipaddress
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from omm.provider import Options, integer
from omm_sbe.capture.datagrams import Line
from omm_sbe.sources.interfaces import Interface, find_interface

RECEIVE_BUFFER = 4 * 2**20
_MAX_LINES = 8  # of one feed


@attrs.frozen
class Endpoint:
    feed: str
    line: Line
    interface: Interface | None = None
    source: str | None = None  # for a source-specific join

    @property
    def is_multicast(self) -> bool:
        return ipaddress.IPv4Address(self.line[0]).is_multicast

    @property
    def route(self) -> str:
        """What tells this line from another of the same group and port."""
        if not self.is_multicast or self.interface is None:
            return ""
        return str(self.interface) + (f"/{self.source}" if self.source else "")

    def __str__(self) -> str:
        return f"{self.line[0]}:{self.line[1]}"


@attrs.frozen
class Wiring:
    endpoints: list[Endpoint]
    retransmit: Line | None = None
    receive_buffer: int = RECEIVE_BUFFER

    @classmethod
    def take(cls, options: Options, feeds: Mapping[str, list[Line]], retransmits: bool) -> "Wiring":
        """`feeds` has each feed's lines for when the table names none.

        `interface` and `source` are one for all, or a list with one for each line: A, then B.
        """
        each_line: dict[str, list[Any]] = {
            "interface": options.take("interface", lambda value: [*map(find_interface, _texts(value))], []),
            "source": options.take("source", lambda value: [*map(_sender, _texts(value))], []),
        }
        endpoints = []
        for feed, known in feeds.items():
            lines: list[Line] = options.take(feed, lambda value: [*map(address, _texts(value))], known)
            for key, values in each_line.items():
                if 1 < len(values) < len(lines):
                    raise options.error(
                        key, f"{key} has {len(values)} entries, but {feed} has {len(lines)} lines"
                    )
            for at, line in enumerate(lines):
                interface, source = (
                    values[at % len(values)] if values else None for values in each_line.values()
                )
                endpoints.append(Endpoint(feed, line, interface, source))
        retransmit = options.take("retransmit", address, None) if retransmits else None
        return cls(
            endpoints, retransmit, options.take("receive_buffer", integer(1024, 2**30), RECEIVE_BUFFER)
        )

    def name_of(self, endpoint: Endpoint) -> Line:
        """What a line is known as in counters and logs: its address, and its route if another shares that."""
        host, port = endpoint.line
        shared = sum(each.line == endpoint.line for each in self.endpoints) > 1
        return (f"{host}@{endpoint.route}" if shared else host), port

    def check(self, options: Options, needed: Sequence[str], taken: set[object]) -> None:
        """Refuse what could never give a book. `taken` has the lines of earlier tables, and gains these."""
        for feed in needed:
            if not any(endpoint.feed == feed for endpoint in self.endpoints):
                raise options.error(feed, f'this feed needs {feed} = ["ADDRESS:PORT"], or no book can be Ok')
        for endpoint in self.endpoints:
            if endpoint.is_multicast and endpoint.interface is None:
                raise options.error("interface", f"name the interface on which to join {endpoint}")
            if (endpoint.line, endpoint.route) in taken:
                raise options.error(endpoint.feed, f"{endpoint} is given twice")
            taken.add((endpoint.line, endpoint.route))
        if self.retransmit and ipaddress.IPv4Address(self.retransmit[0]).is_multicast:
            raise options.error("retransmit", "retransmit must be a unicast address")


def address(value: Any) -> Line:
    host, _, port = value.rpartition(":") if isinstance(value, str) else ("", "", "")
    port = port.strip()
    if not host or not (port.isascii() and port.isdecimal() and len(port) < 6 and 0 < int(port) < 65536):
        raise ValueError(f"{value!r} is not ADDRESS:PORT with a port from 1 to 65535")
    return _host(host), int(port)


def _host(text: str) -> str:
    try:
        return str(
            ipaddress.IPv4Address("127.0.0.1" if text.strip().lower() == "localhost" else text.strip())
        )
    except ValueError:
        raise ValueError(f"{text!r} is not an IPv4 address") from None


def _sender(text: str) -> str:
    host = ipaddress.IPv4Address(_host(text))
    if host.is_multicast or host.is_unspecified:
        raise ValueError("it must be the address of the machine that sends")
    return str(host)


def _texts(value: Any) -> list[str]:
    texts = list(value) if isinstance(value, list | tuple) else [value]
    if len(texts) > _MAX_LINES or not all(isinstance(text, str) for text in texts):
        raise ValueError(f"it must be text in quotes, or a list of up to {_MAX_LINES} such")
    return texts
