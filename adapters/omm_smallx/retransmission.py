"""The client of the retransmission service (section 9): what to ask for, when, and when to give up."""

from collections.abc import Callable

from omm import log
from omm_sbe.datagram import MILLISECOND, SECOND
from omm_smallx import protocol
from omm_smallx.protocol import Refusal

LARGEST_GAP = 2500  # For more messages than this, the snapshot line is quicker.
TRIES = 4  # A request that makes no progress is sent this many times.
ANSWER_TIME = 100 * MILLISECOND  # The wait doubles at each try.
LONGEST_WAIT = 10 * SECOND  # If a rate limit asks for more, the snapshot line takes over.


class Retransmission:
    def __init__(self, channel: int, send: Callable[[bytes], None]) -> None:
        self.requests = 0
        self._channel = channel
        self._send = send
        self._asked = -1  # The latest request began at this `feed_number`.
        self._tries = 0
        self._retry_at = 0
        self._barred_until = 0

    def repair(self, first: int, end: int, now: int) -> int | None:
        """Work on the hole from `first` to before `end`. Return when to be called again, or None to give up."""
        if first != self._asked:  # The hole is new, or is the rest of one that was answered in part.
            self._asked, self._tries, self._retry_at = first, 0, now
        if end - first > LARGEST_GAP or self._barred_until - now > LONGEST_WAIT:
            return None
        if now < self._retry_at:
            return self._retry_at
        if self._tries >= TRIES:
            return None
        if now < self._barred_until:
            return self._barred_until
        incarnation, sequence = protocol.split_number(first)
        self._send(protocol.REQUEST.pack(self._channel, incarnation, b"I", sequence, min(end - first, 255)))
        self.requests += 1
        self._retry_at = now + (ANSWER_TIME << self._tries)
        self._tries += 1
        return self._retry_at

    def on_refusal(self, incarnation: int, refusal: Refusal, now: int) -> None:
        """A request that was too high or was dropped is tried again, as if it had had no answer."""
        log.warn("the retransmission service refused a request", code=refusal.code, text=refusal.text[:200])
        if refusal.code == protocol.RATE_LIMIT:
            self._barred_until = now + min(max(refusal.wait, 0), 3600 * SECOND)
        is_answer = protocol.feed_number(incarnation, refusal.sequence) == self._asked
        if is_answer and refusal.code not in (protocol.SEQ_TOO_HIGH, protocol.REQUEST_DROP):
            self._retry_at = now
            if refusal.code != protocol.RATE_LIMIT:
                self._tries = TRIES
