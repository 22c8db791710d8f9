"""Reads a `nats://` URL: the broker's nodes, the prefix of the subjects, and how to log in."""

import re
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from typing import NamedTuple
from urllib.parse import unquote

from omm.channels.address import Address, parse_addresses
from omm.channels.nats.connection import BrokerConnection
from omm.channels.nats.frames import HEARTBEAT
from omm.channels.nats.subjects import Subjects
from omm.channels.tcp import Transport, load_certificate, take_transport
from omm.channels.urls import UNESCAPED_PASSWORD, split_url, take_secret
from omm.errors import SourceError
from omm.provider import Options, number
from omm.secrets import check_is_path, check_private

_PORT = 4222
# Each node in the list may repeat the scheme.
_SCHEME = re.compile(r"(?:^|(?<=,))\s*(nats|tls)://", re.IGNORECASE)


class Credentials(NamedTuple):
    user: str | None
    password: str | None
    token: str | None


class Broker:
    """A broker's URL, checked and taken apart. A gateway takes a consumer's options too, so they can share one."""

    def __init__(self, url: str, keywords: Mapping[str, object]) -> None:
        parts = split_url(url, takes_user=True)
        nodes = f"{parts.scheme}:{parts.target}"
        userinfo, hosts, self.addresses = _read_nodes(nodes)
        options = parts.options(f"nats://{hosts}", keywords)
        self.silence = options.take("silence", number(2 * HEARTBEAT, 3600), 1.5)
        self.request_timeout = options.take("request_timeout", number(0.01, 86400), None)
        self.subjects = Subjects(options.take("prefix", _prefix, "omm"))
        self.credentials = _take_credentials(options, userinfo)
        # `tls://` on one node is enough, since the same credentials go to all.
        self.transport = _take_transport(options, "tls" in map(str.lower, _SCHEME.findall(nodes)))
        self._credentials_file = _take_credentials_file(options)
        options.finish()
        if self.credentials.password or self.credentials.token:
            self.transport.check_secrecy(self.addresses)
        if find_spec("nats") is None:
            raise SourceError("NATS needs nats-py: pip install 'omm-consumer[nats]'")

    def connect(
        self, address: Address, wake: Callable[[], None], credentials: Credentials | None = None
    ) -> BrokerConnection:
        """Begin to connect to one node, with the URL's credentials unless others are given."""
        user, password, token = credentials or self.credentials
        options = {
            "user": user if password else None,
            "password": password,
            "token": token,
            "user_credentials": self._credentials_file,
            "tls": self.transport.tls,
            "tls_hostname": self.transport.server_name,
            "connect_timeout": self.transport.connect_timeout,
        }
        return BrokerConnection(address, options, wake)


def _read_nodes(nodes: str) -> tuple[str, str, list[Address]]:
    """The first `USER:PASSWORD` or token in a list of nodes, the list without any, and its addresses."""
    if not _SCHEME.match(nodes):
        raise SourceError("a broker is nats://HOST:PORT, or several hosts with commas between them")
    parts = [node.rpartition("@") for node in _SCHEME.sub("", nodes).removesuffix("/").split(",")]
    # A secret with a comma in it would have its start taken for a host.
    if "@" in nodes and not parts[0][1]:
        raise SourceError(UNESCAPED_PASSWORD)
    hosts = ",".join(host for _, _, host in parts)
    try:
        addresses = parse_addresses(hosts, _PORT)
    except SourceError:
        if "@" not in nodes:
            raise
        raise SourceError(
            "a host or port in the broker's URL is wrong, or a password's special characters are not written %XX"
        ) from None
    return next((userinfo for userinfo, _, _ in parts if userinfo), ""), hosts, addresses


def _prefix(value: object) -> str:
    if not re.fullmatch(r"[\w-]{1,64}(\.[\w-]{1,64}){0,7}", str(value), re.ASCII):
        raise ValueError("it must be letters, digits, _ and -, with dots between tokens")
    return str(value)


def _take_credentials(options: Options, userinfo: str) -> Credentials:
    """What stands before the `@` is a token, unless it has a colon."""
    user, colon, password = map(unquote, userinfo.partition(":"))
    return Credentials(
        user=options.take("user", str, user if colon else None),
        password=take_secret(options, "password") or password or None,
        token=take_secret(options, "token") or (None if colon else user or None),
    )


def _take_transport(options: Options, has_tls_scheme: bool) -> Transport:
    transport = take_transport(options, has_tls_scheme or None, connect_timeout=2.0)
    certificate, key = options.take_path("certificate"), options.take_path("key")
    if key is not None and certificate is None:
        raise options.error("key", "a key needs its certificate")
    if transport.tls is not None and certificate is not None:
        load_certificate(transport.tls, certificate, key)
    return transport


def _take_credentials_file(options: Options) -> str | None:
    if (path := options.take_path("credentials")) is None:
        return None
    check_is_path("credentials", path)
    if not path.is_file():
        raise options.error("credentials", f"there is no file {str(path)!r}")
    check_private(str(path), "mount it with mode 0400")
    return str(path)
