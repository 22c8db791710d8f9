"""From `HOST:PORT` lists and a source's options to what a link is opened with."""

import ipaddress
import re
from collections.abc import Sequence
from typing import Any

from omm.channels.tcp import tls
from omm.channels.tcp.link import Transport
from omm.domains.login import SECRET_TYPES
from omm.errors import SourceError
from omm.model.containers import SECRETS
from omm.model.messages import Domain, Message, Request
from omm.provider import Options, number

DEFAULT_PORT = 14002  # RSSL's
TLS_OPTIONS = "ca_file", "server_name", "tls_verify", "certificate", "key"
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
    """A client's options of TLS and of connecting.

    `secure` is what the scheme says. If it says nothing, any option of TLS turns TLS on, whatever its value.
    """
    asked = options.take("tls", switch, None)
    implied = [name for name in TLS_OPTIONS if name in options]
    if None not in (asked, secure) and asked != secure:
        raise options.error(
            "tls", "tls contradicts the scheme: wss:// and tls:// have TLS, and ws:// has none"
        )
    if secure is None:
        secure = bool(implied) if asked is None else asked
    if implied and not secure:
        raise options.error("tls", f"options of TLS have no use without TLS: {', '.join(implied)}")
    ca_file = options.take_path("ca_file")
    verify = options.take("tls_verify", switch, True)
    if ca_file and not verify:
        raise options.error("ca_file", "ca_file has no use with tls_verify=false")
    return Transport(
        tls=tls.client_context(ca_file, verify) if secure else None,
        server_name=options.take("server_name", str, None) or None,
        connect_timeout=options.take("connect_timeout", number(0.01, 3600), connect_timeout),
        cleartext=asked is False,
    )


def is_loopback(host: str) -> bool:
    """Of names, only `localhost` is sure to stay on this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_secrecy(transport: Transport, addresses: Sequence[Address]) -> None:
    """For a client that has a password or a token to send."""
    if transport.tls is None and not transport.cleartext:
        for address in (each for each in addresses if not is_loopback(each[0])):
            raise SourceError(
                f"{spell(address)}: the password or token would cross the network in the clear: use TLS"
                " (?tls=true, or wss://), or on a network that you trust, add ?tls=false"
            )


def check_login(message: Message, transport: Transport, addresses: Sequence[Address]) -> None:
    """`check_secrecy`, if the message is a login with a secret."""
    if isinstance(message, Request) and message.domain == Domain.LOGIN:
        said = message.attributes or {}
        if message.name_type in SECRET_TYPES or any(said.get(name) for name in SECRETS):
            check_secrecy(transport, addresses)
