"""The one parser of `HOST:PORT`, for servers to connect to, addresses to listen on and a feed's lines."""

import ipaddress
import re
from urllib.parse import urlsplit

from omm.errors import SourceError

Address = tuple[str, int]

# `urlsplit` takes any characters for a host, and passes over a user, a path or text beside the brackets.
_HOST = re.compile(r"[\w.-]+|\[[0-9A-Fa-f:.]+(%[\w.-]+)?\]")
_BAD_FORM = "write HOST:PORT, with an IPv6 host in brackets"
_BAD_PORT = "a port is a number from 1 to 65535"


def split_address(text: str) -> tuple[str, int | None]:
    """Split `HOST`, `HOST:PORT` or `[IPV6]:PORT`. The port is None if there is none, and may be 0.

    Raises:
        ValueError: The text has another form. The message says what to write, and repeats none of the text.
    """
    text = text.strip()
    host, colon, port = text.rpartition(":")
    if not colon or text.endswith("]"):
        host, port = text, "0"
    if not _HOST.fullmatch(host) or not port.isdecimal():
        raise ValueError(_BAD_FORM)
    try:
        parts = urlsplit(f"//{text}")
    except ValueError:
        raise ValueError(_BAD_FORM) from None
    try:
        return host.strip("[]"), parts.port
    except ValueError:
        raise ValueError(_BAD_PORT) from None


def parse_address(text: str, default_port: int) -> Address:
    """Read the address of a server to connect to, or raise `SourceError`."""
    # The error does not repeat this text, since it may hold a password.
    if "@" in text:
        raise SourceError("an address cannot hold a user or a password: write HOST:PORT")
    try:
        host, port = split_address(text)
    except ValueError as error:
        raise SourceError(f"{text!r} is no address: {error}") from None
    if port == 0:
        raise SourceError(f"{text!r} is no address: {_BAD_PORT}")
    return host, port or default_port


def parse_addresses(text: str, default_port: int) -> list[Address]:
    """Read a list of servers with commas between them."""
    return [parse_address(each, default_port) for each in text.split(",")]


def format_address(address: Address) -> str:
    """Write an address as `parse_address` reads it."""
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    """Whether traffic to the host is sure to stay on this machine. Of names, only `localhost` is."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
