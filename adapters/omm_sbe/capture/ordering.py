"""Puts a capture's datagrams in the order of time, on a clock that never goes back.

dumpcap writes each interface's packets in batches. In the file's order, a packet that one line lacks would be given
up for lost long before the other line's copy came. A file that was converted from such a capture has the same
batches, but no longer names the interfaces.
"""

from bisect import bisect_right
from operator import itemgetter

from omm_sbe._kernels import JITTER, WINDOW, InterfaceClock, Timeline, hold
from omm_sbe.datagram import Datagram

MAX_HELD = 100_000

_time = itemgetter(0)


class TimeOrder:
    """Merges the lines by time. Each line of an interface keeps the order that it has in the file.

    Where an interface's clock was set back, or trails the others past the window, its later times are shifted.
    """

    def __init__(self) -> None:
        self._timeline = Timeline()
        # To keep its cost linear, sorting waits until this many are held or the newest has this time.
        self._sort_count = self._sort_time = 0
        self._shift = 0  # the shift that an interface needed most recently

    def add(self, datagrams: list[Datagram], interfaces: list[int], interface_count: int) -> list[Datagram]:
        """Take datagrams, each with the index of its interface. Return those that no later one can precede."""
        timeline, at = self._timeline, 0
        while (at := hold(datagrams, interfaces, at, timeline)) < len(datagrams):
            self._align(timeline.clocks[interfaces[at]], datagrams[at][0])
        if len(timeline.held) < self._sort_count and timeline.newest < self._sort_time:
            return []
        slowest = min((timeline.clocks[index].newest for index in range(interface_count)), default=0)
        return self._release(max(slowest - JITTER, timeline.newest - WINDOW))

    def flush(self) -> list[Datagram]:
        """Return every datagram that is held."""
        return self._release(self._timeline.newest)

    def _release(self, time: int) -> list[Datagram]:
        timeline, held = self._timeline, self._timeline.held
        if not timeline.is_sorted:
            held.sort(key=_time)
            timeline.is_sorted = True
        count = max(bisect_right(held, time, key=_time), len(held) - MAX_HELD)
        ready, timeline.held = held[:count], held[count:]
        self._sort_count, self._sort_time = len(timeline.held) * 5 // 4, timeline.newest + JITTER
        if ready:
            timeline.released = ready[-1][0]
        for interface in timeline.clocks.values():
            if len(interface.latest) > 2 * MAX_HELD:
                interface.latest = {
                    line: at for line, at in interface.latest.items() if at > timeline.released
                }
        return ready

    def _align(self, interface: InterfaceClock, stamp: int) -> int:
        # Interfaces mostly share a clock, so the shift that another has just needed is tried first.
        timeline = self._timeline
        earliest = max(interface.newest - JITTER, timeline.newest - WINDOW)
        if not earliest <= stamp + self._shift <= timeline.newest + WINDOW:
            self._shift = timeline.newest - stamp
        interface.shift = self._shift
        return stamp + self._shift
