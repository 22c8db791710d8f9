"""From `HOST:PORT` lists and a source's options to what a link is opened with."""

import re
from typing import Any

from omm.channels.rssl import tls
from omm.channels.rssl.link import LinkOptions
from omm.channels.rssl.ripc.settings import Compression
from omm.errors import SourceError, UsageError
from omm.provider.adapter import Options, integer, number

DEFAULT_PORT = 14002
Address = tuple[str, int]

_FORM = re.compile(
    r"(?:\[(?P<six>[0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|(?P<host>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?"
)
_TRUTHS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def parse_address(text: str, listening: bool = False) -> Address:
    """`HOST`, `HOST:PORT` or `[IPV6]:PORT`. One that is for `listening` may have port 0, for any free one."""
    if "@" in text:  # Not repeated, since it may hold a password.
        raise SourceError("an address cannot hold a user or a password: write HOST:PORT")
    match = _FORM.fullmatch(text.strip())
    if match is None:
        raise SourceError(f"{text!r} is no address: write HOST:PORT, with an IPv6 host in brackets")
    port, lowest = int(match["port"] or DEFAULT_PORT), 0 if listening else 1
    if not lowest <= port <= 0xFFFF:
        raise SourceError(f"{text!r} is no address: a port is a number from {lowest} to 65535")
    return match["six"] or match["host"], port


def parse_addresses(text: str) -> list[Address]:
    """Servers with commas between them."""
    return [parse_address(each) for each in text.split(",")]


def spell(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def switch(value: Any) -> bool:
    """A converter for `Options.take`."""
    try:
        return _TRUTHS[str(value).lower()]
    except KeyError:
        raise ValueError("it must be true or false") from None


def _compression(value: Any) -> Compression:
    try:
        return Compression.parse(value)
    except UsageError:
        raise ValueError("it must be none, zlib or lz4") from None


def link_options(options: Options) -> LinkOptions:
    """Take a client's options. The caller takes its own too, and then calls `options.finish`."""
    secure = options.take("tls", switch, None)
    ca_file = options.take_path("ca_file")
    verify = options.take("tls_verify", switch, True)
    server_name = options.take("server_name", str, None)
    if secure is None:
        secure = bool(ca_file or server_name or not verify)
    elif not secure and (ca_file or server_name or not verify):
        raise options.error("tls", "ca_file, server_name and tls_verify have no use with tls=false")
    if ca_file and not verify:
        raise options.error("ca_file", "ca_file has no use with tls_verify=false")
    return LinkOptions(
        tls=tls.client_context(ca_file, verify) if secure else None,
        server_name=server_name,
        compression=options.take("compression", _compression, Compression.NONE),
        ping_timeout=options.take("ping_timeout", integer(1, 255), 60),
        connect_timeout=options.take("connect_timeout", number(0.01, 3600), 10.0),
    )
