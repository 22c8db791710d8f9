"""The server's RSSL."""

from socket import socket as Socket

from omm.channels.rssl import RWF_MINOR, Link, LinkOptions
from omm.codecs.rwf import Decoder, encode, update_encoder, with_stream_id
from omm.dictionary import Dictionary
from omm.domains import SetDefinitions
from omm.domains.directory import NO_GROUP
from omm.model import Message, Refresh, Series, Status, Update, replaced
from omm.provider import Registry, Stream
from omm.server._kernels import Fanout, Outlet
from omm.server._kernels.fanout import UpdateKey
from omm.server.protocols.endpoint import Endpoint, cache_parts, flush_bytes


class RsslProtocol:
    """What the RSSL endpoints of one registry share."""

    def __init__(self, registry: Registry, options: LinkOptions) -> None:
        # These are indexed by the minor version of RWF.
        self.fanouts = [Fanout(update_encoder(minor)) for minor in range(RWF_MINOR + 1)]
        self.dictionary_parts = cache_parts(_as_bytes)
        self.registry = registry
        self.options = options
        self._served: object = None
        self._decoder = Decoder({})

    def accept(self, sock: Socket, now: float, refusal: str | None) -> "RsslEndpoint":
        return RsslEndpoint(Link.accept(sock, now, self.options, refusal), now, self)

    def decode(self, data: bytes) -> Message:
        if self._served is not self.registry.dictionaries:
            served = self._served = self.registry.dictionaries
            sets = [each for each in served.values() if isinstance(each, SetDefinitions)]
            self._decoder = Decoder(self.registry.field_dictionaries(), sets)
        message = self._decoder.decode(data)
        # Clients can share a decoder only if it remembers nothing of a stream.
        self._decoder.forget(message.stream_id)
        return message


class RsslEndpoint(Endpoint):
    link: Link

    def __init__(self, link: Link, now: float, protocol: RsslProtocol) -> None:
        super().__init__(link, now, protocol.dictionary_parts)
        self._protocol = protocol

    def decode(self, data: bytes) -> Message:
        return self._protocol.decode(data)

    def encode(self, message: Message) -> bytes:
        # The vendor's watchlist, and so every EMA consumer, fails at a group id of no bytes.
        if isinstance(message, Refresh | Status) and message.group_id == b"":
            message = replaced(message, group_id=NO_GROUP)
        return encode(message, self.link.rwf_minor)

    def share(self, stream: Stream, update: Update, key: UpdateKey) -> None:
        if data := self._protocol.fanouts[self.link.rwf_minor].shared(stream, update, key):
            self.link.send(with_stream_id(data, stream.request.stream_id))

    def open_outlet(self, outlet: Outlet, backlog: int) -> None:
        link, framing = self.link, self.link.framing
        most = min(backlog - link.unsent + framing.unsent, flush_bytes(backlog))
        outlet.open(framing, self._protocol.fanouts[link.rwf_minor], most)


def _as_bytes(served: Dictionary, part: Series) -> Series:
    """Encode and decode a part, since a decoded payload that nobody reads is sent as its old bytes."""
    decoded: Series = Decoder({1: served}).decode(encode(Refresh(payload=part))).payload
    return decoded
