"""Actions to run later. The owner sets `now`, so nothing here reads a clock."""

import heapq
import itertools
from collections.abc import Callable, Hashable

_Timer = tuple[float, int, Hashable, Callable[[], None]]


class Timers:
    def __init__(self, running: bool) -> None:
        """Unless `running`, no timer is ever set. That suits a capture, whose provider answers at once."""
        self.now = 0.0
        self.running = running
        self._set: dict[Hashable, _Timer] = {}
        # The heap also holds cancelled timers, until they come to the top or outnumber the rest.
        self._heap: list[_Timer] = []
        self._numbers = itertools.count()

    def set(self, key: Hashable, seconds: float, action: Callable[[], None]) -> None:
        """Run an action so many seconds after `now`, in place of any timer with the same key."""
        if self.running:
            timer = self._set[key] = self.now + seconds, next(self._numbers), key, action
            heapq.heappush(self._heap, timer)
            if len(self._heap) > 2 * len(self._set) + 64:
                self._heap = sorted(self._set.values())

    def cancel(self, key: Hashable) -> None:
        if self._set.pop(key, None) and not self._set:
            self.clear()

    def clear(self) -> None:
        self._set.clear()
        self._heap.clear()

    def due(self) -> float | None:
        """When the earliest timer is due, if any is set."""
        heap = self._heap
        while heap and self._set.get(heap[0][2]) is not heap[0]:
            heapq.heappop(heap)
        return heap[0][0] if heap else None

    def fire(self) -> None:
        """Run the actions that are due by `now`, earliest first."""
        while self._heap and (due := self.due()) is not None and due <= self.now:
            _, _, key, action = heapq.heappop(self._heap)
            del self._set[key]
            action()
