"""Follows both directions of a connection from outside, as a capture shows them."""

from collections.abc import Iterator

from omm.channels.rssl.ripc import handshake
from omm.channels.rssl.ripc.frames import Reader
from omm.channels.rssl.ripc.handshake import Acceptance, Refusal, Request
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
        self._unread = bytearray(), bytearray()
        self._readers: dict[int, Reader] = {}
        self._ended: set[int] = set()

    def mid_message(self, end: int) -> bool:
        return self._readers[end].mid_message if end in self._readers else bool(self._unread[end])

    def stop(self, end: int) -> None:
        """Ignore all further bytes of an end."""
        self._ended.add(end)
        self._unread[end].clear()
        self._readers.pop(end, None)

    def feed(self, end: int, data: bytes) -> Iterator[tuple[int, Seen]]:
        """Yield whatever these bytes of one end complete, each with the end that sent it."""
        if end in self._ended:
            return
        self._unread[end].extend(data)
        # Where a capture is out of order, either end's handshake may have been waiting for the other's.
        for each in end, 1 - end, end:
            try:
                yield from ((each, seen) for seen in self._read(each))
            except WireError as error:
                self.stop(each)
                yield each, error
        if len(self._unread[end]) > _MAX_EARLY:
            self.stop(end)
            yield end, WireError("the other end's handshake is missing")

    def _read(self, end: int) -> Iterator[Seen]:
        unread = self._unread[end]
        if end not in self._readers and end not in self._ended:
            yield from self._read_handshake(end, unread)
        while (reader := self._readers.get(end)) and (unread or reader.behind):
            data, messages = bytes(unread), list[bytes]()
            unread.clear()
            try:
                reader.feed(data, messages)
            finally:
                yield from messages

    def _read_handshake(self, end: int, unread: bytearray) -> Iterator[Seen]:
        """Read this end's next frame of the handshake, if it has come and the frames before it have too."""
        request, agreed = self._request, self._agreed
        if request is None:
            if len(unread) >= 4 and unread[2:4] not in _REPLIES and (frame := handshake.take_frame(unread)):
                self._request, self.client = handshake.read_request(frame), end
                yield self._request
        elif end != self.client:
            if frame := handshake.take_frame(unread):
                yield (reply := handshake.read_reply(frame, request))
                if isinstance(reply, Refusal):
                    self.stop(0)
                    self.stop(1)
                else:
                    self._open(end, reply)
        elif agreed is not None and agreed.key is None:
            self._open(end, agreed)
        elif agreed is not None and (frame := handshake.take_frame(unread)):
            handshake.check_key(frame)
            yield Key()
            self._open(end, agreed)

    def _open(self, end: int, agreed: Acceptance) -> None:
        self._agreed = agreed
        self._readers[end] = Reader(agreed.version, agreed.compression, Settings(), keep_pings=True)
