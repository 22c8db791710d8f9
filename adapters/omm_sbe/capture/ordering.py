"""Puts a capture's datagrams in the order of time, on a clock that never goes back.

dumpcap writes each interface's packets in batches. In the file's order, a packet that one line lacks would be given
up for lost long before the other line's copy came. A file that was converted from such a capture has the same
batches, but no longer names the interfaces.
"""

from bisect import bisect_right
from collections import defaultdict
from operator import itemgetter

import attrs

from omm_sbe.datagram import SECOND, Datagram, Line

JITTER = SECOND  # One line of an interface may trail another by this much. Beyond it, the clock was set back.
WINDOW = 10 * SECOND  # One interface may trail another by this much.
MAX_HELD = 100_000

_time = itemgetter(0)


@attrs.define
class _Interface:
    shift: int = 0  # what is added to its timestamps
    newest: int = 0
    latest: dict[Line, int] = attrs.Factory(dict)  # the time of each line's last datagram


class TimeOrder:
    """Merges the lines by time. Each line of an interface keeps the order that it has in the file.

    Where an interface's clock was set back, or trails the others past the window, its later times are shifted.
    """

    def __init__(self) -> None:
        self._held: list[Datagram] = []
        # To keep its cost linear, sorting waits until this many are held or the newest has this time.
        self._sort_count = self._sort_time = 0
        self._interfaces: dict[int, _Interface] = defaultdict(_Interface)
        self._shift = 0  # the shift that an interface needed most recently
        self._newest = 0
        self._released = 0  # the time of the last datagram that was returned

    def add(self, datagrams: list[Datagram], interfaces: list[int], interface_count: int) -> list[Datagram]:
        """Take datagrams, each with the index of its interface. Return those that no later one can precede."""
        for (stamp, line, payload), index in zip(datagrams, interfaces, strict=True):
            interface = self._interfaces[index]
            time = stamp + interface.shift
            if time < interface.newest - JITTER or time < self._newest - WINDOW:
                time = self._align(interface, stamp)
            if time >= interface.newest:
                interface.newest = time
                if time > self._newest:
                    self._newest = time
            else:
                time = max(time, interface.latest.get(line, 0))
            interface.latest[line] = time
            self._held.append((time if time > self._released else self._released, line, payload))
        if len(self._held) < self._sort_count and self._newest < self._sort_time:
            return []
        slowest = min((self._interfaces[index].newest for index in range(interface_count)), default=0)
        return self._release(max(slowest - JITTER, self._newest - WINDOW))

    def flush(self) -> list[Datagram]:
        """Return every datagram that is held."""
        return self._release(self._newest)

    def _release(self, time: int) -> list[Datagram]:
        held = self._held
        held.sort(key=_time)
        count = max(bisect_right(held, time, key=_time), len(held) - MAX_HELD)
        ready, self._held = held[:count], held[count:]
        self._sort_count, self._sort_time = len(self._held) * 5 // 4, self._newest + JITTER
        if ready:
            self._released = ready[-1][0]
        for interface in self._interfaces.values():
            if len(interface.latest) > 2 * MAX_HELD:
                interface.latest = {line: at for line, at in interface.latest.items() if at > self._released}
        return ready

    def _align(self, interface: _Interface, stamp: int) -> int:
        # Interfaces mostly share a clock, so the shift that another has just needed is tried first.
        earliest = max(interface.newest - JITTER, self._newest - WINDOW)
        if not earliest <= stamp + self._shift <= self._newest + WINDOW:
            self._shift = self._newest - stamp
        interface.shift = self._shift
        return stamp + self._shift
