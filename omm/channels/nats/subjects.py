"""The subjects. A name is one token, whatever its characters, so NATS's permissions can say who may have it."""

import hashlib
import re
import secrets
from typing import NamedTuple
from urllib.parse import unquote

from omm.codecs import WireError
from omm.codecs.rwf import encode
from omm.errors import UsageError
from omm.model import Domain, Request

# The variant of an item whose key has nothing but a name.
_PLAIN = "-"
# A name has at most so many bytes, as in RWF. A user's name is cut to so many characters, which surely fit.
MAX_NAME, _LONGEST_USER = 255, 63
_SPECIAL = re.compile(rb"[^A-Za-z0-9_=/-]")
_EMPTY_KEY = Request()


class ItemKey(NamedTuple):
    """`path` is `SERVICE.DOMAIN.NAME.VARIANT`. `body` is the rest of the key as an RWF request, if it has more."""

    path: str
    body: bytes


def key_of(request: Request, usual_qos: bool) -> ItemKey:
    """The key of a request's item. Raises `UsageError` if a name is too long for a subject."""
    rest = Request(
        name_type=None if request.name_type == 1 else request.name_type,
        filter=request.filter,
        identifier=request.identifier,
        attributes=request.attributes,
        payload=request.payload,
        qos=None if usual_qos else request.qos,
    )
    body = b"" if rest == _EMPTY_KEY else encode(rest)
    return ItemKey(_path(request.service or "", int(request.domain), request.name or "", body), body)


def read_path(path: str, body: bytes) -> tuple[str, int, str]:
    """The service, the domain and the name. Only one spelling is taken, or a permission could be got around."""
    service, domain, name, _ = map(unquote, path.split("."))
    number = int(domain) if re.fullmatch("[0-9]{1,3}", domain) else 0
    if not Domain.DICTIONARY < number < 256 or path != _path(service, number, name, body):
        raise WireError("the subject names no item")
    return service, number, name


def inbox(user: str | None) -> str:
    """A new inbox. It has the user's name, so that the broker can keep each user to its own answers."""
    return ".".join(["_INBOX", *([_token(user[:_LONGEST_USER])] if user else []), secrets.token_hex(11)])


def _path(service: str, domain: int, name: str, body: bytes) -> str:
    variant = hashlib.sha256(body).hexdigest()[:24] if body else _PLAIN
    return f"{_token(service)}.{domain}.{_token(name)}.{variant}"


def _token(name: str) -> str:
    data = name.encode(errors="replace")
    if not 0 < len(data) <= MAX_NAME:
        raise UsageError(f"over NATS, a name has from 1 to {MAX_NAME} bytes")
    return _SPECIAL.sub(lambda match: b"%%%02X" % match[0][0], data).decode()


class Subjects:
    """The subjects under one prefix. docs/reference/nats.md says what each carries."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.hello = f"{prefix}.hello"

    def heartbeat(self, gateway: str) -> str:
        return f"{self.prefix}.beat.{gateway}"

    def dictionaries(self, gateway: str) -> str:
        return f"{self.prefix}.dictionaries.{gateway}"

    def request(self, path: str, gateway: str) -> str:
        return f"{self.prefix}.ask.{path}.{gateway}"

    def data(self, path: str, gateway: str) -> str:
        return f"{self.prefix}.data.{path}.{gateway}"
