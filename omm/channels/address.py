"""The one parser of `HOST:PORT`, for servers to connect to, addresses to listen on and a feed's lines."""

import ipaddress
import re

from omm.errors import SourceError

Address = tuple[str, int]

# `urlsplit` would take any characters for a host, and pass over a user, a path or text beside the brackets.
_ADDRESS = re.compile(r"([\w.-]+|\[[0-9A-Fa-f.]*:[0-9A-Fa-f:.]+(?:%[\w.-]+)?\])(?::([0-9]{1,9}))?")


def split_address(text: str, lowest_port: int = 0) -> tuple[str, int | None]:
    """Split `HOST`, `HOST:PORT` or `[IPV6]:PORT`, or raise a `ValueError` that repeats none of the text."""
    if (match := _ADDRESS.fullmatch(text.strip())) is None:
        raise ValueError("write HOST:PORT, with an IPv6 host in brackets")
    host, port = match.groups()
    if port and not lowest_port <= int(port) <= 65535:
        raise ValueError("a port is a number from 1 to 65535")
    return host.strip("[]"), int(port) if port else None


def parse_address(text: str, default_port: int) -> Address:
    """Read the address of a server to connect to, or raise `SourceError`."""
    # The error does not repeat this text, since it may hold a password.
    if "@" in text:
        raise SourceError("an address cannot hold a user or a password: write HOST:PORT")
    try:
        host, port = split_address(text, lowest_port=1)
    except ValueError as error:
        raise SourceError(f"{text!r} is no address: {error}") from None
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
