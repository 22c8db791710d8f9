"""From `HOST:PORT` lists and a source's options to what a link is opened with."""

import re
from typing import Any

from omm.channels.tcp import tls
from omm.channels.tcp.link import Transport
from omm.errors import SourceError
from omm.provider.adapter import Options, number

DEFAULT_PORT = 14002  # RSSL's
Address = tuple[str, int]

_FORM = re.compile(
    r"(?:\[(?P<six>[0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|(?P<host>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?"
)
_TRUTHS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def parse_address(text: str, default_port: int = DEFAULT_PORT) -> Address:
    """`HOST`, `HOST:PORT` or `[IPV6]:PORT`."""
    if "@" in text:  # Not repeated, since it may hold a password.
        raise SourceError("an address cannot hold a user or a password: write HOST:PORT")
    match = _FORM.fullmatch(text.strip())
    if match is None:
        raise SourceError(f"{text!r} is no address: write HOST:PORT, with an IPv6 host in brackets")
    port = int(match["port"] or default_port)
    if not 1 <= port <= 0xFFFF:
        raise SourceError(f"{text!r} is no address: a port is a number from 1 to 65535")
    return match["six"] or match["host"], port


def parse_addresses(text: str, default_port: int = DEFAULT_PORT) -> list[Address]:
    """Servers with commas between them."""
    return [parse_address(each, default_port) for each in text.split(",")]


def spell(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def switch(value: Any) -> bool:
    """A converter for `Options.take`."""
    try:
        return _TRUTHS[str(value).lower()]
    except KeyError:
        raise ValueError("it must be true or false") from None


def take_transport(options: Options, secure: bool | None, connect_timeout: float = 10.0) -> Transport:
    """A client's options of TLS and of connecting. With `secure` None, any option of TLS turns it on."""
    ca_file = options.take_path("ca_file")
    verify = options.take("tls_verify", switch, True)
    server_name = options.take("server_name", str, None)
    if secure is None:
        secure = bool(ca_file or server_name or not verify)
    elif not secure and (ca_file or server_name or not verify):
        raise options.error("tls", "ca_file, server_name and tls_verify have no use without TLS")
    if ca_file and not verify:
        raise options.error("ca_file", "ca_file has no use with tls_verify=false")
    return Transport(
        tls=tls.client_context(ca_file, verify) if secure else None,
        server_name=server_name,
        connect_timeout=options.take("connect_timeout", number(0.01, 3600), connect_timeout),
    )
