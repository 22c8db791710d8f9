"""The channel of an `rssl://` source."""

from collections import Counter
from collections.abc import Mapping

import attrs

from omm import log
from omm.channels.address import Address, parse_addresses
from omm.channels.channel import Dictionaries, StandardOf, Unreadable
from omm.channels.rssl.link import Link, link_options
from omm.channels.tcp import TcpChannel, TcpConnection
from omm.channels.urls import split_url
from omm.codecs import WireError
from omm.codecs.rwf import Decoder, encode, stream_id_of
from omm.domains import SetDefinitions
from omm.errors import SourceError, UsageError
from omm.model import Close, Domain, Message, Request, Update

DEFAULT_PORT = 14002
# A message may gain so many bytes after its check, such as a service's id and a priority.
_ADDED_LATER = 64
_RIC, _DEFAULT_PRIORITY = 1, (1, 1)


class RsslChannel(TcpChannel):
    def __init__(self, url: str, keywords: Mapping[str, object], default_port: int = DEFAULT_PORT) -> None:
        parts = split_url(url)
        if not parts.target.startswith("//"):
            raise SourceError(
                "a server is rssl://HOST:PORT; to read a captured conversation, use `omm decode`"
            )
        addresses = parse_addresses(parts.target[2:].removesuffix("/"), default_port)
        options = parts.options(f"rssl:{parts.target}", keywords)
        self.link_options = link_options(options)
        super().__init__(addresses, options)

    def dial(self, address: Address, now: float) -> "RsslConnection":
        return RsslConnection(Link.connect(*address, now, self.link_options), self.counts, now)

    def check(self, message: Message) -> None:
        self.link_options.check_login(message, self.addresses)
        size = len(encode(message))
        if self.largest is not None and size > (most := self.largest - _ADDED_LATER):
            raise UsageError(f"the message has {size} bytes with its key, and at most {most} are passed on")


class RsslConnection(TcpConnection):
    link: Link

    def __init__(self, link: Link, counts: Counter[str], now: float) -> None:
        super().__init__(link, counts, now)
        self._decoder = Decoder({})
        self._standard_of: StandardOf | None = None

    def use(
        self, dictionaries: Dictionaries, sets: Mapping[str, SetDefinitions], standard_of: StandardOf | None
    ) -> None:
        self._decoder.dictionaries = dictionaries
        self._decoder.set_definitions = sets
        self._standard_of = standard_of

    def send(self, message: Message) -> None:
        if isinstance(message, Close):
            for stream_id in (message.stream_id, *message.stream_ids):
                self._decoder.forget(stream_id)
        try:
            self.write(encode(_with_defaults(message), self.link.rwf_minor))
        except UsageError:
            # This is rare, because what callers give is checked first. The request will time out.
            log.warn("a message could not be encoded", domain=str(message.domain), stream=message.stream_id)

    def decode(self, data: bytes) -> Message | Unreadable:
        try:
            return self._decoder.decode(data, self._standard_of and self._standard_of(stream_id_of(data)))
        except WireError as error:
            return Unreadable(stream_id_of(data), str(error))

    def take_updates(self, limit: int) -> list[Update]:
        return [] if self._standard_of else self._decoder.take_updates(self.inbox, limit)

    def facts(self) -> dict[str, object]:
        ripc = self.link.framing
        return super().facts() | {"component": ripc.peer_component, "ripc_version": ripc.version}


def _with_defaults(message: Message) -> Message:
    """The vendor's consumers send an item's name type and priority even when they are the defaults."""
    if not isinstance(message, Request) or message.domain < Domain.MARKET_PRICE:
        return message
    name_type = _RIC if message.name_type is None and message.name is not None else message.name_type
    return attrs.evolve(message, name_type=name_type, priority=message.priority or _DEFAULT_PRIORITY)
