"""The sending side of the protocol, for the simulator: framing, packets and the retransmission service."""

import struct
from collections import deque
from collections.abc import Iterable, Iterator

from omm_sbe.feed import MILLISECOND, SECOND
from omm_smallx import protocol

_HISTORY = 10_000  # messages that can be sent again
_REQUESTS_A_SECOND = 500


class Sender:
    """One line's numbering."""

    def __init__(self, channel: int, source: bytes, incarnation: int, sequence: int) -> None:
        self.channel = channel
        self.incarnation = incarnation
        self.sequence = sequence  # of the next message
        self._source = source
        self._history: deque[bytes] = deque(maxlen=_HISTORY)
        self._second = self._requests = 0

    def packets(self, messages: Iterable[bytes], size: int = protocol.MAX_PAYLOAD) -> Iterator[bytes]:
        frames: list[bytes] = []
        for message in messages:
            frame = struct.pack("<H", len(message) + 2) + message
            if frames and protocol.PACKET.size + sum(map(len, frames)) + len(frame) > size:
                yield self._packet(frames)
                frames = []
            frames.append(frame)
        if frames:
            yield self._packet(frames)

    def heartbeat(self, flags: int = 0) -> bytes:
        return self._header(flags, self.sequence, 0)

    def begin(self, incarnation: int) -> None:
        self.incarnation, self.sequence = incarnation, 1
        self._history.clear()

    def answer(self, request: bytes, now: int) -> bytes | None:
        """As many of the requested messages as fit in one packet, or an administrative response."""
        if len(request) != protocol.REQUEST.size:
            return None
        channel, incarnation, source, first, count = protocol.REQUEST.unpack(request)
        if now // SECOND != self._second:
            self._second, self._requests = now // SECOND, 0
        self._requests += 1
        oldest = self.sequence - len(self._history)
        if (channel, incarnation, source) != (self.channel, self.incarnation, self._source):
            return refusal(request, protocol.UNKNOWN_SOURCE, "unknown channel, source or incarnation")
        if self._requests > _REQUESTS_A_SECOND:
            return refusal(
                request, protocol.RATE_LIMIT, "too many requests", SECOND - now % SECOND + MILLISECOND
            )
        if first < oldest:
            return refusal(request, protocol.SEQ_TOO_LOW, "those messages are no longer kept")
        if first >= self.sequence:
            return refusal(request, protocol.SEQ_TOO_HIGH, "those messages have not been sent")
        body, fitted = b"", 0
        for number in range(first, min(first + count, self.sequence)):
            if protocol.PACKET.size + len(body) + len(self._history[number - oldest]) > protocol.MAX_PAYLOAD:
                break
            body, fitted = body + self._history[number - oldest], fitted + 1
        return self._header(protocol.RETRANSMITTED, first, fitted) + body

    def _packet(self, frames: list[bytes]) -> bytes:
        header = self._header(0, self.sequence, len(frames))
        self.sequence += len(frames)
        self._history += frames
        return header + b"".join(frames)

    def _header(self, flags: int, sequence: int, count: int) -> bytes:
        return protocol.PACKET.pack(self.channel, self.incarnation, self._source, flags, sequence, count)


def refusal(request: bytes, code: int, text: str, wait: int = 0) -> bytes:
    channel, incarnation, source, first, count = protocol.REQUEST.unpack(request)
    body = protocol.ADMIN_RESPONSE.pack(first, count, code, wait, len(text)) + text.encode()
    block = protocol.ADMIN_RESPONSE.size - 2
    frame = protocol.FRAME.pack(
        protocol.FRAME.size + len(body), block, protocol.ADMIN_TEMPLATE, protocol.ADMIN_SCHEMA, 1
    )
    return (
        protocol.PACKET.pack(
            channel, incarnation, source, protocol.RETRANSMITTED | protocol.ADMINISTRATIVE, 0, 1
        )
        + frame
        + body
    )
