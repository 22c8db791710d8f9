"""The sending side of the protocol: packets, their numbers, and the retransmission service."""

from collections import deque
from collections.abc import Iterable, Iterator

from omm_sbe.datagram import MILLISECOND, SECOND
from omm_sbe.sim import bundle, with_size
from omm_smallx import protocol

_HISTORY = 10_000  # This many of the latest messages can be sent again.
_REQUESTS_A_SECOND = 500


class Sender:
    """Numbers the messages of one feed, and keeps the latest for retransmission."""

    def __init__(self, channel: int, source: bytes, incarnation: int, sequence: int) -> None:
        self.channel = channel
        self.incarnation = incarnation
        self.sequence = sequence  # of the next message
        self._source = source
        self._history: deque[bytes] = deque(maxlen=_HISTORY)
        self._second = self._requests = 0

    def packets(self, messages: Iterable[bytes], size: int = protocol.MAX_PAYLOAD) -> Iterator[bytes]:
        for frames in bundle(map(with_size, messages), size - protocol.PACKET.size):
            header = self._header(0, self.sequence, len(frames))
            self.sequence += len(frames)
            self._history += frames
            yield header + b"".join(frames)

    def heartbeat(self, flags: int = 0) -> bytes:
        return self._header(flags, self.sequence, 0)

    def begin(self, incarnation: int) -> None:
        self.incarnation, self.sequence = incarnation, 1
        self._history.clear()

    def answer(self, request: bytes, now: int) -> bytes | None:
        """Answer with as many of the requested messages as fit in one packet, or with an administrative response."""
        if len(request) != protocol.REQUEST.size:
            return None
        channel, incarnation, source, first, count = protocol.REQUEST.unpack(request)
        if now // SECOND != self._second:
            self._second, self._requests = now // SECOND, 0
        self._requests += 1
        oldest = self.sequence - len(self._history)
        if (channel, incarnation, source) != (self.channel, self.incarnation, self._source):
            return _refusal(request, protocol.UNKNOWN_SOURCE, "unknown channel, source or incarnation")
        if self._requests > _REQUESTS_A_SECOND:
            wait = SECOND - now % SECOND + MILLISECOND
            return _refusal(request, protocol.RATE_LIMIT, "too many requests", wait)
        if first < oldest:
            return _refusal(request, protocol.SEQ_TOO_LOW, "those messages are no longer kept")
        if first >= self.sequence:
            return _refusal(request, protocol.SEQ_TOO_HIGH, "those messages have not been sent")
        numbers = range(first, min(first + count, self.sequence))
        wanted = [self._history[number - oldest] for number in numbers]
        frames = bundle(wanted, protocol.MAX_PAYLOAD - protocol.PACKET.size)[0] if wanted else []
        return self._header(protocol.RETRANSMITTED, first, len(frames)) + b"".join(frames)

    def _header(self, flags: int, sequence: int, count: int) -> bytes:
        return protocol.PACKET.pack(self.channel, self.incarnation, self._source, flags, sequence, count)


def _refusal(request: bytes, code: int, text: str, wait: int = 0) -> bytes:
    channel, incarnation, source, first, count = protocol.REQUEST.unpack(request)
    body = protocol.ADMIN_RESPONSE.pack(first, count, code, wait, len(text)) + text.encode()
    block = protocol.ADMIN_RESPONSE.size - 2
    size, flags = protocol.FRAME.size + len(body), protocol.RETRANSMITTED | protocol.ADMINISTRATIVE
    frame = protocol.FRAME.pack(size, block, protocol.ADMIN_TEMPLATE, protocol.ADMIN_SCHEMA, 1)
    return protocol.PACKET.pack(channel, incarnation, source, flags, 0, 1) + frame + body
