"""Either end of a `tr_json2` connection, with no I/O: frames, arrays of messages, and pings (sections 15 and 24)."""

import logging
import math
import re
from abc import abstractmethod
from collections.abc import Callable

import msgspec
from websockets.client import ClientProtocol
from websockets.exceptions import InvalidStatus, PayloadTooBig
from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import Protocol, State
from websockets.server import ServerProtocol
from websockets.typing import Subprotocol
from websockets.uri import WebSocketURI

from omm.channels.tcp import Framing
from omm.codecs import WireError

PATH = "/WebSocket"
PING_TIMEOUT = 30
# The most bytes in a WebSocket message from a server.
MAX_MESSAGE = 16 << 20
# We pack messages into arrays of up to so many bytes, as an ADS does.
_FRAME_SIZE = 61_440
# These are two names for one protocol.
_SUBPROTOCOLS = Subprotocol("tr_json2"), Subprotocol("rssl.json.v2")
_PING, _PONG = b'{"Type":"Ping"}', b'{"Type":"Pong"}'
_DATA = Opcode.TEXT, Opcode.BINARY, Opcode.CONT
# The library's own logger would log frames, and so tokens.
_SILENT = logging.Logger("websockets", logging.CRITICAL + 1)
# This is how `surrogateescape` shows a byte that is not UTF-8.
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode


class _Typed(msgspec.Struct):
    Type: object = None


class Frames(Framing):
    """The messages are JSON objects. Pings and pongs go no further.

    The library's `protocol` keeps the connection's state. Each end has a subclass for its half of the handshake.
    Messages are packed into arrays of up to `frame_size` bytes.
    """

    def __init__(self, protocol: Protocol) -> None:
        super().__init__(PING_TIMEOUT)
        self.frame_size = _FRAME_SIZE
        self._protocol = protocol
        self._fragments = bytearray()
        self._reading = True
        # When the ping went that has had no answer yet.
        self._pinged_at: float | None = None

    def receive(self, data: bytes, now: float, messages: list[bytes]) -> None:
        protocol = self._protocol
        self.received_at, self._pinged_at = now, None
        protocol.receive_data(data)
        for event in protocol.events_received():
            if not isinstance(event, Frame):
                self._on_handshake(event)
                self.sent_at = now
            elif event.opcode in _DATA and self.ready:
                self._fragments += event.data
                if event.fin:
                    self._unpack(bytes(self._fragments), messages)
                    self._fragments.clear()
            elif event.opcode is Opcode.CLOSE:
                self.farewell = f"the peer closed the connection: {protocol.close_rcvd}"
        if isinstance(protocol.parser_exc, PayloadTooBig):
            raise WireError(f"a message passes the limit of {protocol.parser_exc.max_size} bytes")
        if protocol.parser_exc is not None:
            raise WireError(str(protocol.parser_exc))
        if protocol.handshake_exc is not None and self.refusal is None:
            self.refusal = f"{protocol.handshake_exc}; the peer may speak TLS, or another protocol"

    def output(self, now: float) -> bytes:
        if self.ready:
            if now >= self._ping_due():
                # An end that is not reading would miss the answer to a ping, so it sends a pong unasked.
                self.queue.append(_PING if self._reading else _PONG)
                self._pinged_at = now if self._reading else None
            if self.queue:
                self.sent_at = now
                self._pack()
        return b"".join(self._protocol.data_to_send())

    def set_reading(self, reading: bool, now: float) -> None:
        self._reading, self.received_at, self._pinged_at = reading, now, None

    def timed_out(self, now: float) -> bool:
        return self._pinged_at is not None and now >= self._pinged_at + self.ping_timeout

    def deadline(self) -> float:
        return self._ping_due() if self._pinged_at is None else self._pinged_at + self.ping_timeout

    def close(self) -> None:
        if self.ready and self._protocol.state is State.OPEN:
            if self.queue:
                self._pack()
            self._protocol.send_close(CloseCode.NORMAL_CLOSURE)

    def release(self) -> None:
        self._fragments.clear()
        self._protocol.parser.close()
        self._protocol.reader.discard()

    @abstractmethod
    def _on_handshake(self, event: Request | Response) -> None: ...

    def _ping_due(self) -> float:
        if self._pinged_at is not None:
            return math.inf
        return (self.received_at if self._reading else self.sent_at) + self.ping_timeout / 3

    def _unpack(self, data: bytes, messages: list[bytes]) -> None:
        # An ADS sends some RMTES bytes as they are. Those that are not UTF-8 are read as Latin-1.
        if not data.isascii():
            text = data.decode(errors="surrogateescape")
            data = _ESCAPED_BYTE.sub(lambda byte: chr(ord(byte[0]) & 0xFF), text).encode()
        try:
            members = list(map(bytes, _split_array(data)))
        except (msgspec.DecodeError, RecursionError):
            # This is one object, or something for the codec to refuse.
            members = [data]
        for member in members:
            may_be_ping_or_pong = len(member) < 256 and b'ng"' in member
            kind = _type_of(member) if may_be_ping_or_pong else None
            if kind == "Ping":
                if self.queue[-1:] != [_PONG]:
                    self.send(_PONG)
            elif kind != "Pong":
                messages.append(member)

    def _pack(self) -> None:
        """Empty the queue into frames. Once either end has begun to close, the messages are dropped."""
        queue = self.take_queue()
        if self._protocol.state is not State.OPEN:
            return
        start, size = 0, 1
        for at, message in enumerate(queue):
            if at > start and size + len(message) + 1 > self.frame_size:
                self._send_frame(queue[start:at])
                start, size = at, 1
            size += len(message) + 1
        self._send_frame(queue[start:])

    def _send_frame(self, messages: list[bytes]) -> None:
        self._protocol.send_text(b"[%b]" % b",".join(messages))


def _type_of(member: bytes) -> object:
    try:
        return msgspec.json.decode(member, type=_Typed).Type
    except msgspec.DecodeError:
        return None


class ClientFrames(Frames):
    def __init__(self, uri: WebSocketURI) -> None:
        protocol = ClientProtocol(uri, subprotocols=_SUBPROTOCOLS[:1], max_size=MAX_MESSAGE, logger=_SILENT)
        request = protocol.connect()
        request.headers["User-Agent"] = "omm"
        protocol.send_request(request)
        super().__init__(protocol)

    def _on_handshake(self, event: Request | Response) -> None:
        error = self._protocol.handshake_exc
        if isinstance(error, InvalidStatus):
            said = bytes(error.response.body[:200]).decode(errors="replace").strip()
            self.refusal = f"HTTP {error.response.status_code} {said or error.response.reason_phrase}"
        elif error is None and self._protocol.subprotocol is None:
            self.refusal = "the server does not speak tr_json2"
        else:
            self.ready = error is None

    def _send_frame(self, messages: list[bytes]) -> None:
        """A lone message goes bare, as the vendor's clients send it."""
        if len(messages) == 1:
            self._protocol.send_text(messages[0])
        else:
            super()._send_frame(messages)


class ServerFrames(Frames):
    """`answer` gives the response to any request that is not to be upgraded. `largest` limits a client's message."""

    def __init__(self, answer: Callable[[Request], Response | None], largest: int) -> None:
        self._server = ServerProtocol(subprotocols=_SUBPROTOCOLS, max_size=largest, logger=_SILENT)
        self._answer = answer
        super().__init__(self._server)

    def _on_handshake(self, event: Request | Response) -> None:
        assert isinstance(event, Request)
        response = self._answer(event) or self._server.accept(event)
        self._server.send_response(response)
        self.ready = response.status_code == 101
        # These answer plain HTTP, such as a request for the page.
        if response.status_code in (200, 404):
            self.finished = True
        elif not self.ready:
            self.refusal = bytes(response.body).decode().partition("\n")[0]
