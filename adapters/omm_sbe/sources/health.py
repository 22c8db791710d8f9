"""Each line's health, for the statistics and for the links of the source directory (RDM guide, Table 28)."""

from typing import NamedTuple

from omm.domains import Link
from omm_sbe.datagram import SECOND, Line, line_name
from omm_sbe.feed import RETRANSMIT, Handler, Stats
from omm_sbe.market import Market

_BROADCAST = 2  # a link's type


class _Heard(NamedTuple):
    packets: int  # the line's count
    time: int  # when that count last rose


class Health:
    """Looks at a handler's counters once a second, so that watching the lines costs a packet nothing."""

    def __init__(self, handler: Handler, market: Market) -> None:
        self.due = 0
        self._handler = handler
        self._market = market
        self._heard: dict[Line, _Heard] = {}
        self._now = 0

    def review(self, now: int) -> None:
        """If a review is due, note which lines have been heard, and report them as the service's links."""
        if now < self.due:
            return
        self._now, self.due = now, now + SECOND
        links, handler = {}, self._handler
        for line, stats in handler.lines.items():
            wanted = stats.feed != RETRANSMIT and handler.wants(stats.feed)
            if not wanted or line not in self._heard or self._heard[line].packets != stats.packets:
                self._heard[line] = _Heard(stats.packets, now)
            up = now - self._heard[line].time < handler.timing.silence
            if stats.feed != RETRANSMIT:
                note = "silent" if not up else f"{stats.gaps} gaps" if wanted else "idle"
                links[line_name(line)] = Link(up, _BROADCAST, text=f"{stats.feed}: {note}")
        self._market.report_links(self, links)

    def stats(self) -> Stats:
        """Return the handler's counters, with `silence` and `feed_down` added to each line."""
        stats = self._handler.stats()
        silences = {line: self._now - heard.time for line, heard in self._heard.items()}
        incremental = [line for line in silences if self._handler.lines[line].feed == "incremental"]
        down = all(silences[line] >= self._handler.timing.silence for line in incremental)
        for line, silence in silences.items():
            counters = stats["lines"][line_name(line)]
            counters.update(silence=round(silence / SECOND, 1), feed_down=down and line in incremental)
        return stats
