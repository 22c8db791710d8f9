"""The base of each venue's protocol logic, which takes datagrams and the time and does no I/O."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import attrs

from omm import log
from omm_sbe.datagram import Line, line_name
from omm_sbe.feed.timing import NEVER, Timer, Timing

MAX_LINES = 4096
RETRANSMIT = "retransmit"  # the feed of the line that carries the answers of a retransmission service

Stats = dict[str, dict[str, Any]]
"""The sections `lines`, `feeds` and `skipped_frames` of a consumer's `stats()`."""


@attrs.define(eq=False)
class LineStats:
    """The counters of one line. `feed` is the line's key in its `[[feed]]` table."""

    feed: str = ""
    packets: int = 0
    duplicates: int = 0
    malformed: int = 0
    gaps: int = 0  # the times that this line's own numbers jumped ahead
    recoveries: int = 0  # the packets of this line that filled a hole in the feed
    end: int = -1  # the number after the line's furthest packet, or -1 before its first


class Handler:
    """The base of a venue's handler, which does no I/O and reads no clock.

    Override `receive`, `on_tick` and `finish`, and if you like `wants` and `feed_stats`. Times are integer nanoseconds
    on a steady clock, and a line is `(address, port)`.

    - `timing`: the `Timing` that the handler was made with.
    - `timer`: the timer to hand to each `Sequencer` and `Watchdog`.
    - `lines`: the counters of each known line, whose `feed` is the line's key in its `[[feed]]` table. The lines of a
      capture are not known until `add_line`.
    - `outbox`: a list to which you may append requests for the venue's retransmission service.
    """

    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.timer = Timer()
        self.lines: dict[Line, LineStats] = {}
        self.skipped: Counter[str] = Counter()
        self.outbox: list[bytes] = []

    def receive(self, payload: bytes, line: Line, now: int) -> None:
        """Override this to take in one datagram. It must never raise, whatever the bytes are."""

    def on_tick(self, now: int) -> None:
        """Override this to call `tick` on each sequencer and watchdog."""

    def finish(self) -> None:
        """Override this to `flush` each sequencer and `finish` the market when a capture has ended."""

    def wants(self, feed: str) -> bool:
        """Say whether a feed is needed now. Its multicast groups are left for as long as it is not."""
        return True

    def feed_stats(self) -> Mapping[str, Mapping[str, int]]:
        """Return counters by the name of their feed, for `stats()` and the metrics."""
        return {}

    def add_line(self, line: Line, feed: str) -> LineStats:
        """Make a capture's line known, once its content has shown its feed. Return the line's counters."""
        stats = LineStats(feed)
        if len(self.lines) < MAX_LINES:
            self.lines[line] = stats
        return stats

    def reject(self, line: Line, cause: object) -> None:
        """Count and log a datagram that cannot be read. No sequencer sees it, so it counts as lost on its line."""
        stats = self.lines.get(line)
        if stats is None:
            self.skipped["not of this venue"] += 1
        else:
            stats.malformed += 1
            log.warn("a malformed packet was dropped", line=line_name(line), cause=str(cause))

    def assign(self, line: Line, feed: str) -> None:
        """Learn from the configuration which feed a line carries. This is not part of the API."""
        self.lines[line] = LineStats(feed)

    def tick(self, now: int) -> None:
        """Clear the timer and run `on_tick`, once `timer.due` has come. This is not part of the API."""
        self.timer.due = NEVER
        self.on_tick(now)

    def stats(self) -> Stats:
        """Return the counters of the lines and the feeds. This is not part of the API."""
        lines = {
            line_name(line): attrs.asdict(stats, filter=attrs.filters.exclude("end"))
            for line, stats in self.lines.items()
        }
        return {"lines": lines, "feeds": dict(self.feed_stats()), "skipped_frames": dict(self.skipped)}
