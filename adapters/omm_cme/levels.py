"""One side of a book, which CME keeps by level number."""

from omm_cme import wire
from omm_sbe.book import Quantity, Side

_NEW, _CHANGE, _DELETE = wire.NEW, wire.CHANGE, wire.DELETE
_DELETE_THRU, _DELETE_FROM, _OVERLAY = wire.DELETE_THRU, wire.DELETE_FROM, wire.OVERLAY
_MOST_CHANGES = 64  # in the journal, since an event may never end


class Levels:
    """With the changes of the open event, which a `Side` sees only at its end."""

    __slots__ = ("_is_bid", "_levels", "journal", "tangled")

    def __init__(self, is_bid: bool) -> None:
        self._is_bid = is_bid
        self._levels: list[tuple[int, Quantity]] = []
        self.journal: list[tuple[int, Quantity | None]] = []
        self.tangled = False  # The journal does not tell all, or the prices may be out of order.

    def clear(self) -> None:
        del self._levels[:]
        self.tangled = True

    def apply(self, action: int, at: int, price: int | None, quantity: Quantity | None, depth: int) -> bool:
        """Return whether it can apply to the level at this index."""
        levels, journal, count = self._levels, self.journal, len(self._levels)
        if len(journal) >= _MOST_CHANGES:
            del journal[:]
            self.tangled = True
        if action == _DELETE_THRU:
            self.clear()
        elif action == _DELETE_FROM and 0 <= at < count:
            del levels[: at + 1]
            self.tangled = True
        elif action == _DELETE and 0 <= at < count and (price is None or price == levels[at][0]):
            journal.append((levels.pop(at)[0], None))
        elif price is None or quantity is None or quantity[0] < 0 or not 0 <= at <= count:
            return False
        elif action == _CHANGE and at < count and levels[at][0] == price:
            levels[at] = level = price, quantity
            journal.append(level)
        elif action == _NEW:
            levels.insert(at, (price, quantity))
            journal.append(levels[at])
            if (at > 0 and not self._in_order(at)) or (at < count and not self._in_order(at + 1)):
                self.tangled = True
            while len(levels) > depth:
                journal.append((levels.pop()[0], None))
        elif action == _OVERLAY:
            levels[at : at + 1] = [(price, quantity)]
            self.tangled = True
        else:
            return False
        return True

    def _in_order(self, at: int) -> bool:
        """Whether the level at this index is worse than the one before it."""
        better, worse = self._levels[at - 1][0], self._levels[at][0]
        return better > worse if self._is_bid else better < worse

    def is_sorted(self) -> bool:
        for at in range(1, len(self._levels)):  # noqa: SIM110  Compiled, a generator is slow.
            if not self._in_order(at):
                return False
        return True

    def copy_to(self, side: Side, watched: bool) -> None:
        """End the event, for a side that has the levels from before it."""
        if not watched:
            side.unshown = self._levels[:]
        else:
            if side.unshown is not None:
                side.catch_up()
            if self.tangled:
                side.replace(dict(self._levels))
            else:
                for price, quantity in self.journal:
                    side.remove(price) if quantity is None else side.put(price, quantity[0], quantity[1])
        del self.journal[:]
        self.tangled = False
