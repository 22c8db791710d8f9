"""From a `nats://` URL to the broker's nodes, the prefix of the subjects, and what nats-py connects with."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from omm.channels.address import parse_addresses
from omm.channels.nats.frames import BEAT
from omm.channels.nats.subjects import Subjects
from omm.channels.tcp import take_transport, tls
from omm.channels.urls import split_url, take_secret
from omm.errors import SourceError
from omm.provider import number
from omm.secrets import check_is_path, check_private

_PORT = 4222
_SCHEME = re.compile(r"(?:^|(?<=,))\s*(nats|tls)://", re.IGNORECASE)


def _prefix(value: Any) -> str:
    if not re.fullmatch(r"[\w-]{1,64}(\.[\w-]{1,64}){0,7}", str(value), re.ASCII):
        raise ValueError("it must be letters, digits, _ and -, with dots between tokens")
    return str(value)


class Broker:
    """Its URL, checked and taken apart."""

    def __init__(self, url: str, keywords: Mapping[str, Any]) -> None:
        source = split_url(url, takes_user=True)
        place, _, _ = url.strip().partition("?")
        scheme = _SCHEME.match(place)
        if scheme is None:
            raise SourceError("a broker is nats://HOST:PORT, or several hosts with commas between them")
        parts = [each.rpartition("@") for each in _SCHEME.sub("", place).removesuffix("/").split(",")]
        hosts = ",".join(host for _, _, host in parts)
        if "@" in place and not parts[0][1]:  # What would be taken for a host is the start of a secret.
            raise SourceError("in a broker's URL, write a password's special characters as %XX")
        try:
            self.addresses = parse_addresses(hosts, _PORT)
        except SourceError:
            if "@" not in place:
                raise
            raise SourceError(
                "a host or port in the broker's URL is wrong, or a password's special characters are not written %XX"
            ) from None
        options = source.options(f"nats://{hosts}", keywords, is_url=True)
        # A gateway may share a consumer's URL.
        self.silence = options.take("silence", number(2 * BEAT, 3600), 1.5)
        self.request_timeout = options.take("request_timeout", number(0.01, 86400), None)
        self.subjects = Subjects(options.take("prefix", _prefix, "omm"))
        user, colon, password = (
            unquote(each) for each in next((each[0] for each in parts if each[0]), "").partition(":")
        )
        self.keywords = {
            "user": options.take("user", str, user if colon else None),
            "password": take_secret(options, "password") or password or None,
            "token": take_secret(options, "token") or (None if colon else user or None),
        }
        # One node's scheme is enough, since the same credentials go to all.
        secure = True if "tls" in map(str.lower, _SCHEME.findall(place)) else None
        self.transport = transport = take_transport(options, secure, connect_timeout=2.0)
        certificate, key = options.take_path("certificate"), options.take_path("key")
        if key is not None and certificate is None:
            raise options.error("key", "a key needs its certificate")
        if transport.tls is not None and certificate is not None:
            tls.load_certificate(transport.tls, certificate, key)
        credentials = options.take_path("credentials")
        check_is_path("credentials", credentials)
        if credentials is not None and not credentials.is_file():
            raise options.error("credentials", f"there is no file {str(credentials)!r}")
        if credentials is not None:
            check_private(str(credentials), "mount it with mode 0400")
        options.finish()
        if self.keywords["password"] or self.keywords["token"]:
            transport.check_secrecy(self.addresses)
        self._connecting = {
            "tls": transport.tls,
            "tls_hostname": transport.server_name,
            "connect_timeout": transport.connect_timeout,
            "user_credentials": credentials and str(credentials),
        }

    def connecting(self, user: str | None, password: str | None, token: str | None) -> dict[str, Any]:
        """Keywords for nats-py."""
        return self._connecting | {"user": user if password else None, "password": password, "token": token}
