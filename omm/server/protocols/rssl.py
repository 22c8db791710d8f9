"""The server's RSSL: a link for each client, and the encoding that they share."""

from functools import lru_cache, partial
from socket import socket as Socket

from omm.channels.rssl.link import Link, LinkOptions
from omm.channels.rssl.ripc.settings import RWF_MINOR
from omm.codecs.rwf import Decoder, encode, with_stream_id
from omm.dictionary import Dictionary
from omm.domains import dictionary
from omm.domains.directory import NO_GROUP
from omm.model.containers import Series
from omm.model.messages import Message, Refresh, Status, Update, replaced
from omm.provider import Hub, Stream
from omm.server.protocols.wire import DICTIONARIES_KEPT, Key, LinkWire, Shared

ENCODERS = [partial(encode, minor_version=minor) for minor in range(RWF_MINOR + 1)]


class Rssl:
    def __init__(self, hub: Hub, options: LinkOptions) -> None:
        self._hub = hub
        self._options = options
        self._served: object = None
        self._decoder = Decoder({1: hub.dictionary})
        self.updates = Shared()
        self.dictionary_parts = lru_cache(DICTIONARIES_KEPT)(_encoded_parts)

    def accept(self, sock: Socket, now: float, refuse: str | None) -> "RsslWire":
        return RsslWire(Link.accept(sock, now, self._options, refuse), self)

    def decode(self, data: bytes) -> Message:
        if self._served is not self._hub.dictionaries:
            served = self._served = self._hub.dictionaries
            sets = [each for each in served.values() if not isinstance(each, tuple)]
            self._decoder = Decoder(self._hub.field_dictionaries(), sets)
        message = self._decoder.decode(data)
        self._decoder.forget(message.stream_id)  # With nothing remembered, clients can share the decoder.
        return message


def _encoded_parts(served: Dictionary, half: str, verbosity: int) -> list[Series]:
    """A decoded payload that nobody reads keeps its bytes, and is sent as those."""
    decoder = Decoder({1: served})
    return [
        decoder.decode(encode(Refresh(payload=each))).payload
        for each in dictionary.parts(served, half, verbosity)
    ]


class RsslWire(LinkWire[Link]):
    implies_service = False

    def __init__(self, link: Link, shared: Rssl) -> None:
        super().__init__(link)
        self._shared = shared

    def decode(self, data: bytes) -> Message:
        return self._shared.decode(data)

    def _encode(self, message: Message) -> bytes:
        # The vendor's watchlist, and so every EMA consumer, fails at a group id of no bytes.
        if isinstance(message, Refresh | Status) and message.group_id == b"":
            message = replaced(message, group_id=NO_GROUP)
        return encode(message, self._link.rwf_minor)

    def share(self, stream: Stream, update: Update, key: Key) -> None:
        if data := self._shared.updates.encoded(stream, update, key, ENCODERS[self._link.rwf_minor]):
            self._link.send(with_stream_id(data, stream.request.stream_id))

    def dictionary_parts(self, served: Dictionary, half: str, verbosity: int) -> list[Series]:
        return self._shared.dictionary_parts(served, half, dictionary.nearest(verbosity))
