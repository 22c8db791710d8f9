"""The part of a consumer's connection and channel that is the same for every protocol over TCP."""

import os
import re
import socket
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar
from urllib.parse import unquote

from omm.channels.channel import Fault, Remote
from omm.channels.tcp.address import TLS_OPTIONS, Address, spell, switch
from omm.channels.tcp.link import TcpLink
from omm.dictionary import Dictionary
from omm.errors import SourceError
from omm.provider import Options, number
from omm.secrets import has_secret_option

MAX_UNSENT = 32 << 20  # bytes
_WRITE_POLL = 0.005  # Those who sleep watch only for reading, so a socket that must write is polled.
_COUNTERS = "messages_in", "bytes_in", "messages_out", "bytes_out", "undecodable"
_SECRETS = "token", "password"
_MAY_HAVE_AT = re.compile(
    "(user|position|application_id|ca_file|certificate|key|credentials)=", re.IGNORECASE
)
L = TypeVar("L", bound=TcpLink[Any])


class TcpConnection(Generic[L]):
    standard_of: Callable[[int | None], Dictionary | None] | None = None

    def __init__(self, link: L, now: float, counts: Counter[str]) -> None:
        self.link = link
        self._counts = counts
        self._now = now
        self._jammed = False
        self._reading = True
        self._inbox: deque[Any] = deque()

    @property
    def ready(self) -> bool:
        return self.link.ready

    @property
    def fault(self) -> Fault | None:
        link = self.link
        if self._jammed:
            return Fault(f"{link.peer}: the server has left {MAX_UNSENT} bytes unread", cut=True)
        return None if link.error is None else Fault(link.error.text, link.was_cut)

    @property
    def unsent(self) -> int:
        return self.link.unsent

    @property
    def waiting(self) -> int:
        return len(self._inbox)

    def flush(self, now: float) -> None:
        self._now = now
        self.link.flush(now)

    def reader(self) -> socket.socket | None:
        return self.link.socket

    def deadline(self) -> float:
        due = self.link.deadline()
        if due is None or (self._inbox and self._reading):
            return self._now
        return min(due, self._now + _WRITE_POLL) if self.link.wants_write else due

    def _write(self, data: bytes) -> None:
        self._counts["messages_out"] += 1
        self._counts["bytes_out"] += len(data)
        if self.link.unsent > MAX_UNSENT:
            self.flush(self._now)
        if self.link.unsent > MAX_UNSENT:
            self._jammed = True
            self.link.close()
        self.link.send(data)

    def close(self) -> None:
        self._inbox.clear()
        self.link.close()

    def pump(self, now: float, read: bool) -> None:
        self._now, self._reading = now, read
        if messages := self.link.pump(now, read):
            self._inbox += messages
            self._counts["messages_in"] += len(messages)
            self._counts["bytes_in"] += sum(map(len, messages))


class TcpChannel(Remote):
    def __init__(self, addresses: Sequence[Address], options: Options) -> None:
        """It takes the last of the options."""
        self._addresses = addresses
        self._counts: Counter[str] = Counter(dict.fromkeys(_COUNTERS, 0))
        self.servers = [spell(each) for each in addresses]
        self.warm_standby = options.take("warm_standby", switch, False)
        self.keywords = _keywords(options)
        options.finish()
        if self.warm_standby and len(self.servers) < 2:
            raise options.error("warm_standby", "warm_standby needs two servers or more")

    def counters(self) -> dict[str, int]:
        return dict(self._counts)


def check_url(url: str, takes_user: bool = False) -> None:
    """Refuse a misplaced secret before the URL is taken apart, when an error could repeat a piece of it."""
    if has_secret_option(url):
        raise SourceError(
            "a password or a token in a source could show in a log or the list of processes:"
            " put it in an environment variable, and name that as ?password_env=NAME or ?token_env=NAME"
        )
    place, _, query = url.partition("?")
    strays = ["@" in each and not _MAY_HAVE_AT.match(each) for each in query.split("&")]
    if takes_user and any(strays):
        raise SourceError("in a broker's URL, write a password's special characters as %XX")
    if not takes_user and ("@" in place or any(strays)):
        raise SourceError(
            "an address cannot hold a user or a password: write HOST:PORT?user=NAME&password_env=VARIABLE,"
            " and any other @ as %40"
        )


def query_options(place: str, query: str, keywords: Mapping[str, Any]) -> Options:
    """The options after a source's question mark, with a consumer's keywords over them."""
    values: dict[str, Any] = {}
    for pair in filter(None, query.split("&")):
        name, equals, value = pair.partition("=")
        name = name.lower()
        if not equals and name not in ("tls", "warm_standby"):
            raise SourceError(f"the option {name!r} needs a value, as {name}=VALUE")
        values[name] = unquote(value) if equals else True
    values |= {name: each for name, each in keywords.items() if each is not None or name not in TLS_OPTIONS}
    return Options(values, lambda _name: place)


def take_secret(options: Options, name: str) -> str | None:
    """From the environment variable that the option NAME_env names."""
    variable = options.take(f"{name}_env", str, None)
    if variable is not None and not os.environ.get(variable):  # Not repeated: it may be the secret itself.
        raise options.error(
            f"{name}_env", f"{name}_env names an environment variable that is empty or not set"
        )
    return None if variable is None else os.environ[variable]


def _keywords(options: Options) -> dict[str, Any]:
    """Those of a consumer's keywords that the source gives, since a command has no other way to."""
    texts = "user", "user_type", "application_id", "position", "dictionary"
    given: dict[str, Any] = {name: options.take(name, str, None) for name in texts}
    given["request_timeout"] = options.take("request_timeout", number(0.01, 86400), None)
    given |= {secret: take_secret(options, secret) for secret in _SECRETS}
    return {name: value for name, value in given.items() if value is not None}
