"""The server's RSSL: a link for each client, and the encoding that they share."""

from collections.abc import Iterator
from functools import lru_cache
from socket import socket as Socket

import attrs

from omm.channels.rssl.link import Failure, Link, LinkOptions
from omm.channels.rssl.rwf import Decoder, encode, with_stream_id
from omm.dictionary import Dictionary
from omm.domains import dictionary
from omm.domains.dictionary import Verbosity
from omm.model.containers import Map, Series
from omm.model.messages import Close, Message, Refresh, Update, replaced
from omm.provider.hub import Hub
from omm.provider.stream import Stream
from omm.server.wire import Key

PART_BYTES = 32_768  # half of what 16 bits can count, which leaves room for a hub's own header
_DICTIONARIES_KEPT = 32  # halves, each at one verbosity
_PART_ENTRIES = 4096  # A longer map is split before its size is known.


class Rssl:
    """Keeps the latest update's bytes: one copy for each version of RWF, view and key that is in use."""

    def __init__(self, hub: Hub, options: LinkOptions) -> None:
        self._hub = hub
        self._options = options
        self._served: object = None
        self._decoder = Decoder({1: hub.dictionary})
        self._update: Update | None = None
        self._encoded: dict[object, bytes] = {}
        self.dictionary_parts = lru_cache(_DICTIONARIES_KEPT)(_encoded_parts)

    def accept(self, sock: Socket, now: float, refuse: str | None) -> "RsslWire":
        return RsslWire(Link.accept(sock, now, self._options, refuse), self)

    def decode(self, data: bytes) -> Message:
        if self._served is not self._hub.dictionaries:
            served = self._served = self._hub.dictionaries
            known = {each[0].id or 1: each[0] for each in served.values() if isinstance(each, tuple)}
            sets = [each for each in served.values() if not isinstance(each, tuple)]
            self._decoder = Decoder(known | {self._hub.dictionary.id or 1: self._hub.dictionary}, sets)
        message = self._decoder.decode(data)
        self._decoder.forget(message.stream_id)  # With nothing remembered, clients can share the decoder.
        return message

    def shared(self, stream: Stream, update: Update, key: Key, minor: int) -> bytes:
        """Empty if the stream's view leaves nothing of it."""
        if update is not self._update:
            self._update = update
            self._encoded.clear()
        domain = stream.request.domain
        form = minor, domain, stream.view, key
        data = self._encoded.get(form)
        if data is None:
            seen = stream.seen(update)
            data = b"" if seen is None else encode(replaced(seen, domain=domain, **key.members()), minor)
            self._encoded[form] = data
        return data


def _encoded_parts(served: Dictionary, half: str, verbosity: int) -> list[Series]:
    """A decoded payload that nobody reads keeps its bytes, and is sent as those."""
    decoder = Decoder({1: served})
    return [
        decoder.decode(encode(Refresh(payload=each))).payload
        for each in dictionary.parts(served, half, verbosity)
    ]


class Parts:
    """Encodes one connection's messages, and splits a refresh of a map that is too large for one."""

    def __init__(self) -> None:
        self._next: dict[int, int] = {}  # the next part's number, for each stream whose refresh is renumbered

    def encoded(self, message: Message, minor: int) -> list[bytes]:
        if not isinstance(message, Refresh):
            return [encode(message, minor)]
        first = self._next.pop(message.stream_id, 0) * (not message.clear_cache) or message.part_number or 0
        pieces = list(_pieces(message, minor))
        if len(pieces) == 1 and first == (message.part_number or 0):
            return [pieces[0][1]]
        if not message.complete:
            self._next[message.stream_id] = first + len(pieces)
        return [
            encode(attrs.evolve(piece, part_number=number), minor)
            for number, (piece, _) in enumerate(pieces, first)
        ]

    def forget(self, stream_id: int) -> None:
        self._next.pop(stream_id, None)


def _pieces(message: Refresh, minor: int) -> Iterator[tuple[Refresh, bytes]]:
    whole = message.payload
    count = len(whole) if isinstance(whole, Map) else 0
    data = encode(message, minor) if count <= _PART_ENTRIES else None
    if data is not None and (len(data) <= PART_BYTES or count < 2):
        yield message, data
        return
    size = _PART_ENTRIES if data is None else max(1, count * PART_BYTES * 7 // 8 // len(data))
    entries = list(whole)
    for start in range(0, count, size):
        part = attrs.evolve(whole, entries=entries[start : start + size])
        if start:
            part.summary = part.total_count_hint = None
        elif message.clear_cache and message.complete:
            part.total_count_hint = count
        clear, complete = message.clear_cache and not start, message.complete and start + size >= count
        yield from _pieces(attrs.evolve(message, payload=part, clear_cache=clear, complete=complete), minor)


class RsslWire:
    def __init__(self, link: Link, shared: Rssl) -> None:
        self.peer = link.peer
        self._link = link
        self._shared = shared
        self._parts = Parts()

    @property
    def socket(self) -> Socket | None:
        return self._link.socket

    @property
    def ready(self) -> bool:
        return self._link.ready

    @property
    def wants_write(self) -> bool:
        return self._link.wants_write

    @property
    def unsent(self) -> int:
        return self._link.unsent

    @property
    def fault(self) -> str | None:
        error = self._link.error
        if error is None or error.kind is Failure.CLOSED:
            return None
        return error.text.removeprefix(f"{self.peer}: ")

    def deadline(self) -> float | None:
        return self._link.deadline()

    def pump(self, now: float, read: bool) -> list[bytes]:
        return self._link.pump(now, read)

    def decode(self, data: bytes) -> Message:
        message = self._shared.decode(data)
        if isinstance(message, Close):
            for stream_id in message.stream_id, *message.stream_ids:
                self._parts.forget(stream_id)
        return message

    def send(self, message: Message) -> None:
        for data in self._parts.encoded(message, self._link.rwf_minor):
            self._link.send(data)

    def share(self, stream: Stream, update: Update, key: Key) -> None:
        if data := self._shared.shared(stream, update, key, self._link.rwf_minor):
            self._link.send(with_stream_id(data, stream.request.stream_id))

    def dictionary_parts(self, served: Dictionary, half: str, verbosity: int) -> list[Series]:
        nearest = verbosity and max(each for each in Verbosity if each <= max(verbosity, Verbosity.MINIMAL))
        return self._shared.dictionary_parts(served, half, nearest)

    def flush(self, now: float) -> None:
        self._link.flush(now)

    def close(self) -> None:
        self._link.close()
