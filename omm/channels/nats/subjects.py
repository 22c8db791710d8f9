"""The subjects. A name is one token, whatever its characters, so NATS's permissions can say who may have it."""

import hashlib
import re
import secrets
from typing import NamedTuple
from urllib.parse import unquote

from omm.codecs.errors import WireError
from omm.codecs.rwf import encode
from omm.errors import UsageError
from omm.model.messages import Request

PLAIN = "-"  # the variant of an item that has nothing in its key but a name
MAX_NAME = 255  # bytes, as in RWF
_LONGEST_USER = 63  # characters, which are at most MAX_NAME bytes
_SPECIAL = re.compile(rb"[^A-Za-z0-9_=/-]")


def token(name: str) -> str:
    data = name.encode(errors="replace")
    if not 0 < len(data) <= MAX_NAME:
        raise UsageError(f"over NATS, a name has from 1 to {MAX_NAME} bytes")
    return _SPECIAL.sub(lambda match: b"%%%02X" % match[0][0], data).decode()


def inbox(user: str | None) -> str:
    """It has the user's name, so that the broker can keep each user to its own answers."""
    return ".".join(["_INBOX", *([token(user[:_LONGEST_USER])] if user else []), secrets.token_hex(11)])


def variant(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()[:24] if body else PLAIN


class ItemKey(NamedTuple):
    path: str  # SERVICE.DOMAIN.NAME.VARIANT
    body: bytes  # the rest of the key as an RWF request, if there is any


def key_of(request: Request, usual_qos: bool) -> ItemKey:
    rest = Request(
        name_type=None if request.name_type == 1 else request.name_type,
        filter=request.filter,
        identifier=request.identifier,
        attributes=request.attributes,
        payload=request.payload,
        qos=None if usual_qos else request.qos,
    )
    body = b"" if rest == _NO_MORE else encode(rest)
    path = token(request.service or ""), str(int(request.domain)), token(request.name or ""), variant(body)
    return ItemKey(".".join(path), body)


def read_path(path: str, body: bytes) -> tuple[str, int, str]:
    """The service, the domain and the name. Only one spelling is taken, or a permission could be got around."""
    service, domain, name, given = path.split(".")
    found = (
        unquote(service),
        int(domain) if domain.isascii() and domain.isdecimal() and len(domain) < 4 else 0,
        unquote(name),
    )
    if not 5 < found[1] < 256 or (token(found[0]), str(found[1]), token(found[2]), variant(body)) != (
        service,
        domain,
        name,
        given,
    ):
        raise WireError("the subject names no item")
    return found


_NO_MORE = Request()


class Subjects:
    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.hello = f"{prefix}.hello"

    def beat(self, gateway: str) -> str:
        return f"{self.prefix}.beat.{gateway}"

    def dictionaries(self, gateway: str) -> str:
        return f"{self.prefix}.dictionaries.{gateway}"

    def ask(self, path: str, gateway: str) -> str:
        return f"{self.prefix}.ask.{path}.{gateway}"

    def data(self, path: str, gateway: str) -> str:
        return f"{self.prefix}.data.{path}.{gateway}"
