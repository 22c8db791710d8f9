"""One side of a book, which CME keeps by level number."""

from collections.abc import Iterator
from typing import Any

from omm_cme import protocol
from omm_sbe.market import Side

_NEW, _CHANGE, _DELETE = protocol.NEW, protocol.CHANGE, protocol.DELETE
_DELETE_THRU, _DELETE_FROM, _OVERLAY = protocol.DELETE_THRU, protocol.DELETE_FROM, protocol.OVERLAY
_MOST_CHANGES = 64  # in the journal, since an event may never end
Level = tuple[Any, Any, int | None]  # price, size and number of orders. In an entry, any of them may be None.


class Levels:
    """With the changes of the open event, which a `Side` sees only at its end."""

    __slots__ = ("_before", "_journal", "_levels", "descends", "moved", "tangled")

    def __init__(self, descends: bool) -> None:
        self.descends = descends  # Level 1 has the highest price.
        self._levels: list[Level] = []
        self._journal: list[Level] | None = None  # only while somebody watches, and it tells all
        self._before: tuple[Level, ...] = ()  # the open event, if that began with no journal
        self.moved = False
        self.tangled = False  # The prices may be out of order.

    def __iter__(self) -> Iterator[Level]:
        """The levels as the last event left them, for a side that nobody has watched since."""
        return iter(self._before if self.moved else self._levels)

    def touch(self) -> None:
        """Have the whole side shown at the end of the event."""
        if not self.moved:
            self._before = tuple(self._levels)
        self._journal, self.moved = None, True

    def clear(self) -> None:
        self.touch()
        self._levels = []

    def drop_last(self) -> None:
        self.touch()
        self._levels.pop()

    def outranks(self, at: int, level: Level) -> bool:
        """Whether the level at this index has a price that is no worse than the given one's."""
        price, own = level[0], self._levels[at][0]
        return price is not None and bool(own >= price if self.descends else own <= price)

    def apply(self, action: int, at: int, level: Level, depth: int) -> bool:
        """Return whether it can apply to the level at this index."""
        levels = self._levels
        if not self.moved:
            self.moved = True
            if self._journal is None:
                self._before = tuple(levels)
        elif self._journal is not None and len(self._journal) > _MOST_CHANGES:
            self._journal = None
        price, size, _ = level
        if action == _DELETE:
            if not 0 <= at < len(levels):
                return False
            old = levels[at]
            if price != old[0] and price is not None:
                return False
            del levels[at]
            if self._journal is not None:
                self._journal.append((old[0], None, None))
            return True
        if action > _DELETE or price is None or size is None or size < 0 or at < 0:
            return self._apply_rare(action, at, level, depth)
        if action != _CHANGE:
            return action == _NEW and self._insert(at, level, depth)
        if at >= len(levels):
            return False
        old = levels[at]
        if price != old[0]:
            return False
        levels[at] = level
        if self._journal is not None:
            self._journal.append(level)
        return True

    def _insert(self, at: int, level: Level, depth: int) -> bool:
        levels = self._levels
        count = len(levels)
        if at > count or at >= depth:
            return False
        levels.insert(at, level)
        if (at > 0 and not self._in_order(at)) or (at < count and not self._in_order(at + 1)):
            self.tangled, self._journal = True, None
        if self._journal is not None:
            self._journal.append(level)
        while count >= depth:
            price, count = levels.pop()[0], count - 1
            if self._journal is not None:
                self._journal.append((price, None, None))
        return True

    def _apply_rare(self, action: int, at: int, level: Level, depth: int) -> bool:
        levels, (price, size, _) = self._levels, level
        if action == _DELETE_THRU:
            del levels[:]
        elif action == _DELETE_FROM and 0 <= at < len(levels):
            del levels[: at + 1]
        elif (
            action == _OVERLAY
            and 0 <= at < min(len(levels) + 1, depth)
            and None not in (price, size)
            and size >= 0
        ):
            levels[at : at + 1] = [level]
            self.tangled = True
        else:
            return False
        self._journal = None
        return True

    def _in_order(self, at: int) -> bool:
        """Whether the level at this index is worse than the one before it."""
        better, worse = self._levels[at - 1], self._levels[at]
        return better[0] > worse[0] if self.descends else better[0] < worse[0]  # type: ignore[no-any-return]

    def is_sorted(self) -> bool:
        for at in range(1, len(self._levels)):
            if not self._in_order(at):
                return False
        self.tangled = False
        return True

    def put_aside(self, side: Side) -> None:
        """End the event, for a side that nobody watches."""
        side.unshown, self._journal, self.moved = self, None, False

    def copy_to(self, side: Side) -> None:
        """End the event, for a side that has the levels from before it."""
        if self._journal is None:
            side.catch_up()
            side.replace({price: (size, count) for price, size, count in self._levels})
        else:
            for price, size, count in self._journal:
                side.put(price, size, count)
        self._journal, self.moved = [], False
