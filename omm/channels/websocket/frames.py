"""Either end of a `tr_json2` connection, with no I/O: frames, arrays of messages, and pings (sections 15 and 24)."""

import codecs
import logging
from collections.abc import Callable
from typing import Any

import msgspec
from websockets.client import ClientProtocol
from websockets.exceptions import InvalidStatus, PayloadTooBig
from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request, Response
from websockets.protocol import Protocol, State
from websockets.server import ServerProtocol
from websockets.typing import Subprotocol
from websockets.uri import WebSocketURI

from omm.codecs.errors import WireError

PATH = "/WebSocket"
MAX_MESSAGE = 16 << 20  # bytes of a server's message
PING_TIMEOUT = 30
_SUBPROTOCOLS = Subprotocol("tr_json2"), Subprotocol("rssl.json.v2")  # two names for one protocol
_PACKED = 61_440  # bytes of an array that we make, as an ADS has it
_PING, _PONG = b'{"Type":"Ping"}', b'{"Type":"Pong"}'
_DATA = Opcode.TEXT, Opcode.BINARY, Opcode.CONT
_SILENT = logging.Logger("websockets", logging.CRITICAL + 1)  # Its own would log frames, and so tokens.
_split = msgspec.json.Decoder(list[msgspec.Raw]).decode


class _Typed(msgspec.Struct):
    Type: Any = None


def _as_latin_1(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("omm.latin-1", _as_latin_1)


class Frames:
    """A `Framing` whose messages are JSON objects. Pings and pongs go no further."""

    behind = False

    def __init__(self, protocol: Protocol, ping_timeout: int) -> None:
        self.ready = False
        self.refusal: str | None = None
        self.farewell: str | None = None  # the peer's, once it has closed
        self.finished = False  # It was plain HTTP, and has had its answer.
        self.deaf = False  # Nothing is being read, so the peer gets pongs unasked.
        self.ping_timeout = ping_timeout
        self.packed = _PACKED
        self.unsent = 0
        self._protocol = protocol
        self._queue: list[bytes] = []
        self._parts = bytearray()
        self._heard = self._spoke = 0.0
        self._asked: float | None = None  # when a ping went that has had no answer

    def receive(self, data: bytes, now: float, messages: list[bytes]) -> None:
        protocol = self._protocol
        self.excuse(now)
        protocol.receive_data(data)
        for event in protocol.events_received():
            if not isinstance(event, Frame):
                self._shake(event)
                self._spoke = now
            elif event.opcode in _DATA and self.ready:
                self._parts += event.data
                if event.fin:
                    self._unpack(bytes(self._parts), messages)
                    self._parts.clear()
            elif event.opcode is Opcode.CLOSE:
                self.farewell = f"the peer closed the connection: {protocol.close_rcvd}"
        if isinstance(protocol.parser_exc, PayloadTooBig):
            raise WireError(f"a message passes the limit of {protocol.parser_exc.max_size} bytes")
        if protocol.parser_exc is not None:
            raise WireError(str(protocol.parser_exc))
        if protocol.handshake_exc is not None and self.refusal is None:
            self.refusal = f"{protocol.handshake_exc}; the peer may speak TLS, or another protocol"

    def _shake(self, event: Request | Response) -> None:
        raise NotImplementedError

    def _unpack(self, data: bytes, messages: list[bytes]) -> None:
        if not data.isascii():  # An ADS sends some RMTES bytes as they are.
            data = data.decode(errors="omm.latin-1").encode()
        try:
            members = list(map(bytes, _split(data)))
        except (msgspec.DecodeError, RecursionError):  # One object, or something for the reader to refuse.
            members = [data]
        for member in members:
            kind = _type_of(member) if b'ng"' in member and len(member) < 256 else None
            if kind == "Ping":
                if self._queue[-1:] != [_PONG]:
                    self.send(_PONG)
            elif kind != "Pong":
                messages.append(member)

    def send(self, message: bytes) -> None:
        self._queue.append(message)
        self.unsent += len(message)

    def output(self, now: float) -> bytes:
        if self.ready and self._protocol.state is State.OPEN:
            if now >= self._ping_due():
                self._queue.append(_PONG if self.deaf else _PING)
                self._asked = None if self.deaf else now
            if self._queue:
                self._spoke = now
                self._pack()
        self._queue.clear()
        self.unsent = 0
        return b"".join(self._protocol.data_to_send())

    def _pack(self) -> None:
        start, size = 0, 1
        for at, message in enumerate(self._queue):
            if at > start and size + len(message) + 1 > self.packed:
                self._send_frame(self._queue[start:at])
                start, size = at, 1
            size += len(message) + 1
        self._send_frame(self._queue[start:])

    def _send_frame(self, messages: list[bytes]) -> None:
        self._protocol.send_text(b"[%b]" % b",".join(messages))

    def close(self) -> None:
        if self.ready and self._protocol.state is State.OPEN:
            if self._queue:
                self._pack()
            self._protocol.send_close(CloseCode.NORMAL_CLOSURE)

    def excuse(self, now: float) -> None:
        self._heard, self._asked = now, None

    def _ping_due(self) -> float:
        if self._asked is not None:
            return float("inf")
        return (self._spoke if self.deaf else self._heard) + self.ping_timeout / 3

    def timed_out(self, now: float) -> bool:
        return self._asked is not None and now >= self._asked + self.ping_timeout

    def deadline(self) -> float:
        return self._ping_due() if self._asked is None else self._asked + self.ping_timeout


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
        super().__init__(protocol, PING_TIMEOUT)

    def _shake(self, event: Request | Response) -> None:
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
    """`answer` gives the response to any request that is not to be upgraded."""

    def __init__(self, answer: Callable[[Request], Response | None], largest: int) -> None:
        self._server = ServerProtocol(subprotocols=_SUBPROTOCOLS, max_size=largest, logger=_SILENT)
        self._answer = answer
        super().__init__(self._server, PING_TIMEOUT)

    def _shake(self, event: Request | Response) -> None:
        assert isinstance(event, Request)
        response = self._answer(event) or self._server.accept(event)
        self._server.send_response(response)
        self.ready = response.status_code == 101
        if response.status_code in (200, 404):
            self.finished = True
        elif not self.ready:
            self.refusal = bytes(response.body).decode().partition("\n")[0]
