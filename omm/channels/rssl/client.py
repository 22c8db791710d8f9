"""The channel of an `rssl://` source: connections that carry messages, made when the consumer asks."""

from collections import Counter
from collections.abc import Callable, Mapping, Sized
from typing import Any

import attrs

from omm import log
from omm.channels.channel import Unreadable
from omm.channels.rssl.link import Link, LinkOptions
from omm.channels.rssl.ripc.settings import Compression
from omm.channels.tcp.address import Address, check_login, parse_addresses, take_transport
from omm.channels.tcp.connection import TcpChannel, TcpConnection, query_options
from omm.codecs.errors import WireError
from omm.codecs.rwf import Decoder, encode, stream_id_of
from omm.dictionary import Dictionary
from omm.domains.set_definitions import SetDefinitions
from omm.errors import SourceError, UsageError
from omm.model.messages import Close, Domain, Message, Request, Update
from omm.provider import Options, integer

_ADDED_LATER = 64  # bytes that a message may gain after its check, such as a service's id and a priority
_RIC, _DEFAULT_PRIORITY = 1, (1, 1)


class RsslConnection(TcpConnection[Link]):
    def __init__(self, address: Address, now: float, options: LinkOptions, counts: Counter[str]) -> None:
        super().__init__(Link.connect(*address, now, options), now, counts)
        self._decoder = Decoder({})

    def use(self, dictionaries: Mapping[int, Dictionary], sets: Mapping[str, SetDefinitions]) -> None:
        self._decoder.dictionaries = dictionaries
        self._decoder.set_definitions = sets

    def send(self, message: Message) -> None:
        if isinstance(message, Close):
            for stream_id in (message.stream_id, *message.stream_ids):
                self._decoder.forget(stream_id)
        try:
            self._write(encode(_spelled_out(message), self.link.rwf_minor))
        except UsageError:  # What callers give is checked first, so this is rare, and the request times out.
            log.warn("a message could not be encoded", domain=str(message.domain), stream=message.stream_id)

    def take(self) -> Message | Unreadable | None:
        if not self._inbox:
            return None
        data = self._inbox.popleft()
        try:
            return self._decoder.decode(data, self.standard_of and self.standard_of(stream_id_of(data)))
        except WireError as error:
            self._counts["undecodable"] += 1
            return Unreadable(stream_id_of(data), str(error))

    def take_past(
        self, offer: Callable[[Update], bool], queue: Sized, limit: int
    ) -> Message | Unreadable | None:
        if not self._inbox:
            return None
        declined = None if self.standard_of else self._decoder.offer(self._inbox, offer, queue, limit)
        return self.take() if declined is None and len(queue) < limit else declined

    def facts(self) -> dict[str, Any]:
        link = self.link
        return {"component": link.component, "ripc_version": link.version, "unsent_bytes": link.unsent}


class RsslChannel(TcpChannel):
    def __init__(self, target: str, options: Options) -> None:
        addresses, self._options = parse_addresses(target), link_options(options)
        super().__init__(addresses, options)

    def connect(self, server: int, now: float) -> RsslConnection:
        return RsslConnection(self._addresses[server], now, self._options, self._counts)

    def check(self, message: Message) -> None:
        check_login(message, self._options, self._addresses)
        size = len(encode(message))
        if self.largest is not None and size > (most := self.largest - _ADDED_LATER):
            raise UsageError(f"the message has {size} bytes with its key, and at most {most} are passed on")


def open_rssl(rest: str, keywords: Mapping[str, Any]) -> RsslChannel:
    """`rest` is what follows `rssl:`."""
    target, _, query = rest.partition("?")
    if not target.startswith("//"):
        raise SourceError("a server is rssl://HOST:PORT; to read a captured conversation, use `omm decode`")
    return RsslChannel(target[2:].removesuffix("/"), query_options(f"rssl:{target}", query, keywords))


def link_options(options: Options) -> LinkOptions:
    """Take a client's options. The caller takes its own too, and then calls `options.finish`."""
    return LinkOptions(
        **vars(take_transport(options, None)),
        compression=options.take("compression", _compression, Compression.NONE),
        ping_timeout=options.take("ping_timeout", integer(1, 255), 60),
    )


def _compression(value: Any) -> Compression:
    try:
        return Compression.parse(value)
    except UsageError:
        raise ValueError("it must be none, zlib or lz4") from None


def _spelled_out(message: Message) -> Message:
    """The vendor's consumers send an item's name type and priority even when they are the defaults."""
    if not isinstance(message, Request) or message.domain < Domain.MARKET_PRICE:
        return message
    name_type = _RIC if message.name_type is None and message.name is not None else message.name_type
    return attrs.evolve(message, name_type=name_type, priority=message.priority or _DEFAULT_PRIORITY)
