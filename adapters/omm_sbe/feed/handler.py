"""What a venue's protocol logic looks like from outside: datagrams and the time go in, and no I/O is inside."""

from collections import Counter
from typing import Any

import attrs

from omm import log
from omm.provider import Options, number
from omm_sbe.datagram import MILLISECOND, SECOND, Line

NEVER = 2**63 - 1
LATEST = 2**62  # A handler is given no later time, so that it can add a timeout within 64 bits.
MAX_LINES = 4096
RETRANSMIT = "retransmit"  # the feed of the line that carries the answers of a retransmission service
_COUNTERS = "feed", "packets", "duplicates", "malformed", "gaps", "recoveries"


@attrs.frozen
class Timing:
    """In nanoseconds."""

    reorder: int = 50 * MILLISECOND  # how long a missing packet may be late before it is lost
    silence: int = 15 * SECOND

    def take(self, options: Options) -> "Timing":
        """These values, or those that the options have."""
        reorder = options.take("reorder", number(0, 60), self.reorder / SECOND)
        silence = options.take("silence", number(0.01, 1e6), self.silence / SECOND)
        return Timing(round(reorder * SECOND), round(silence * SECOND))


class Timer:
    """The earliest time at which any part of a handler wants a tick."""

    __slots__ = ("due",)

    def __init__(self) -> None:
        self.due = NEVER

    def wake_at(self, time: int) -> None:
        if time < self.due:
            self.due = time


class LineStats:
    __slots__ = ("duplicates", "end", "feed", "gaps", "malformed", "packets", "recoveries")

    def __init__(self, feed: str = "") -> None:
        self.feed = feed
        self.packets = self.duplicates = self.malformed = 0
        self.gaps = 0  # times that this line's own numbers jumped ahead
        self.recoveries = 0  # packets of this line that filled a hole in the feed
        self.end = -1  # the number after its furthest packet


class Handler:
    """The base of each venue's handler. Times are nanoseconds on any steady clock."""

    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.timer = Timer()
        self.lines: dict[Line, LineStats] = {}
        self.skipped: Counter[str] = Counter()
        self.outbox: list[bytes] = []  # requests for the retransmission service

    def receive(self, payload: bytes, line: Line, now: int) -> None:
        """Take in one datagram. It never raises, whatever the bytes."""

    def tick(self, now: int) -> None:
        """Call this once at the start, and then whenever `timer.due` has come."""
        self.timer.due = NEVER
        self.on_tick(now)

    def on_tick(self, now: int) -> None:
        """Act on what is due, and ask the timer again for what is not."""

    def finish(self) -> None:
        """The capture has ended: what is missing will not come."""

    def assign(self, line: Line, feed: str) -> None:
        """Learn from the configuration which feed a line carries."""
        self.lines[line] = LineStats(feed)

    def wants(self, feed: str) -> bool:
        """Whether the feed's lines need to be joined now."""
        return True

    def feed_stats(self) -> dict[str, dict[str, int]]:
        return {}

    def stats(self) -> dict[str, dict[str, Any]]:
        lines = {
            f"{host}:{port}": {name: getattr(stats, name) for name in _COUNTERS}
            for (host, port), stats in self.lines.items()
        }
        return {"lines": lines, "feeds": self.feed_stats(), "skipped_frames": dict(self.skipped)}

    def add_line(self, line: Line, feed: str) -> LineStats:
        """Begin to count a line that no configuration named, as in a capture."""
        stats = LineStats(feed)
        if len(self.lines) < MAX_LINES:
            self.lines[line] = stats
        return stats

    def reject(self, line: Line, cause: object) -> None:
        """Count a datagram that cannot be read. The sequencer never sees it, so it is as good as lost."""
        stats = self.lines.get(line)
        if stats is None:
            self.skipped["not of this venue"] += 1
        else:
            stats.malformed += 1
            log.warn("a malformed packet was dropped", line=f"{line[0]}:{line[1]}", cause=str(cause))
