"""The options of connecting and of TLS, and the rule that no secret crosses a network in the clear."""

import ssl
from collections.abc import Iterable

import attrs

from omm.channels.address import Address, format_address, is_loopback
from omm.channels.tcp.tls import client_context
from omm.channels.urls import TLS_OPTIONS, switch
from omm.domains.login import SECRET_TYPES
from omm.errors import SourceError
from omm.model import SECRETS, Domain, Message, Request
from omm.provider import Options, number


@attrs.frozen(kw_only=True, slots=False)
class Transport:
    """How a link is connected and secured.

    Attributes:
        tls: A context from `client_context` or `server_context`, or None for no TLS.
        server_name: The name that the server's certificate must have, if that is not the host's.
        connect_timeout: Seconds for the look-up, the connection, TLS and every try at the handshake together.
        cleartext: The user allows a client's secrets to cross the network without TLS.
    """

    tls: ssl.SSLContext | None = None
    server_name: str | None = None
    connect_timeout: float = 10.0
    cleartext: bool = False

    def check_secrecy(self, addresses: Iterable[Address]) -> None:
        """Raise `SourceError` unless a password or a token may be sent to all these servers."""
        remote = [(host, port) for host, port in addresses if not is_loopback(host)]
        if remote and self.tls is None and not self.cleartext:
            raise SourceError(
                f"{format_address(remote[0])}: the password or token would cross the network in the clear:"
                " use TLS (?tls=true, or wss://), or on a network that you trust, add ?tls=false"
            )

    def check_login(self, message: Message, addresses: Iterable[Address]) -> None:
        """Call `check_secrecy` if the message is a login with a secret."""
        if isinstance(message, Request) and message.domain == Domain.LOGIN:
            attributes = message.attributes or {}
            if message.name_type in SECRET_TYPES or any(attributes.get(name) for name in SECRETS):
                self.check_secrecy(addresses)


def take_transport(options: Options, secure: bool | None, connect_timeout: float = 10.0) -> Transport:
    """Take a client's options of TLS and of connecting.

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
        tls=client_context(ca_file, verify) if secure else None,
        server_name=options.take("server_name", str, None) or None,
        connect_timeout=options.take("connect_timeout", number(0.01, 3600), connect_timeout),
        cleartext=asked is False,
    )
