"""Puts the datagrams of several interfaces in the order of time. No I/O.

pcapng promises no order, and dumpcap writes each interface's packets in batches. A packet that one line lacks would
be given up for lost long before the file came to the other line's copy. A file that was
converted from such a capture has the same batches, but no longer names the interfaces.
"""

from bisect import bisect_right
from operator import itemgetter

from omm_sbe.datagram import SECOND, Datagram, Line

JITTER = SECOND  # A clock that goes back by more than this has been set.
WINDOW = 10 * SECOND  # the most by which one interface may trail another in the file
MAX_HELD = 100_000

_time = itemgetter(0)


class Interleaver:
    """Each interface keeps its own order. Times are moved where a clock was set back or trails past the window."""

    def __init__(self) -> None:
        self._held: list[Datagram] = []
        self._sort_at = 0  # Sorting waits until `_held` has grown by a share, so its cost stays linear.
        self._latest: dict[int, int] = {}  # by interface, as is the next
        self._shifts: dict[int, int] = {}
        self._shift = 0  # the one that was found last
        self._newest = 0

    def add(self, datagrams: list[Datagram], interfaces: list[int], described: int) -> list[Datagram]:
        """Take datagrams, each with its interface out of `described`. Return those that none can now precede."""
        if described < 2 and not self._latest:
            return datagrams
        held, latest, shifts = self._held, self._latest, self._shifts
        for datagram, interface in zip(datagrams, interfaces, strict=True):
            time, before = datagram[0] + shifts.get(interface, 0), latest.get(interface, 0)
            if time < before - JITTER or time < self._newest - WINDOW:
                time = self._align(datagram[0], interface, before)
            time = latest[interface] = time if time > before else before
            if time > self._newest:
                self._newest = time
            held.append(datagram if time == datagram[0] else (time, datagram[1], datagram[2]))
        if len(held) < self._sort_at:
            return []
        held.sort(key=_time)
        reached = max(min(latest.get(each, 0) for each in range(described)), self._newest - WINDOW)
        count = max(bisect_right(held, reached, key=_time), len(held) - MAX_HELD)
        ready, self._held = held[:count], held[count:]
        self._sort_at = len(self._held) * 5 // 4
        return ready

    def finish(self) -> list[Datagram]:
        held, self._held = self._held, []
        return sorted(held, key=_time)

    def _align(self, stamp: int, interface: int, before: int) -> int:
        """Interfaces mostly share a clock, so the shift that another has just needed is tried first."""
        if not max(before - JITTER, self._newest - WINDOW) <= stamp + self._shift <= self._newest + WINDOW:
            self._shift = self._newest - stamp
        self._shifts[interface] = self._shift
        return stamp + self._shift


class Sorter:
    """Sorts by time where the interfaces are not known, across `JITTER` at most. Each line keeps its own order."""

    def __init__(self) -> None:
        self._held: list[Datagram] = []
        self._release_at = 0  # as `_sort_at` above
        self._latest: dict[Line, int] = {}  # Empty for as long as the file has been in order.
        self._newest = 0

    def add(self, datagrams: list[Datagram]) -> list[Datagram]:
        """Take datagrams, and return those that none can now precede."""
        ready: list[Datagram] = []
        times = [self._newest, *map(_time, datagrams)]
        if not self._latest and times == sorted(times):
            self._held += datagrams
            self._newest = times[-1]
        else:
            ready = self._add_unordered(datagrams)
        held = self._held
        if len(held) >= self._release_at:
            if self._latest:
                held.sort(key=_time)
            count = max(bisect_right(held, self._newest - JITTER, key=_time), len(held) - MAX_HELD)
            ready += held[:count]
            del held[:count]
            self._release_at = len(held) * 5 // 4
        return ready

    def finish(self) -> list[Datagram]:
        held, self._held, self._latest, self._release_at = self._held, [], {}, 0
        return sorted(held, key=_time)

    def _add_unordered(self, datagrams: list[Datagram]) -> list[Datagram]:
        """Return what was held from before a clock was set back."""
        ready: list[Datagram] = []
        if not self._latest or len(self._latest) > 2 * MAX_HELD:
            self._latest = {line: time for time, line, _ in self._held}
        for time, line, payload in datagrams:
            if time < self._newest - JITTER:
                ready += self.finish()
                self._newest = time
            elif time > self._newest:
                self._newest = time
            time = self._latest[line] = max(time, self._latest.get(line, 0))
            self._held.append((time, line, payload))
        return ready
