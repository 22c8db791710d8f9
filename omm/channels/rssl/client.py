"""The channel of an `rssl://` source: connections that carry messages, made when the consumer asks."""

import os
import socket
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any
from urllib.parse import unquote

import attrs

from omm import log
from omm.channels.channel import Fault, Remote, Unreadable
from omm.channels.rssl.address import Address, link_options, parse_addresses, spell, switch
from omm.channels.rssl.errors import WireError
from omm.channels.rssl.link import Failure, Link, LinkOptions
from omm.channels.rssl.rwf import Decoder, encode, stream_id_of
from omm.dictionary import Dictionary
from omm.domains.set_definitions import SetDefinitions
from omm.errors import SourceError, UsageError
from omm.model.messages import Close, Domain, Message, Request, Update
from omm.provider.adapter import Options, number

MAX_UNSENT = 32 << 20  # bytes
_ADDED_LATER = 64  # bytes that a message may gain after its check, such as a service's id and a priority
_LARGE_READ = 48_000  # bytes of messages, in a read of 64 KiB at most
_WRITE_POLL = 0.005  # Those who sleep watch only for reading, so a socket that must write is polled.
_RIC, _DEFAULT_PRIORITY = 1, (1, 1)
_COUNTERS = "messages_in", "bytes_in", "messages_out", "bytes_out", "undecodable"
_SECRETS = "token", "password"


class RsslConnection:
    def __init__(self, address: Address, now: float, options: LinkOptions, counts: Counter[str]) -> None:
        self.link = Link.connect(*address, now, options)
        self._newest_version = options.version
        self._counts = counts
        self._decoder = Decoder({})
        self._inbox: deque[bytes] = deque()  # One read's messages at most.
        self._now = now
        self._jammed = False
        self.behind = False

    @property
    def ready(self) -> bool:
        return self.link.ready

    @property
    def fault(self) -> Fault | None:
        link, error = self.link, self.link.error
        if self._jammed:
            return Fault(f"{link.peer}: the server has left {MAX_UNSENT} bytes unread", cut=True)
        if error is None:
            return None
        # A server that dies in the handshake looks like one that wants an older version, until we call again.
        gone = error.kind is Failure.CLOSED_PORT and link.version < self._newest_version
        gone |= error.kind is Failure.TLS and "during its handshake" in error.text
        return Fault(error.text, cut=gone or error.kind is Failure.CLOSED)

    @property
    def unsent(self) -> int:
        return self.link.unsent

    def use(self, dictionaries: Mapping[int, Dictionary], sets: Mapping[str, SetDefinitions]) -> None:
        self._decoder.dictionaries = dictionaries
        self._decoder.set_definitions = sets

    def send(self, message: Message) -> None:
        if isinstance(message, Close):
            for stream_id in (message.stream_id, *message.stream_ids):
                self._decoder.forget(stream_id)
        try:
            data = encode(_spelled_out(message), self.link.rwf_minor)
        except UsageError:  # What callers give is checked first, so this is rare, and the request times out.
            log.warn("a message could not be encoded", domain=str(message.domain), stream=message.stream_id)
            return
        self._counts["messages_out"] += 1
        self._counts["bytes_out"] += len(data)
        if self.link.unsent > MAX_UNSENT:
            self.flush(self._now)
        if self.link.unsent > MAX_UNSENT:
            self._jammed = True
            self.link.close()
        self.link.send(data)

    def flush(self, now: float) -> None:
        self._now = now
        self.link.flush(now)

    def pump(self, now: float, read: bool) -> None:
        self._now = now
        if messages := self.link.pump(now, read):
            self._inbox += messages
            self._counts["messages_in"] += len(messages)
            size = sum(map(len, messages))
            self._counts["bytes_in"] += size
            self.behind = size > _LARGE_READ

    def take(self) -> Message | Unreadable | None:
        if not self._inbox:
            return None
        data = self._inbox.popleft()
        try:
            return self._decoder.decode(data)
        except WireError as error:
            self._counts["undecodable"] += 1
            return Unreadable(stream_id_of(data), str(error))

    def take_past(
        self, offer: Callable[[Update], bool], queue: Sized, limit: int
    ) -> Message | Unreadable | None:
        if not self._inbox:
            return None
        declined = self._decoder.offer(self._inbox, offer, queue, limit)
        return self.take() if declined is None and len(queue) < limit else declined

    def reader(self) -> socket.socket | None:
        return self.link.socket

    def deadline(self) -> float:
        due = self.link.deadline()
        if due is None:
            return self._now
        return min(due, self._now + _WRITE_POLL) if self.link.wants_write else due

    def facts(self) -> dict[str, Any]:
        link = self.link
        return {"component": link.component, "ripc_version": link.version, "unsent_bytes": link.unsent}

    def close(self) -> None:
        self._inbox.clear()
        self.link.close()


class RsslChannel(Remote):
    def __init__(self, target: str, options: Options) -> None:
        self._addresses = parse_addresses(target)
        self._options = link_options(options)
        self._counts: Counter[str] = Counter(dict.fromkeys(_COUNTERS, 0))
        self.servers: Sequence[str] = [spell(each) for each in self._addresses]
        self.warm_standby = options.take("warm_standby", switch, False)
        self.keywords = _keywords(options)
        options.finish()
        if self.warm_standby and len(self.servers) < 2:
            raise options.error("warm_standby", "warm_standby needs two servers or more")

    def connect(self, server: int, now: float) -> RsslConnection:
        return RsslConnection(self._addresses[server], now, self._options, self._counts)

    def check(self, message: Message) -> None:
        size = len(encode(message))
        if self.largest is not None and size > (most := self.largest - _ADDED_LATER):
            raise UsageError(f"the message has {size} bytes with its key, and at most {most} are passed on")

    def counters(self) -> dict[str, int]:
        return dict(self._counts)


def open_rssl(rest: str, keywords: Mapping[str, Any]) -> RsslChannel:
    """`rest` is what follows `rssl:`."""
    target, _, query = rest.partition("?")
    if not target.startswith("//"):
        raise SourceError("a server is rssl://HOST:PORT; to read a captured conversation, use `omm decode`")
    values: dict[str, Any] = {}
    for pair in filter(None, query.split("&")):
        name, equals, value = pair.partition("=")
        name = name.lower()
        if name in _SECRETS:
            raise SourceError(
                f"a {name} in a source would show in the list of processes:"
                f" put it in an environment variable, and name that as ?{name}_env=NAME"
            )
        if not equals and name not in ("tls", "warm_standby"):
            raise SourceError(f"the option {name!r} needs a value, as {name}=VALUE")
        values[name] = unquote(value) if equals else True
    options = Options(values | dict(keywords), lambda _name: f"rssl:{target}")
    return RsslChannel(target[2:].removesuffix("/"), options)


def _keywords(options: Options) -> dict[str, Any]:
    """Those of a consumer's keywords that the source gives, since a command has no other way to."""
    given: dict[str, Any] = {
        name: options.take(name, str, None) for name in ("user", "user_type", "application_id", "position")
    }
    given["request_timeout"] = options.take("request_timeout", number(0.01, 86400), None)
    for secret in _SECRETS:
        variable = options.take(f"{secret}_env", str, None)
        given[secret] = None if variable is None else os.environ.get(variable)
        if variable is not None and not given[secret]:  # Not repeated: it may be the secret itself.
            raise options.error(
                secret, f"{secret}_env names an environment variable that is empty or not set"
            )
    return {name: value for name, value in given.items() if value is not None}


def _spelled_out(message: Message) -> Message:
    """The vendor's consumers send an item's name type and priority even when they are the defaults."""
    if not isinstance(message, Request) or message.domain < Domain.MARKET_PRICE:
        return message
    name_type = _RIC if message.name_type is None and message.name is not None else message.name_type
    return attrs.evolve(message, name_type=name_type, priority=message.priority or _DEFAULT_PRIORITY)
