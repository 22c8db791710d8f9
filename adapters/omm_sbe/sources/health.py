"""Each line's health, for the statistics and for the links of the source directory (RDM guide, Table 28)."""

import attrs

from omm.domains import Link
from omm_sbe.datagram import SECOND, Line, line_name
from omm_sbe.feed import RETRANSMIT, Handler, Stats
from omm_sbe.market import Market

_BROADCAST = 2  # a link's type


@attrs.define(eq=False)
class Health:
    """Looks at a handler's counters once a second, so that watching the lines costs a packet nothing."""

    _handler: Handler
    _market: Market
    due: int = 0
    _now: int = 0
    _packets: dict[Line, int] = attrs.Factory(dict)  # each line's count at the latest review
    _heard: dict[Line, int] = attrs.Factory(dict)  # when that count last rose

    def review(self, now: int) -> None:
        """If a review is due, note which lines have been heard, and report them as the service's links."""
        if now < self.due:
            return
        self._now, self.due = now, now + SECOND
        links, handler = {}, self._handler
        for line, stats in handler.lines.items():
            wanted = stats.feed != RETRANSMIT and handler.wants(stats.feed)
            if not wanted or self._packets.get(line) != stats.packets:
                self._packets[line], self._heard[line] = stats.packets, now
            up = now - self._heard[line] < handler.timing.silence
            if stats.feed != RETRANSMIT:
                note = "silent" if not up else f"{stats.gaps} gaps" if wanted else "idle"
                links[line_name(line)] = Link(up, _BROADCAST, text=f"{stats.feed}: {note}")
        self._market.report_links(self, links)

    def stats(self) -> Stats:
        """Return the handler's counters, with `silence` and `feed_down` added to each line."""
        stats = self._handler.stats()
        silences = {line: self._now - heard for line, heard in self._heard.items()}
        incremental = [line for line in silences if self._handler.lines[line].feed == "incremental"]
        down = all(silences[line] >= self._handler.timing.silence for line in incremental)
        for line, silence in silences.items():
            counters = stats["lines"][line_name(line)]
            counters.update(silence=round(silence / SECOND, 1), feed_down=down and line in incremental)
        return stats
