"""The network keys of a `[[feed]]` table, which say where one channel's lines are."""

import contextlib
import ipaddress
import socket
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import attrs

from omm.channels import split_address
from omm.provider import Options, integer
from omm_sbe.datagram import Line, line_name

RECEIVE_BUFFER = 4 * 2**20
_MAX_LINES = 8  # of one feed

T = TypeVar("T")


@attrs.frozen
class Interface:
    """A network interface. One that only listens often has no address, and then `address` is 0.0.0.0."""

    address: str
    index: int = 0  # known only on Linux, for an interface that was given by name
    name: str = ""

    def __str__(self) -> str:
        return self.name if self.name and self.address == "0.0.0.0" else self.address


@attrs.frozen
class Endpoint:
    """One line of a feed, and how to join it."""

    feed: str
    line: Line
    interface: Interface | None = None
    source: str | None = None  # the sender, for a source-specific join

    @property
    def is_multicast(self) -> bool:
        return ipaddress.IPv4Address(self.line[0]).is_multicast

    @property
    def route(self) -> str:
        """The interface and the source, which tell this line from another of the same group and port."""
        if not self.is_multicast or self.interface is None:
            return ""
        return str(self.interface) + (f"/{self.source}" if self.source else "")

    def __str__(self) -> str:
        return line_name(self.line)


@attrs.frozen
class Wiring:
    """The lines of one channel, and its retransmission service."""

    endpoints: list[Endpoint]
    retransmit: Line | None = None
    receive_buffer: int = RECEIVE_BUFFER

    @classmethod
    def take(cls, options: Options, feeds: Mapping[str, list[Line]], retransmits: bool) -> "Wiring":
        """Take the network keys of a table. `feeds` has each feed's lines for when the table names none."""
        interfaces = _take_list(options, "interface", _interface, [])
        sources = _take_list(options, "source", _sender, [])
        endpoints = []
        for feed, known in feeds.items():
            lines = _take_list(options, feed, address, known)
            for key, count in ("interface", len(interfaces)), ("source", len(sources)):
                if 1 < count < len(lines):
                    raise options.error(key, f"{key} has {count} entries, but {feed} has {len(lines)} lines")
            for at, line in enumerate(lines):
                endpoints.append(Endpoint(feed, line, _for_line(interfaces, at), _for_line(sources, at)))
        retransmit = options.take("retransmit", address, None) if retransmits else None
        receive_buffer = options.take("receive_buffer", integer(1024, 2**30), RECEIVE_BUFFER)
        return cls(endpoints, retransmit, receive_buffer)

    def name_of(self, endpoint: Endpoint) -> Line:
        """Return what a line is known as in counters and logs. It has its route if another line has its address."""
        host, port = endpoint.line
        shared = sum(each.line == endpoint.line for each in self.endpoints) > 1
        return (f"{host}@{endpoint.route}" if shared else host), port

    def check(self, options: Options, needed: Sequence[str], taken: set[tuple[Line, str]]) -> None:
        """Refuse a table that could never give a book. `taken` has the lines of earlier tables, and gains these."""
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


def address(value: object) -> Line:
    """Convert an option's `ADDRESS:PORT`, whose address is IPv4 or `localhost`. Raises ValueError."""
    try:
        host, port = split_address(":".join(part.strip() for part in str(value).split(":")))
    except ValueError:
        host, port = "", None
    if not port:
        raise ValueError(f"{value!r} is not ADDRESS:PORT with a port from 1 to 65535")
    return str(_ipv4(host)), port


def _interface(text: str) -> Interface:
    """Find an interface by its name or its IPv4 address. The ValueError lists the interfaces that there are."""
    import psutil  # Only live lines need it, and its import is slow.

    text = text.strip()
    addresses = {
        name: next((each.address for each in found if each.family == socket.AF_INET), None)
        for name, found in psutil.net_if_addrs().items()
    }
    if text in addresses and sys.platform == "linux":
        return Interface(addresses[text] or "0.0.0.0", socket.if_nametoindex(text), text)
    # Binding also accepts the local addresses that are in no list, such as the rest of 127.0.0.0/8.
    with contextlib.suppress(ValueError, OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        address = ipaddress.IPv4Address(addresses.get(text) or text)
        if not address.is_multicast:
            probe.bind((str(address), 0))
            return Interface(str(address))
    known = ", ".join(f"{name} ({address})" if address else name for name, address in addresses.items())
    raise ValueError(f"this machine has no interface {text!r}; it has {known}")


def _ipv4(text: str) -> ipaddress.IPv4Address:
    try:
        return ipaddress.IPv4Address("127.0.0.1" if text.lower() == "localhost" else text)
    except ValueError:
        raise ValueError(f"{text!r} is not an IPv4 address") from None


def _sender(text: str) -> str:
    host = _ipv4(text.strip())
    if host.is_multicast or host.is_unspecified:
        raise ValueError("it must be the address of the machine that sends")
    return str(host)


def _take_list(options: Options, key: str, convert: Callable[[str], T], default: list[T]) -> list[T]:
    """Take an option that is one text or a list of them."""

    def convert_each(value: object) -> list[T]:
        texts = value if isinstance(value, list | tuple) else [value]
        if len(texts) > _MAX_LINES or not all(isinstance(text, str) for text in texts):
            raise ValueError(f"it must be text in quotes, or a list of up to {_MAX_LINES} such")
        return [convert(str(text)) for text in texts]

    return options.take(key, convert_each, default)


def _for_line(values: list[T], at: int) -> T | None:
    """Pick a line's value from a list that has none, one for all the lines, or one for each."""
    return values[at % len(values)] if values else None
