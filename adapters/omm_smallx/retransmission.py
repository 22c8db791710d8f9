"""The client of the retransmission service (section 9): what to ask for, when, and when to give up."""

from collections.abc import Callable

from omm import log
from omm_sbe.feed import MILLISECOND, SECOND
from omm_smallx import protocol

LARGEST_GAP = 2500  # messages; beyond it the snapshot line is quicker
TRIES = 4  # for each request that makes no progress
ANSWER_TIME = 100 * MILLISECOND  # doubled at each try
LONGEST_WAIT = 10 * SECOND  # that a rate limit may ask of us


class Retransmission:
    def __init__(self, channel: int, send: Callable[[bytes], None]) -> None:
        self.requests = 0
        self._channel = channel
        self._send = send
        self._asked = -1  # the first number of the latest request, with its incarnation in the high bits
        self._tries = 0
        self._retry_at = 0
        self._barred_until = 0

    def repair(self, first: int, end: int, now: int) -> int | None:
        """Work on the hole from `first` to before `end`. Return when to be called again, or None to give up."""
        if first != self._asked:  # A new hole, or the rest of one that was answered in part.
            self._asked, self._tries, self._retry_at = first, 0, now
        if end - first > LARGEST_GAP or self._barred_until - now > LONGEST_WAIT:
            return None
        if now < self._retry_at:
            return self._retry_at
        if self._tries >= TRIES:
            return None
        if now < self._barred_until:
            return self._barred_until
        self._send(
            protocol.REQUEST.pack(self._channel, first >> 32, b"I", first & 0xFFFFFFFF, min(end - first, 255))
        )
        self.requests += 1
        self._retry_at = now + (ANSWER_TIME << self._tries)
        self._tries += 1
        return self._retry_at

    def refused(self, first: int, code: int, wait: int, text: str, now: int) -> None:
        """Take in an administrative response. Too high and dropped are tried again, as if there was no answer."""
        log.warn("the retransmission service refused a request", code=code, text=text[:200])
        if code == protocol.RATE_LIMIT:
            self._barred_until = now + min(max(wait, 0), 3600 * SECOND)
        if first == self._asked and code not in (protocol.SEQ_TOO_HIGH, protocol.REQUEST_DROP):
            self._retry_at = now
            if code != protocol.RATE_LIMIT:
                self._tries = TRIES
