"""Follows both directions of a connection from outside, as a capture shows them."""

from collections.abc import Iterator

from omm.channels.rssl.ripc import handshake
from omm.channels.rssl.ripc.handshake import Acceptance, Refusal, Request
from omm.channels.rssl.ripc.reader import Reader
from omm.channels.rssl.ripc.settings import Settings
from omm.codecs import WireError

# So many bytes of one end may wait for the other end's part of the handshake.
_MAX_EARLY = 1 << 20
# These flags mark a reply, which a capture may show ahead of its request.
_REPLIES = b"\x01\x01", b"\x81\x01", b"\x01\x02"


class Key:
    """The client's last frame of the handshake."""


Seen = Request | Acceptance | Refusal | Key | bytes | WireError
"""A ping is an empty message. After an error, nothing more is seen of that end."""


class Observer:
    """The ends are 0 and 1, in either order. `client` says which sent the request, once one has."""

    def __init__(self) -> None:
        self.client: int | None = None
        self._request: Request | None = None
        self._agreed: Acceptance | None = None
        self._early = bytearray(), bytearray()
        self._readers: dict[int, Reader] = {}
        self._ended: set[int] = set()

    def mid_message(self, end: int) -> bool:
        if end in self._ended:
            return False
        return self._readers[end].mid_message if end in self._readers else bool(self._early[end])

    def stop(self, end: int) -> None:
        """Ignore all further bytes of an end."""
        self._ended.add(end)
        self._early[end].clear()
        self._readers.pop(end, None)

    def feed(self, end: int, data: bytes) -> Iterator[tuple[int, Seen]]:
        """Yield whatever these bytes of one end complete, each with the end that sent it."""
        if end in self._readers:
            yield from self._read(end, data)
        elif end not in self._ended:
            self._early[end].extend(data)
            if self.client is None:
                yield from self._find_request(end)
            if self.client is not None:
                # Where a capture is out of order, either end may have been waiting for the other.
                yield from self._read_handshake(1 - self.client)
                yield from self._read_handshake(self.client)
            if len(self._early[end]) > _MAX_EARLY:
                self.stop(end)
                yield end, WireError("the other end's handshake is missing")

    def _find_request(self, end: int) -> Iterator[tuple[int, Seen]]:
        if len(self._early[end]) < 4 or bytes(self._early[end][2:4]) in _REPLIES:
            return
        try:
            if frame := handshake.take_frame(self._early[end]):
                self._request, self.client = handshake.read_request(frame), end
                yield end, self._request
        except WireError as error:
            self.stop(end)
            yield end, error

    def _read_handshake(self, end: int) -> Iterator[tuple[int, Seen]]:
        if end in self._readers or end in self._ended:
            return
        assert self._request is not None
        early = self._early[end]
        try:
            if end != self.client:
                if not (frame := handshake.take_frame(early)):
                    return
                reply = handshake.read_reply(frame, self._request)
                yield end, reply
                if isinstance(reply, Refusal):
                    self.stop(0)
                    self.stop(1)
                    return
                self._agreed = reply
            elif self._agreed is None:
                return
            elif self._agreed.key is not None:
                if not (frame := handshake.take_frame(early)):
                    return
                handshake.check_key(frame)
                yield end, Key()
        except WireError as error:
            self.stop(end)
            yield end, error
            return
        self._readers[end] = Reader(
            self._agreed.version, self._agreed.compression, Settings(), keep_pings=True
        )
        data = bytes(early)
        early.clear()
        yield from self._read(end, data)

    def _read(self, end: int, data: bytes) -> Iterator[tuple[int, Seen]]:
        reader = self._readers[end]
        while data or reader.behind:
            messages: list[bytes] = []
            fault = None
            try:
                reader.feed(data, messages)
            except WireError as error:
                fault = error
            yield from ((end, message) for message in messages)
            if fault is not None:
                self.stop(end)
                yield end, fault
                return
            data = b""
