"""Each line's health, for the statistics and for the links of the source directory (RDM guide, Table 28)."""

from typing import Any

from omm.domains.directory import Link
from omm_sbe.capture.datagrams import Line
from omm_sbe.feed import RETRANSMIT, SECOND, Handler
from omm_sbe.market import Market

_BROADCAST = 2


class Health:
    """It looks at the counters once a second, so a packet costs nothing."""

    def __init__(self, handler: Handler, market: Market) -> None:
        self.due = 0
        self._handler = handler
        self._market = market
        self._heard: dict[Line, tuple[int, int]] = {}  # its count of packets, and when that last rose
        self._now = 0

    def review(self, now: int) -> None:
        self._now, self.due = now, now + SECOND
        links, handler = {}, self._handler
        for line, stats in handler.lines.items():
            wanted = stats.feed != RETRANSMIT and handler.wants(stats.feed)
            if not wanted or line not in self._heard or self._heard[line][0] != stats.packets:
                self._heard[line] = stats.packets, now
            up = now - self._heard[line][1] < handler.timing.silence
            if stats.feed != RETRANSMIT:
                note = "silent" if not up else f"{stats.gaps} gaps" if wanted else "idle"
                links[_name(line)] = Link(up, _BROADCAST, text=f"{stats.feed}: {note}")
        self._market.report_links(self, links)

    def stats(self) -> dict[str, dict[str, Any]]:
        stats = self._handler.stats()
        silences = {line: self._now - heard for line, (_, heard) in self._heard.items()}
        main = [line for line in silences if self._handler.lines[line].feed == "incremental"]
        down = all(silences[line] >= self._handler.timing.silence for line in main)
        for line, silence in silences.items():
            stats["lines"][_name(line)] |= {
                "silence": round(silence / SECOND, 1),
                "feed_down": down and line in main,
            }
        return stats


def _name(line: Line) -> str:
    return f"{line[0]}:{line[1]}"
